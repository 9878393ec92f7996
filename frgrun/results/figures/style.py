"""What all figures share: colours, panels, and saving."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frgrun.results.folder import write_whole

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which is safe for colour-blind readers."""

METHODS: dict[str, dict[str, Any]] = {
    "gp": {"label": "GP", "color": COLOURS[0], "marker": "o", "markersize": 3.5, "zorder": 3},
    "lpa": {"label": "LPA", "color": COLOURS[1], "linestyle": "--"},
    "exact": {"label": "exact", "color": "black", "linewidth": 0.9},
    "transfer_matrix": {"label": "transfer matrix", "color": "black", "linewidth": 0.9},
    "monte_carlo": {
        "label": "Monte Carlo", "color": COLOURS[2], "marker": "s", "linestyle": "none",
        "markerfacecolor": "none", "markersize": 6,
    },
}  # fmt: skip

KAPPA = r"scale $\kappa$"

_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "font.size": 9.5,
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
}


@contextmanager
def canvas(stem: Path) -> Iterator[Figure]:
    """A figure to draw on, which then gets its legends and is saved."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An error of exactly 0 has no place on a log axis.
        figure = Figure(layout="constrained")
        yield figure
        for axes in figure.axes:
            if axes.get_legend_handles_labels()[0] and not figure.legends:
                axes.legend()
        for suffix in ("png", "pdf"):
            figure.savefig(image := io.BytesIO(), format=suffix, dpi=150)
            write_whole(stem.with_suffix(f".{suffix}"), image.getbuffer())
            figure.set_layout_engine("none")


def panels(figure: Figure, count: int) -> Iterator[Axes]:
    """Up to three to a row. `label` letters them in this order."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches(3.8 * columns, 3.1 * rows)
    grid = figure.add_gridspec(rows, columns)
    return iter([figure.add_subplot(grid[divmod(k, columns)]) for k in range(count)])


def scattered(method: str) -> dict[str, Any]:
    """A method's style, for points that no line should join."""
    return {"marker": "x", "markersize": 5, **METHODS[method], "linestyle": "none"}


def label(axes: Axes, title: str, x: str, y: str, **more: Any) -> None:
    letter = ascii_uppercase[axes.get_subplotspec().num1]  # type: ignore[union-attr]
    axes.set(title=f"({letter}) {title}", xlabel=x, ylabel=y, **more)
