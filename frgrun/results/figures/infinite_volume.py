"""The figure of a flow in infinite volume."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from frgrun.results import metrics
from frgrun.results.declared import KAPPA, SOURCE
from frgrun.results.figures.constant_fields import Responses
from frgrun.results.figures.running import Running
from frgrun.results.metrics import Datasets

_MINIMUM = "magnetization"
_FIELD_RANGE = 1.3
"""Fields are shown up to this multiple of the farthest minimum."""
_LEAST_RANGE = 0.15
"""And at least to this part of the interval on which the potential is stored."""
_AT_ORIGIN = 1e-6
"""A minimum within this part of that interval from the origin is on neither side of it."""
_SCALES_SHOWN = 5
_FOR_LEGEND = 0.42
"""The room below the lowest potential, as a part of the height that the potentials fill."""
_ABOVE_MINIMUM = 0.05
"""The least room above a marked minimum, as a part of its height over the lowest potential."""
_FINE = 300
"""The number of fields on which potentials at two scales are compared."""
_MOST_PANELS = 20
"""For couplings and functions."""


class InfiniteVolume(Responses):
    """The potential at scales where it changes; its minimum, the masses there, and each coupling,
    function and observable of the model along the flow; and the responses to several sources."""

    kinds = ("infinite",)

    def draw(self) -> None:
        self._running = running = Running(self)
        functions = metrics.group(self.datasets, "functions")
        self._potential(self.sheet.panel())
        if _MINIMUM in running.by_name:
            running.draw(_MINIMUM, "The minimum along the flow")
        running.draw_masses()
        others = [name for name in running.by_name if name not in (_MINIMUM, *running.masses)]
        for name in others[:_MOST_PANELS]:
            if name in functions:
                self._function(self.sheet.panel(), name, functions)
            else:
                running.draw(name, f"{self.words(name)} along the flow")
        if len(self.results["own"][SOURCE]) > 1:
            self.responses()
        elif self.references or _MINIMUM not in running.by_name:
            self._slope(self.sheet.panel())

    def style(self, method: str) -> dict[str, Any]:
        if not self.references:
            return super().style(method) | {"label": None}
        return super().style(method) | ({"label": "finite volumes"} if method == "lpa" else {})

    @cached_property
    def _fields(self) -> np.ndarray:
        return self.datasets["collocation/fields"][:, 0]

    @cached_property
    def _tilted(self) -> np.ndarray:
        """(scale, field): U less the first source's term, and less its value at the origin."""
        values = self.datasets["collocation/values"] - self.results["own"][SOURCE][0] * self._fields
        return np.asarray(values - [[np.interp(0, self._fields, row)] for row in values])

    @cached_property
    def _minima(self) -> np.ndarray:
        """(scale,): at the first source. Older files lack them, and give the lowest node."""
        if _MINIMUM in self._running.by_name:
            return self._running.by_name[_MINIMUM][:, 0]
        nodes = self._fields[self._tilted[:-1].argmin(axis=1)]
        return np.append(nodes, self.results["own"][_MINIMUM][0])

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """Of the fields that are shown. They take in every well, and not only the deepest."""
        phi, tilted = self.results["own"]["phi"], self._tilted
        is_well = (tilted[:, 1:-1] < tilted[:, :-2]) & (tilted[:, 1:-1] < tilted[:, 2:])
        wells = self._fields[1:-1][is_well.any(axis=0)]
        least = phi.mean() + np.ptp(phi) * np.array([-_LEAST_RANGE, _LEAST_RANGE])
        minima = self._minima[np.isfinite(self._minima)]
        reached = np.concatenate([minima, wells, least])
        first, last = minima.min(initial=phi[0]), minima.max(initial=phi[-1])
        is_one_sided = self.results["own"][SOURCE][0] >= 0 and np.all(minima > -_AT_ORIGIN * last)
        if phi[0] == -phi[-1] and is_one_sided:
            return 0.0, min(_FIELD_RANGE * np.abs(reached).max(), last)
        room = (_FIELD_RANGE - 1) * np.ptp(reached) / 2
        return max(reached.min() - room, first), min(reached.max() + room, last)

    @cached_property
    def _visible(self) -> np.ndarray:
        """(scale, field): `_tilted` on evenly spaced fields, cut off at the top of its panel."""
        fields = np.linspace(*self._ends, _FINE)
        values = np.array([np.interp(fields, self._fields, row) for row in self._tilted])
        return values.clip(max=max(-0.6 * values.min(), np.quantile(values[-1], 0.9)))

    @cached_property
    def _rows(self) -> np.ndarray:
        """The first scale, the last, and some between, at equal steps of what is seen to change."""
        way = np.append(0, np.cumsum(np.abs(np.diff(self._visible, axis=0)).mean(axis=1)))
        between = [np.abs(way - goal).argmin() for goal in np.linspace(0, way[-1], _SCALES_SHOWN)]
        return np.unique([0, *between[1:-1], len(way) - 1])

    def _at_scales(self, axes: Axes, phi: np.ndarray, values: np.ndarray) -> list[Any]:
        """Draw `values` (scale, phi) at the `_rows`, and return their colours, light to dark."""
        low, high = np.searchsorted(phi, self._ends)
        shown = slice(max(low - 1, 0), high + 1)
        colours = list(colormaps["viridis"](np.linspace(0, 0.85, len(self._rows))[::-1]))
        for row, colour in zip(self._rows, colours):
            label = self.point(KAPPA, self.datasets[KAPPA][row])
            axes.plot(phi[shown], values[row, shown], color=colour, label=label)
        return colours

    def _potential(self, axes: Axes) -> None:
        bottom, top = self._visible.min(), self._visible.max()
        for row, colour in zip(self._rows, self._at_scales(axes, self._fields, self._tilted)):
            height = np.interp(self._minima[row], self._fields, self._tilted[row])
            axes.plot(self._minima[row], height, "o", color=colour, mec="white", zorder=3)
            top = np.fmax(top, height + _ABOVE_MINIMUM * (height - bottom))
        limits = {"xlim": self._ends, "ylim": (bottom - _FOR_LEGEND * (top - bottom), top)}
        source = self.results["own"][SOURCE][0]
        y = self.in_units_of("potential", "U − cφ − U(0)" if source else "U − U(0)")
        self.label(
            axes, f"Potential, {self.point(SOURCE, source)}", self.caption("phi"), y, **limits
        )
        self.sheet.own_legend(axes, loc="lower center", ncols=2, columnspacing=1)

    def _function(self, axes: Axes, name: str, functions: Datasets) -> None:
        self._at_scales(axes, functions["phi"], functions[name][:, 0])
        title = f"{self.words(name)} along the flow"
        self.label(axes, title, self.caption("phi"), self.caption(name), xlim=self._ends)
        self.sheet.own_legend(axes)

    def _slope(self, axes: Axes) -> None:
        low, high = self._ends
        for method, found in self.results.items():
            shown = (low <= found["phi"]) & (found["phi"] <= high)
            style: Any = self.style(method) | {"marker": "none"}
            axes.plot(found["phi"][shown], found["slope"][shown], **style)
        own = self.results["own"]
        axes.plot(own[_MINIMUM], own[SOURCE], "kx", label="at the source", zorder=5)
        y = self.in_units_of(SOURCE, "dU/dφ")
        self.label(axes, "Slope at the last scale", self.caption("phi"), y, xlim=self._ends)
        self.sheet.own_legend(axes)
