"""Results with sharp peaks along an axis: those of one run, and a sweep's as maps.

They are the ones that declare `marks`, and are drawn at the first source on a logarithmic scale.
"""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.colors import LogNorm

from frgrun.results.declared import SOURCE, Declarations, Observable
from frgrun.results.figures.base import Layout
from frgrun.results.figures.style import COLOURS, DASHES, Sheet
from frgrun.results.metrics import Datasets

_DECADES = 6
"""The most that are shown below the highest value."""
_MAX_DOTS = 30


def peaked(declared: Declarations) -> list[Observable]:
    return [result for result in declared.results.values() if result.marks]


def _limits(values: np.ndarray) -> tuple[float, float]:
    positive = values[values > 0] if np.any(values > 0) else np.ones(1)
    return max(positive.min(), positive.max() / 10**_DECADES) / 2, 2 * positive.max()


def draw_panels(layout: Layout) -> None:
    found = layout.observed
    for result in (each for each in peaked(layout.declared) if each.name in found):
        axes, along = layout.sheet.panel(), result.axes[-1]
        order = found[along].argsort()
        x, y = found[along][order], found[result.name][0, order]
        marker = "o" if len(x) <= _MAX_DOTS else "none"
        axes.plot(x, np.where(y > 0, y, np.nan), color=COLOURS[0], marker=marker, ms=3)
        if np.any(y < 0):
            negative = np.where(y < 0, -y, np.nan)
            axes.plot(x, negative, ".-", color=COLOURS[1], ms=2, label="negative")
        for mark, colour, dashes in zip(result.marks, cycle(COLOURS[2:]), cycle(DASHES[1:])):
            if x[0] <= (place := found[mark][0]) <= x[-1]:
                label = layout.words(mark)
                axes.axvline(place, color=colour, linestyle=dashes, linewidth=1, label=label)
        title = f"{result.label}, {layout.point(SOURCE, found[SOURCE][0])}"
        captions = layout.caption(along), result.caption
        layout.label(axes, title, *captions, yscale="log", ylim=_limits(y))
        layout.sheet.own_legend(axes)
        layout.drawn.add(result.name)


def draw_maps(
    sheet: Sheet, declared: Declarations, key: str, values: np.ndarray, jobs: Sequence[Datasets]
) -> None:
    """Against its own axis and a swept `key`, if the jobs share that axis. Dots show the first of
    its marks."""
    rows = values.argsort()
    for result in peaked(declared):
        along, mark = result.axes[-1], result.marks[0]
        x = jobs[0][along]
        if not all(result.name in job and np.array_equal(job[along], x) for job in jobs):
            continue
        axes, columns = sheet.panel(), x.argsort()
        heights = np.array([jobs[k][result.name][0, columns] for k in rows])
        colours = LogNorm(*_limits(heights))
        shown = np.clip(heights, colours.vmin, None)
        mesh = axes.pcolormesh(x[columns], values[rows], shown, norm=colours, rasterized=True)
        if np.isfinite(places := [jobs[k][mark][0] for k in rows]).any():
            axes.plot(places, values[rows], "o", color="red", ms=2, label=declared[mark].label)
        sheet.colour_bar(axes, mesh)
        limits = (x.min(), x.max()) if np.ptp(x) else None
        sheet.label(axes, result.caption, declared[along].caption, key, xlim=limits)
        sheet.own_legend(axes)
