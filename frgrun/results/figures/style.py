"""What all figures share: colours, panels, the title, the legend, and saving.

Matplotlib's formula renderer and layout engines take longer than most solves. So labels are plain
Unicode, and the panels have fixed places.
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import (
    AutoLocator,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullLocator,
    ScalarFormatter,
)

from frgrun.results.folder import write_whole
from frgrun.results.terminal import wrap

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which is safe for colour-blind readers."""
DASHES = ("-", "--", "-.", ":")

# The exact curve is a wide band, a reference is dashed on top, and the run's own is solid between
# them. So all three can be seen where they agree.
_EXACT = {"label": "exact", "color": "#C4C4C4", "linewidth": 6, "zorder": 1}
OWN: dict[str, Any] = {"color": COLOURS[0], "marker": "o", "markersize": 3.5, "zorder": 2}
REFERENCES: dict[str, dict[str, Any]] = {
    "exact": _EXACT,
    "transfer_matrix": _EXACT,
    "lpa": {
        "label": "LPA by finite differences", "color": COLOURS[4], "linestyle": (0, (3, 3)),
        "zorder": 3,
    },
    "monte_carlo": {
        "label": "Monte Carlo", "color": COLOURS[2], "marker": "s", "linestyle": "none",
        "markerfacecolor": "none", "markersize": 7, "zorder": 4,
    },
}  # fmt: skip
ESTIMATE: dict[str, Any] = {"label": "solver's estimate", "color": COLOURS[3], "linestyle": ":"}
NO_BAR: dict[str, Any] = {
    "label": "no error bar: trust no digit", "marker": "o", "markersize": 11, "fillstyle": "none",
    "linestyle": "none", "color": COLOURS[1],
}  # fmt: skip

_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9.5,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "text.usetex": False,
}
_INSIDE: dict[str, Any] = {
    "fontsize": 8, "frameon": True, "framealpha": 0.8, "edgecolor": "none", "handlelength": 1.8,
    "labelspacing": 0.25, "borderpad": 0.2,
}  # fmt: skip
"""Of a legend inside a panel."""
_FORMATS: dict[str, Any] = {"png": {"pil_kwargs": {"compress_level": 2}}, "pdf": {}}
# Lengths are in inches.
_PANEL_WIDTH, _PANEL_HEIGHT = 3.9, 3.0
"""The size of a panel, with its labels."""
_WIDEST = 1.5
"""A panel is stretched to at most this multiple of that width."""
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.85, 0.15, 0.55, 0.35
"""The margins between that outline and the axes."""
_TICK_ROOM, _MOST_TICK_ROOM = 0.5, 1.5
"""The left margin holds tick labels of the first width. It grows for wider ones, to the second."""
_AXES_HEIGHT = _PANEL_HEIGHT - _BELOW - _ABOVE
_BAR_WIDTH = 0.9
"""The width of a colour bar, with its labels."""
_LINE_HEIGHT = 0.22
"""The height of a line of the title or the legend."""
_LETTER_WIDTH = 0.09
"""The width of one of their letters."""
_LEAST_SPAN = 5e-4
"""Of a vertical axis or a colour bar, relative to the numbers on it."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An error of exactly 0 has no place on a log axis.
        yield


class StyledFigure(Figure):
    """A figure that keeps its style whenever it is drawn. Matplotlib makes the ticks and chooses
    the PDF's fonts only then, from the settings of that moment."""

    def draw(self, renderer: RendererBase) -> None:
        with _styled():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows this, even if pyplot was never imported."""
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


class Sheet:
    """A title, up to three panels to a row, and one legend below them all."""

    def __init__(self, title: str) -> None:
        self.figure, self._title = StyledFigure(), title
        self._panels: list[Axes] = []
        self._bars: dict[Axes, Axes] = {}
        self._notes: list[str] = []

    def panel(self) -> Axes:
        """A further panel. It gets its place when the sheet is finished."""
        self._panels.append(self.figure.add_axes((0, 0, 1, 1)))
        return self._panels[-1]

    def panels(self, count: int) -> Iterator[Axes]:
        return iter([self.panel() for _ in range(count)])

    def label(self, axes: Axes, title: str, x: str, y: str, **more: Any) -> None:
        """Give a panel its letter, title and axis labels. `more` goes to `Axes.set`."""
        place = self._panels.index(axes)
        mark = ascii_uppercase[place] if place < len(ascii_uppercase) else place + 1
        axes.set(title=f"({mark}) {title}", xlabel=x, ylabel=y, **more)

    def own_legend(self, axes: Axes, **more: Any) -> None:
        """Name a panel's curves inside it, and not in the legend below all panels."""
        if axes.get_legend_handles_labels()[0]:
            axes.legend(**_INSIDE, **more)

    def note(self, text: str) -> None:
        """A sentence below the panels."""
        self._notes.append(text)

    def colour_bar(self, axes: Axes, colours: ScalarMappable, **more: Any) -> None:
        self._bars[axes] = self.figure.add_axes((0, 0, 1, 1))
        self.figure.colorbar(colours, cax=self._bars[axes], **more)

    def finish(self) -> None:
        """Size the figure, and place the title, the legend and the panels."""
        count = len(self._panels)
        columns = 2 if count == 4 else min(count, 3)
        rows, width = -(-count // columns), _PANEL_WIDTH * max(columns, _WIDEST)
        lines = wrap(self._title, int(width / _LETTER_WIDTH), max_lines=3)
        legend = self._shared_legend(width)
        letters = int(width / _LETTER_WIDTH)
        notes = [line for note in self._notes for line in wrap(note, letters, max_lines=12)]
        footer = legend + _LINE_HEIGHT * len(notes)
        height = rows * _PANEL_HEIGHT + footer + _LINE_HEIGHT * (len(lines) + 0.5)
        self.figure.set_size_inches(width, height)
        self.figure.suptitle("\n".join(lines), y=1 - _LINE_HEIGHT / 2 / height, fontsize=11)
        if notes:
            self.figure.text(0.5, footer / height, "\n".join(notes), ha="center", va="top")
        for k, axes in enumerate(self._panels):
            # In a last row that is not full, the panels are wider and stand in the middle.
            row, column = divmod(k, columns)
            in_row = min(columns, count - row * columns)
            outline = min(width / in_row, _WIDEST * _PANEL_WIDTH)
            left = (width - in_row * outline) / 2 + column * outline
            bottom = footer + (rows - 1 - row) * _PANEL_HEIGHT + _BELOW
            right = left + outline - (_BAR_WIDTH if axes in self._bars else _RIGHT)
            _widen_if_flat(axes)
            _plain_ticks(axes.xaxis)
            _plain_ticks(axes.yaxis)
            _power_into_label(axes.yaxis)
            more = min(max(_width_of_ticks(axes.yaxis), _TICK_ROOM), _MOST_TICK_ROOM) - _TICK_ROOM
            self._place(axes, start := left + _LEFT + more, right, bottom)
            axes.xaxis.set_label_coords(0.5, -0.3 / _AXES_HEIGHT)
            axes.yaxis.set_label_coords(-(0.64 + more) / (right - start), 0.5)
            if axes in self._bars:
                self._place(bar := self._bars[axes], right + 0.08, right + 0.2, bottom)
                _plain_ticks(bar.yaxis)
                _power_into_label(bar.yaxis)

    def _shared_legend(self, width: float) -> float:
        """Name the curves of the panels without a legend of their own, and return its height."""
        entries = {
            name: handle
            for axes in self._panels
            if axes.get_legend() is None
            for handle, name in zip(*axes.get_legend_handles_labels())
        }
        if not entries:
            return 0.0
        columns = max(1, int(width / (_LETTER_WIDTH * (0.8 * max(map(len, entries)) + 8))))
        self.figure.legend(entries.values(), entries, loc="lower center", ncols=columns)
        return _LINE_HEIGHT * (-(-len(entries) // columns) + 0.5)

    def _place(self, axes: Axes, left: float, right: float, bottom: float) -> None:
        width, height = self.figure.get_size_inches()
        size = (right - left) / width, _AXES_HEIGHT / height
        axes.set_position((left / width, bottom / height, *size))


@contextmanager
def blank_sheet(title: str) -> Iterator[Sheet]:
    """A sheet to draw on. Afterwards its `figure` is ready to be shown or saved."""
    with _styled():
        yield (page := Sheet(title))
        page.finish()


@contextmanager
def sheet(stem: Path, title: str) -> Iterator[Sheet]:
    """A sheet to draw on, which is then saved as PNG and PDF."""
    with blank_sheet(title) as page:
        yield page
    save(page.figure, stem)


def save(figure: Figure, stem: Path) -> None:
    """Write a figure as PNG and PDF."""
    for suffix, options in _FORMATS.items():
        figure.savefig(image := io.BytesIO(), format=suffix, dpi=140, **options)
        write_whole(stem.with_suffix(f".{suffix}"), image.getbuffer())


def scattered(style: dict[str, Any]) -> dict[str, Any]:
    """A method's style, for points that no line should join."""
    if style is _EXACT:
        return style | {"marker": "o", "markersize": 8, "linestyle": "none"}
    return {"marker": "x", "markersize": 5, **style, "linestyle": "none"}


def scale_for(values: Any) -> str:
    """Logarithmic for positive numbers that span more than a decade."""
    known = [value for value in values if math.isfinite(value)]
    return "log" if known and 0 < 10 * min(known) <= max(known) else "linear"


def scale_along(points: np.ndarray) -> str:
    """Logarithmic if that spaces an axis's points more evenly."""
    if points.dtype.kind != "f" or scale_for(ticks := np.unique(points)) != "log":
        return "linear"
    linear, logarithmic = (np.diff(v).max() / np.ptp(v) for v in (ticks, np.log(ticks)))
    return "log" if logarithmic < linear else "linear"


def _plain_ticks(axis: Axis) -> None:
    """Few ticks, since they take most of the time of drawing. A logarithmic axis is labelled in
    Unicode, without Matplotlib's formula renderer."""
    if isinstance(locator := axis.get_major_locator(), AutoLocator):
        locator.set_params(nbins=5)
    if axis.get_scale() not in ("log", "symlog"):
        return
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high < 5 * low:
        axis.set_major_locator(MaxNLocator(4))
    elif axis.get_scale() == "log":
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 90 * low else (1,), numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_power_of_ten))


def _widen_if_flat(axes: Axes) -> None:
    """A panel of equal numbers would show their round-off, with ticks of many digits."""
    low, high = axes.get_ylim()
    if not axes.get_autoscaley_on():
        return
    if axes.get_yscale() == "log" and high < 1.5 * low:
        axes.set_ylim((low + high) / 4, low + high)
    else:
        axes.set_ylim(not_flat(low, high))


def not_flat(low: float, high: float) -> tuple[float, float]:
    """The limits of a linear scale, wide enough that round-off does not show."""
    least = _LEAST_SPAN * abs(middle := (low + high) / 2)
    return (middle - least / 2, middle + least / 2) if abs(high - low) < least else (low, high)


def _width_of_ticks(axis: Axis) -> float:
    """Of the longest label in view, in inches."""
    (low, high), ticks = sorted(axis.get_view_interval()), list(axis.get_majorticklocs())
    labels = axis.get_major_formatter().format_ticks(ticks)
    longest = max(
        (text for at, text in zip(ticks, labels) if low <= at <= high), key=len, default=""
    )
    font = FontProperties(size=_STYLE["font.size"])
    return text_to_path.get_text_width_height_descent(longest, font, ismath=False)[0] / 72


def _power_into_label(axis: Axis) -> None:
    """Very small or large numbers on a linear axis give their power of ten to its unit. They would
    run into the label, and Matplotlib's own factor into the title."""
    size, label = np.abs(axis.get_view_interval()).max(), axis.get_label_text()
    is_plain = isinstance(axis.get_major_formatter(), ScalarFormatter)
    if not is_plain or 5e-3 < size < 1e5:
        return
    power = math.floor(math.log10(size))
    factor = f"10{str(power).translate(_SUPERSCRIPTS)}"
    words, _, unit = label.rpartition(" [") if label.endswith("]") else (label, "", "]")
    with_factor = f"{words} [{factor}{'' if unit == ']' else ' '}{unit}"
    axis.set_label_text(with_factor if label else f"in units of {factor}")
    axis.set_major_formatter(FuncFormatter(partial(_in_units, 10.0**power)))


def _in_units(unit: float, value: float, _: int) -> str:
    return f"{round(value / unit, 10) + 0.0:.10g}".replace("-", "−")


def _power_of_ten(value: float, _: int) -> str:
    # Matplotlib also asks for ticks beyond the view, which may have overflowed.
    if value == 0 or 0.01 <= abs(value) < 1e4 or not math.isfinite(value):
        return f"{value:.4g}"
    mantissa, power = f"{value:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}·"
    return f"{factor}10{str(int(power)).translate(_SUPERSCRIPTS)}"
