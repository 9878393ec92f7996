"""The figure of a flow in infinite volume."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from frgrun.results import metrics
from frgrun.results.figures.base import KAPPA
from frgrun.results.figures.constant_fields import Responses
from frgrun.results.figures.style import COLOURS, ESTIMATE, scale_for
from frgrun.results.metrics import Datasets

_FIELD_RANGE = 1.3
"""Fields are shown up to this multiple of the largest magnetization or minimum of U."""
_POTENTIAL_RANGE = 4.0
"""The potential is shown up to this multiple of its range at the last scale."""
_MOST_PANELS = 20
"""For couplings and functions. Panels are named by letters."""
_WIDE = 30.0
"""Scales that span more than this factor get a logarithmic axis."""
_SYMBOLS = {
    "magnetization": "m",
    "susceptibility": "χ",
    "mass_radial": "radial\nmass",
    "mass_goldstone": "Goldstone\nmass",
    "mass_fermion": "fermion\nmass",
    "pressure": "pressure",
}


class InfiniteVolume(Responses):
    """The potential along the flow, its last slope, and the responses or one source's errors.
    Then each coupling, function and observable of the model along the flow."""

    kinds = ("infinite",)

    def draw(self) -> None:
        several = len(self.results["own"]["source"]) > 1
        running, functions = (metrics.group(self.datasets, k) for k in ("running", "functions"))
        names = [
            name for name in self.metrics["observables"] if name in running and name != "source"
        ]
        names = names[:_MOST_PANELS]
        axes, ends = self.sheet.panels((6 if several else 3) + len(names)), self._field_limits()
        self._flow(next(axes), ends)
        self._slope(next(axes), ends)
        if several:
            self.responses(axes)
        else:
            self._errors_by_name(next(axes))
        for name in names:
            if name in functions:
                self._function(next(axes), name, functions, ends)
            else:
                self._coupling(next(axes), name, running)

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
        self._between = [np.abs(way - way[-1] * k / 3).argmin() for k in (1, 2)]
        self.at_scales(axes, fields[shown], values, self._between, COLOURS[2])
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

    def _coupling(self, axes: Axes, name: str, running: Datasets) -> None:
        """For the weakest and the strongest source, if they differ."""
        kappa, values, source = self.datasets["kappa"], running[name], running["source"]
        ends = np.abs(source).argmin(), np.abs(source).argmax()
        differ = not np.array_equal(values[:, ends[0]], values[:, ends[1]])
        for k, colour in zip(ends[: 1 + differ], (COLOURS[1], COLOURS[5])):
            label = f"at the source {source[k]:.3g}" if differ else None
            axes.plot(kappa, values[:, k], ".-", color=colour, label=label)
        if kappa.max() > _WIDE * (least := kappa[kappa > 0].min()):
            axes.set_xscale("log") if kappa.min() else axes.set_xscale("symlog", linthresh=least)
        scale = scale_for(values.ravel())
        self.label(axes, f"{name} along the flow", KAPPA, name, yscale=scale, xlim=kappa[[0, -1]])

    def _function(
        self, axes: Axes, name: str, functions: Datasets, ends: tuple[float, float]
    ) -> None:
        shown = (ends[0] <= functions["phi"]) & (functions["phi"] <= ends[1])
        values = functions[name][:, 0, shown]
        self.at_scales(axes, functions["phi"][shown], values, self._between, COLOURS[2])
        self.label(axes, f"{name} along the flow", "field φ", name, xlim=ends)

    def _errors_by_name(self, axes: Axes) -> None:
        found = metrics.results(self.results["own"])
        names = [name for name in _SYMBOLS | found if name in found]
        marks: Any = {"marker": "_", "markersize": 20, "markeredgewidth": 2, "linestyle": "none"}
        rows = [(self.metrics["estimate"], ESTIMATE)]
        rows += [
            (errors, self.style(k) | {"label": f"against {self.style(k)['label']}"})
            for k, errors in self.metrics["references"].items()
        ]
        for errors, style in rows:
            axes.plot(np.array([errors.get(name) for name in names], float), **style | marks)
        labels = [_SYMBOLS.get(name, name) for name in names]
        slant: Any = {"rotation": 35, "ha": "right"} if len(names) > len(_SYMBOLS) else {}
        labels = [label.replace("\n", " ") for label in labels] if slant else labels
        axes.set_xticks(range(len(names)), labels, fontsize=7, **slant)
        limits = (-0.5, len(names) - 0.5)
        self.label(axes, "Relative errors", "", "relative error", yscale="log", xlim=limits)
