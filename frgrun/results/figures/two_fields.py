"""The figure of a potential of two fields."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from frgrun.results import metrics
from frgrun.results.figures.base import KAPPA, Layout
from frgrun.results.figures.style import COLOURS
from frgrun.results.tables import evenly_spread

_MAX_PATHS = 3
_LEVELS = np.linspace(0, 1, 13) ** 3
"""Of the contours, as parts of the highest. They crowd at the bottom, where U is flat."""


class TwoFields(Layout):
    """A contour map of the potential with the minimum's path, and that path against the scale."""

    kinds = ("two_fields",)

    def draw(self) -> None:
        self._found = metrics.group(self.datasets, "landscape")
        self._sources = np.array(self.metrics["observables"].get("source", []))
        self._shown = evenly_spread(len(self._sources), _MAX_PATHS)
        self._map(next(panels := self.sheet.panels(2)))
        self._by_scale(next(panels))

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
            label = f"minimum at the source {metrics.source_text(self._sources[k], 3)}"
            axes.plot(*found["path"][:, k].T, ".-", color=colour, label=label, clip_on=False)
            axes.plot(*found["path"][-1, k], "*", color=colour, ms=12, mec="white", clip_on=False)
        axes.plot([], [], "k*", ms=10, label="at the last scale")
        title = f"U − j·φ − minimum, j = {metrics.source_text(source, 2)}"
        self.label(axes, title, "φ₁", "φ₂")

    def _by_scale(self, axes: Axes) -> None:
        kappa, path = self.datasets["kappa"], self._found["path"]
        # A first scale that was raised for accuracy would leave no room for the others.
        kept = slice(int(len(kappa) > 2 and kappa[0] > 5 * kappa[1]), None)
        for k, colour in zip(self._shown, COLOURS):
            for field, dashes in zip(path[kept, k].T, ("-", "--")):
                axes.plot(kappa[kept], field, dashes, color=colour)
        axes.plot([], [], "k-", label="φ₁")
        axes.plot([], [], "k--", label="φ₂")
        if kappa[kept][0] > 10 * kappa[len(kappa) // 2]:
            axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(kappa[-2])))
        self.label(axes, "The minimum along the flow", KAPPA, "field")
