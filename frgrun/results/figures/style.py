"""What all figures share: colours, panels, the title, the legend, and saving.

Matplotlib's formula renderer and layout engines take longer than most solves. So labels are plain
Unicode, and the panels have fixed places.
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from frgrun.results.folder import write_whole
from frgrun.results.terminal import wrap

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which is safe for colour-blind readers."""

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

_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "font.size": 9.5,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "text.parse_math": False,
}
_FORMATS: dict[str, Any] = {"png": {"pil_kwargs": {"compress_level": 2}}, "pdf": {}}
# Lengths are in inches.
_PANEL_WIDTH, _PANEL_HEIGHT = 3.9, 3.0
"""The size of a panel, with its labels."""
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.85, 0.15, 0.55, 0.35
"""The margins between that outline and the axes."""
_AXES_HEIGHT = _PANEL_HEIGHT - _BELOW - _ABOVE
_BAR_WIDTH = 0.8
"""The width of a colour bar, with its labels."""
_LINE_HEIGHT = 0.22
"""The height of a line of the title or the legend."""
_LETTER_WIDTH = 0.09
"""The width of one of their letters."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Sheet:
    """A title, up to three panels to a row, and one legend below them all."""

    def __init__(self, title: str) -> None:
        self.figure, self._title = Figure(), title
        self._cells: dict[Axes, tuple[float, float, float]] = {}
        self._bars: dict[Axes, Axes] = {}

    def panels(self, count: int) -> Iterator[Axes]:
        """Make `count` panels, row by row. In a last row that is not full they are wider."""
        columns = 2 if count == 4 else min(count, 3)
        self._rows, self._width = -(-count // columns), _PANEL_WIDTH * max(columns, 1.5)
        for k in range(count):
            row, column = divmod(k, columns)
            width = self._width / min(columns, count - row * columns)
            self._cells[self.figure.add_axes((0, 0, 1, 1))] = (row, column * width, width)
        return iter(list(self._cells))

    def label(self, axes: Axes, title: str, x: str, y: str, **more: Any) -> None:
        """Give a panel its letter, title and axis labels. `more` goes to `Axes.set`."""
        letter = ascii_uppercase[list(self._cells).index(axes)]
        axes.set(title=f"({letter}) {title}", xlabel=x, ylabel=y, **more)

    def colour_bar(self, axes: Axes, colours: ScalarMappable, **more: Any) -> None:
        self._bars[axes] = self.figure.add_axes((0, 0, 1, 1))
        self.figure.colorbar(colours, cax=self._bars[axes], **more)

    def finish(self) -> None:
        """Size the figure, and place the title, the legend and the panels."""
        entries = {
            name: handle
            for axes in self._cells
            for handle, name in zip(*axes.get_legend_handles_labels())
        }
        lines = wrap(self._title, int(self._width / _LETTER_WIDTH), max_lines=3)
        longest = max(map(len, entries), default=0)
        columns = max(1, int(self._width / (_LETTER_WIDTH * (0.8 * longest + 8))))
        legend = _LINE_HEIGHT * -(-len(entries) // columns) + _LINE_HEIGHT / 2
        height = self._rows * _PANEL_HEIGHT + legend + _LINE_HEIGHT * (len(lines) + 0.5)
        self.figure.set_size_inches(self._width, height)
        self.figure.suptitle("\n".join(lines), y=1 - _LINE_HEIGHT / 2 / height, fontsize=11)
        if entries:
            self.figure.legend(entries.values(), entries, loc="lower center", ncols=columns)
        for axes, (row, left, width) in self._cells.items():
            bottom = legend + (self._rows - 1 - row) * _PANEL_HEIGHT + _BELOW
            right = left + width - (_BAR_WIDTH if axes in self._bars else _RIGHT)
            self._place(axes, left + _LEFT, right, bottom)
            axes.xaxis.set_label_coords(0.5, -0.3 / _AXES_HEIGHT)
            axes.yaxis.set_label_coords(-0.6 / (right - left - _LEFT), 0.5)
            if axes in self._bars:
                self._place(self._bars[axes], right + 0.08, right + 0.2, bottom)

    def _place(self, axes: Axes, left: float, right: float, bottom: float) -> None:
        width, height = self.figure.get_size_inches()
        size = (right - left) / width, _AXES_HEIGHT / height
        axes.set_position((left / width, bottom / height, *size))
        for axis in (axes.xaxis, axes.yaxis):
            _plain_ticks(axis)


@contextmanager
def sheet(stem: Path, title: str) -> Iterator[Sheet]:
    """A sheet to draw on, which is then saved as PNG and PDF."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An error of exactly 0 has no place on a log axis.
        yield (page := Sheet(title))
        page.finish()
        for suffix, options in _FORMATS.items():
            page.figure.savefig(image := io.BytesIO(), format=suffix, dpi=140, **options)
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


def _plain_ticks(axis: Axis) -> None:
    """Label a logarithmic axis in Unicode, without Matplotlib's formula renderer."""
    if axis.get_scale() not in ("log", "symlog"):
        return
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high < 3 * low:
        axis.set_major_locator(MaxNLocator(4))
    elif axis.get_scale() == "log":
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 90 * low else (1,), numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_power_of_ten))


def _power_of_ten(value: float, _: int) -> str:
    if value == 0 or 0.01 <= abs(value) < 1e4:
        return f"{value:.4g}"
    mantissa, power = f"{value:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}·"
    return f"{factor}10{str(int(power)).translate(_SUPERSCRIPTS)}"
