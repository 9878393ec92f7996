"""Panels that follow from the declarations of a run's results, and know no equation."""

import numpy as np
from matplotlib.axes import Axes

from frgrun.results import observables, quoted
from frgrun.results.declared import SOURCE
from frgrun.results.figures import peaks
from frgrun.results.figures.base import Layout
from frgrun.results.figures.style import COLOURS, NO_BAR, scale_along, scale_for, scattered
from frgrun.results.observables import Result, Results
from frgrun.results.tables import evenly_spread

_MAX_CURVES = 4
_MAX_DOTS = 30
"""A curve of more points than this gets no markers."""
_LINES_TO_A_PANEL = 12


class AnyResults(Layout):
    """For an equation without a layout of its own: each result against the source, and a list of
    those that are one number."""

    kinds = ()

    def draw(self) -> None:
        results = observables.of(self.record)
        for name, result in results.in_columns(results.by_name).items():
            if result.declared.axes == (SOURCE,) and result.value.size > 1:
                draw_result(self, results, name, result)
        lines = [line.text() for line in quoted.results(self.record).lines]
        for first in range(0, len(lines), _LINES_TO_A_PANEL):
            axes, listed = self.sheet.panel(), lines[first : first + _LINES_TO_A_PANEL]
            axes.text(0, 0.97, "\n".join(listed), va="top", fontsize=8.5, linespacing=1.4)
            axes.set_axis_off()
            self.label(axes, "Results", "", "")


def draw_on_further_axes(layout: Layout) -> None:
    """A panel for each result on an axis such as a frequency, unless the layout has drawn it."""
    if not layout.observed.results:
        return
    peaks.draw_panels(layout)
    results = observables.of(layout.record)
    chosen = {
        name: result
        for name, result in results.by_name.items()
        if not results.declared.goes_by_source(name) and name not in layout.drawn
    }
    for name, result in results.in_columns(chosen).items():
        draw_result(layout, results, name, result)


def draw_result(layout: Layout, results: Results, name: str, result: Result) -> None:
    """A panel with a result and its error band. It is drawn along its last axis that is not the
    source, with a curve for each of a few points of its other axes."""
    axes, names = layout.sheet.panel(), result.declared.axes
    along = next((axis for axis in reversed(names) if axis != SOURCE), SOURCE)
    others = [axis for axis in names if axis != along]
    x, x_label = results.points[along], layout.caption(along)
    if x.ndim > 1:
        x, x_label = np.arange(len(x)), f"number of the {along}"
    order = np.argsort(x, kind="stable")

    def arranged(array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array, names.index(along), -1)[..., order]

    values, errors = arranged(result.value), arranged(result.uncertainty)
    curves = list(np.ndindex(values.shape[:-1]))
    for k, colour in zip(evenly_spread(len(curves), _MAX_CURVES), COLOURS):
        at = curves[k]
        label = ", ".join(layout.point(a, results.points[a][n]) for a, n in zip(others, at))
        _with_band(axes, x[order], values[at], errors[at], colour, label)
        for method, found in layout.references.items():
            if name in found and found[name].shape == result.value.shape:
                style = layout.style(method) if len(x) > 1 else scattered(layout.style(method))
                style = style | ({"label": None} if k else {})
                axes.plot(x[order], arranged(found[name])[at], **style)
    title = result.declared.label or name
    scales = {"xscale": scale_along(x), "yscale": scale_for(values.ravel())}
    layout.label(axes, title, x_label, result.declared.caption, **scales)
    layout.sheet.own_legend(axes)


def _with_band(
    axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, colour: str, label: str
) -> None:
    marker = "o" if len(x) <= _MAX_DOTS else "none"
    axes.plot(x, y, color=colour, marker=marker, markersize=3, label=label or None)
    bounded = np.where(np.isfinite(error), error, np.nan)
    axes.fill_between(x, y - bounded, y + bounded, color=colour, alpha=0.25, linewidth=0)
    if len(x) == 1:  # A band of one point has no width.
        axes.errorbar(x, y, bounded, color=colour)
    if np.any(unbounded := np.isinf(error)):
        axes.plot(x[unbounded], y[unbounded], **NO_BAR)
