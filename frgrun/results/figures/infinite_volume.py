"""The figure of a flow in infinite volume."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from frgrun.results import metrics
from frgrun.results.figures.constant_fields import Responses
from frgrun.results.figures.style import COLOURS, ESTIMATE

_FIELD_RANGE = 1.3
"""Fields are shown up to this multiple of the largest magnetization or minimum of U."""
_POTENTIAL_RANGE = 4.0
"""The potential is shown up to this multiple of its range at the last scale."""
_SYMBOLS = {
    "magnetization": "m",
    "susceptibility": "χ",
    "mass_radial": "radial\nmass",
    "mass_goldstone": "Goldstone\nmass",
    "mass_fermion": "fermion\nmass",
    "pressure": "pressure",
}


class InfiniteVolume(Responses):
    """The potential along the flow, its last slope, and the responses or one source's errors."""

    kinds = ("infinite",)

    def draw(self) -> None:
        several = len(self.results["own"]["source"]) > 1
        axes, ends = self.sheet.panels(6 if several else 3), self._field_limits()
        self._flow(next(axes), ends)
        self._slope(next(axes), ends)
        if several:
            self.responses(axes)
        else:
            self._errors_by_name(next(axes))

    def style(self, method: str) -> dict[str, Any]:
        return super().style(method) | ({"label": "finite volumes"} if method == "lpa" else {})

    def _field_limits(self) -> tuple[float, float]:
        own, fields = self.results["own"], self.datasets["collocation/fields"][:, 0]
        phi, wells = own["phi"], fields[self.datasets["collocation/values"].argmin(axis=1)]
        reached = np.concatenate(
            [own["magnetization"], wells, phi.mean() + np.ptp(phi) * np.array([-0.15, 0.15])]
        )
        if phi[0] == -phi[-1] and own["source"].min() >= 0:
            return 0.0, min(_FIELD_RANGE * np.abs(reached).max(), phi[-1])
        room = (_FIELD_RANGE - 1) * np.ptp(reached) / 2
        return max(reached.min() - room, phi[0]), min(reached.max() + room, phi[-1])

    def _flow(self, axes: Axes, ends: tuple[float, float]) -> None:
        fields = self.datasets["collocation/fields"][:, 0]
        shown = (ends[0] <= fields) & (fields <= ends[1])
        values = self.datasets["collocation/values"][:, shown]
        values = values - values[:, [np.abs(fields[shown]).argmin()]]
        top = min(values.max(), _POTENTIAL_RANGE * np.ptp(values[-1]))
        # Two scales at which the potential has gone a third and two thirds of its visible way.
        way = np.append(0, np.cumsum(np.abs(np.diff(values.clip(max=top), axis=0)).mean(axis=1)))
        between = [np.abs(way - way[-1] * k / 3).argmin() for k in (1, 2)]
        self.at_scales(axes, fields[shown], values, between, COLOURS[2])
        limits = {"xlim": ends, "ylim": (values.min() - (top - values.min()) / 20, top)}
        self.label(axes, "Potential along the flow", "field φ", "U, less a constant", **limits)

    def _slope(self, axes: Axes, ends: tuple[float, float]) -> None:
        for method, found in self.results.items():
            shown = (ends[0] <= found["phi"]) & (found["phi"] <= ends[1])
            style: Any = self.style(method) | {"marker": "none"}
            axes.plot(found["phi"][shown], found["slope"][shown], **style)
        own = self.results["own"]
        axes.plot(own["magnetization"], own["source"], "kx", label="m at a source", zorder=5)
        self.label(axes, "Slope at the last scale", "field φ", "dU/dφ", xlim=ends)

    def _errors_by_name(self, axes: Axes) -> None:
        names = [name for name in _SYMBOLS if name in metrics.results(self.results["own"])]
        marks: Any = {"marker": "_", "markersize": 20, "markeredgewidth": 2, "linestyle": "none"}
        rows = [(self.metrics["estimate"], ESTIMATE)]
        rows += [
            (errors, self.style(k) | {"label": f"against {self.style(k)['label']}"})
            for k, errors in self.metrics["references"].items()
        ]
        for errors, style in rows:
            axes.plot(np.array([errors.get(name) for name in names], float), **style | marks)
        axes.set_xticks(range(len(names)), [_SYMBOLS[name] for name in names], fontsize=7)
        limits = (-0.5, len(names) - 0.5)
        self.label(axes, "Relative errors", "", "relative error", yscale="log", xlim=limits)
