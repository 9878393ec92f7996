"""The figure of a potential of two fields."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from frgrun.results import metrics
from frgrun.results.declared import SOURCE
from frgrun.results.figures.base import Layout
from frgrun.results.figures.running import Running
from frgrun.results.figures.style import COLOURS, DASHES
from frgrun.results.tables import evenly_spread

_FIELDS = ("phi1", "phi2")
_MAX_PATHS = 3
_LEVELS = np.linspace(0, 1, 13) ** 3
"""Of the contours, as parts of the highest. They crowd at the bottom, where U is flat."""


class TwoFields(Layout):
    """A contour map of the potential with the minimum's path, and the minimum and the masses
    against the scale."""

    kinds = ("two_fields",)

    def draw(self) -> None:
        self._found = metrics.group(self.datasets, "landscape")
        self._sources = np.array(self.metrics["observables"].get("source", []))
        self._shown = evenly_spread(len(self._sources), _MAX_PATHS)
        self._map(self.sheet.panel())
        running = Running(self, dict(zip(_FIELDS, np.moveaxis(self._found["path"], -1, 0))))
        self._minimum(self.sheet.panel(), running)
        running.draw_masses()

    def _map(self, axes: Axes) -> None:
        found, source = self._found, self._sources[0]
        tilted = found["surface"] - source[0] * found["phi1"][:, None] - source[1] * found["phi2"]
        tilted -= np.nanmin(tilted)
        levels = _LEVELS * np.nanquantile(tilted, 0.9)
        filled = axes.contourf(
            found["phi1"], found["phi2"], tilted.T, levels, cmap="Greys_r", extend="max",
            norm=PowerNorm(1 / 3, 0, levels[-1]), alpha=0.6,
        )  # fmt: skip
        self.sheet.colour_bar(axes, filled, format="%.2g")
        for k, colour in zip(self._shown, COLOURS):
            label = f"minimum at {self.point(SOURCE, self._sources[k])}"
            axes.plot(*found["path"][:, k].T, ".-", color=colour, label=label, clip_on=False)
            axes.plot(*found["path"][-1, k], "*", color=colour, ms=12, mec="white", clip_on=False)
        axes.plot([], [], "k*", ms=10, label="at the last scale")
        height = self.in_units_of("pressure", "U − c·φ − min")
        title = f"{height}, c = {metrics.source_text(source, 2)}"
        self.label(axes, title, *map(self.caption, _FIELDS))

    def _minimum(self, axes: Axes, running: Running) -> None:
        for name, dashes in zip(_FIELDS, DASHES):
            for k, colour in zip(self._shown, COLOURS):
                running.plot(axes, name, k, color=colour, linestyle=dashes)
            axes.plot([], [], "k", linestyle=dashes, label=self.symbol(name))
        running.finish(axes, "The minimum along the flow", self.caption("magnetization"))
