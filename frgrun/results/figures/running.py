"""Panels of results along the flow, against the scale on a logarithmic axis."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from frgrun.results import metrics
from frgrun.results.declared import KAPPA, SOURCE
from frgrun.results.figures.base import Layout
from frgrun.results.figures.style import COLOURS, DASHES, scale_for
from frgrun.results.tables import evenly_spread

_MASS = "mass_"
"""Results whose names begin so share a panel."""
_MAX_SOURCES = 4
"""The most sources whose curves are drawn."""
_AT_REST = 3e-3
"""A result has not begun to run until it has moved by this part of its range."""
_GAP = 5.0
"""A last scale that is lower than the one before it by this factor is put on a linear stretch."""
_LEGEND_LINE = 0.09
"""The height of a line of a legend, as a part of the panel's."""
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.5}


class Running:
    """Draws the datasets of `/running`, and any `more` that are (scale, source) too."""

    def __init__(self, layout: Layout, more: dict[str, np.ndarray] | None = None) -> None:
        self._layout, self._declared = layout, layout.declared
        stored = metrics.group(layout.datasets, "running")
        self.by_name = {
            k: stored[k] for k in self._declared.results if np.ndim(stored.get(k, 0)) == 2
        }
        self.by_name |= more or {}
        self.masses = [name for name in self.by_name if name.startswith(_MASS)]
        self._sources = layout.datasets[f"observables/{SOURCE}"]
        self._rows = slice(self._first_row(), None)
        self._kappa = layout.datasets[KAPPA][self._rows]

    def plot(self, axes: Axes, name: str, source: int, **style: Any) -> None:
        """One result, at the source of that number."""
        axes.plot(self._kappa, self.by_name[name][self._rows, source], **_DOTS | style)

    def finish(self, axes: Axes, title: str, y: str, **more: Any) -> None:
        """Label the panel. The axis of the scale has room for a flow that goes on to 0."""
        kappa = self._kappa
        if len(kappa) > 1 and kappa[-2] > _GAP * kappa[-1]:
            axes.set_xscale("symlog", linthresh=kappa[-2], linscale=_linear_stretch(kappa))
            axes.set_xticks([kappa[-1], *_round_scales(kappa[-2], kappa[0])])
            axes.set_xlim(-0.25 * kappa[-2], kappa[0] * (kappa[0] / kappa[-2]) ** 0.05)
        elif kappa[-1] > 0:
            axes.set_xscale("log")
        self._layout.label(axes, title, self._layout.caption(KAPPA), y, **more)
        self._layout.sheet.own_legend(axes)

    def draw(self, name: str, title: str) -> None:
        """A panel for one result, with a curve for each of a few sources if they differ."""
        axes, values = self._layout.sheet.panel(), self.by_name[name][self._rows]
        differ = not np.array_equal(values, np.broadcast_to(values[:, :1], values.shape), True)
        shown = evenly_spread(len(self._sources), _MAX_SOURCES) if differ else [0]
        for k, colour in zip(shown, COLOURS):
            label = self._layout.point(SOURCE, self._sources[k]) if differ else None
            self.plot(axes, name, k, color=colour, label=label)
        self.finish(axes, title, self._layout.caption(name), yscale=_y_scale(values[:, shown]))

    def draw_masses(self) -> None:
        """One panel for them all, at the first source."""
        if not self.masses:
            return
        axes, declared = self._layout.sheet.panel(), self._declared
        units = {declared[name].unit for name in self.masses}
        for name, colour, dashes in zip(self.masses, cycle(COLOURS), cycle(DASHES)):
            label = declared[name].caption if len(units) > 1 else declared[name].label or name
            self.plot(axes, name, 0, color=colour, linestyle=dashes, label=label)
        y = self._layout.in_units_of(self.masses[0], "mass") if len(units) == 1 else "mass"
        if len(self.masses) == 1:  # The axis names it, and no legend is needed.
            y = self._layout.caption(self.masses[0])
            axes.lines[0].set_label("")
        title = "Masses at the minimum"
        if len(self._sources) > 1:
            title = f"Masses, {self._layout.point(SOURCE, self._sources[0])}"
        values = np.array([self.by_name[name][self._rows, 0] for name in self.masses])
        self.finish(axes, title, y, yscale=_y_scale(values))
        if axes.get_yscale() == "linear" and not np.any(values < 0):
            top = axes.get_ylim()[1]
            axes.set_ylim(-0.03 * top, (1 + _LEGEND_LINE * len(self.masses)) * top)

    def _first_row(self) -> int:
        """A first scale that was raised for accuracy would leave little room for the others. So
        whole decades in which nothing runs yet are left out."""
        kappa = self._layout.datasets[KAPPA]
        curves = np.hstack([np.empty((len(kappa), 0)), *self.by_name.values()])
        curves = curves[:, np.isfinite(curves).all(axis=0)]
        has_moved = np.abs(curves - curves[0]) > _AT_REST * np.ptp(curves, axis=0)
        at_rest = max(int(has_moved.any(axis=1).argmax()) - 1, 0)
        return at_rest if kappa[0] > 10 * kappa[at_rest] else 0


def _linear_stretch(kappa: np.ndarray) -> float:
    """Its width in decades: an eighth of those that the other scales span."""
    return max(float(np.log10(kappa[0] / kappa[-2])), 1.0) / 8


def _round_scales(low: float, high: float) -> list[float]:
    """Ticks for the logarithmic part. Matplotlib's own would crowd those of the linear one."""
    locator = LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,), numticks=6)
    return [tick for tick in locator.tick_values(low, high) if 0.9 * low <= tick <= high]


def _y_scale(values: np.ndarray) -> str:
    """Logarithmic only if most values would otherwise be lost at the bottom of the panel."""
    known = values[np.isfinite(values)]
    is_crowded = known.size and np.quantile(known, 0.75) < 0.1 * known.max()
    return scale_for(known) if is_crowded else "linear"
