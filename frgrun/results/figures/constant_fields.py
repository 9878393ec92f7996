"""Figures of the flows on constant fields."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy
from matplotlib.axes import Axes

from frgrun.results import metrics
from frgrun.results.figures.base import KAPPA, Layout
from frgrun.results.figures.style import COLOURS, ESTIMATE, scale_for, scattered
from frgrun.results.metrics import Datasets

_SYMBOLS = {"magnetization": "m", "susceptibility": "χ"}
_MAX_ACTION = 5.0
"""The potential is shown up to where the action, volume times (U - min U), reaches this."""
_DASHES = ("-", "-.", "--", ":")
_NO_BAR: Any = {
    "label": "no error bar: trust no digit",
    "marker": "o",
    "markersize": 11,
    "fillstyle": "none",
    "linestyle": "none",
    "color": COLOURS[1],
}


class Responses(Layout):
    """The potential, the magnetization m and the susceptibility chi with their errors, and the
    propagator if the run has its momentum dependence."""

    kinds: ClassVar[tuple[str, ...]] = ("lattice", "bmw")

    @cached_property
    def results(self) -> dict[str, dict[str, np.ndarray]]:
        """The observables of the run, under "own", and of each reference."""
        return {"own": metrics.group(self.datasets, "observables")} | self.references

    def draw(self) -> None:
        resolved = "inverse_propagator" in self.results["own"]
        axes = self.sheet.panels(5 + resolved)
        self.potential(next(axes))
        self.responses(axes)
        if resolved:
            self._propagator(next(axes))

    def responses(self, axes: Iterator[Axes]) -> None:
        """Four panels: m and chi against the source, and then their relative errors."""
        own = self.results["own"]
        order = np.argsort(own["source"])
        source, xscale = own["source"][order], scale_for(own["source"])
        for name, symbol in _SYMBOLS.items():
            panel = next(axes)
            for method, found in self.results.items():
                style = self.style(method) if len(source) > 1 else scattered(self.style(method))
                bars = found[f"{name}_error"][order] if method == "monte_carlo" else None
                panel.errorbar(source, found[name][order], bars, **style)
            if np.any(lacking := np.isinf(own.get(f"{name}_truncation", 0.0))):
                panel.plot(own["source"][lacking], own[name][lacking], **_NO_BAR)
            scales = {"xscale": xscale, "yscale": scale_for(own[name])}
            self.label(panel, name.capitalize(), "source c", symbol, **scales)
        for name, symbol in _SYMBOLS.items():
            self._errors(panel := next(axes), name, order)
            title = f"Relative error of {symbol}"
            self.label(panel, title, "source c", "relative error", xscale=xscale, yscale="log")

    def potential(self, axes: Axes) -> None:
        for method, found in self.results.items():
            if "potential" in found:
                height = found["potential"] - found["potential"].min()
                axes.plot(found["phi"], height, **self.style(method))[0].set_marker("none")
            elif found["source"].min() > 0 and len(found["source"]) > 9:
                axes.plot(*_from_equation_of_state(found), **scattered(self.style(method)))
        phi, potential = self.results["own"]["phi"], self.results["own"]["potential"]
        height = potential - potential.min()
        volume = len(self.datasets["features/eigenvalues"])
        top = min(_MAX_ACTION / volume, height.max())
        inside = np.flatnonzero(height <= top)
        ends = phi[[max(inside[0] - 1, 0), min(inside[-1] + 1, len(phi) - 1)]]
        limits = {"xlim": ends + np.ptp(ends) * np.array([-0.08, 0.08]), "ylim": (-top / 15, top)}
        self.label(axes, "Bottom of the potential", "field φ", "U − min U", **limits)

    def at_scales(self, axes: Axes, phi: Any, values: Any, between: list[Any], colour: str) -> None:
        """The potential `values` (scale, phi) at the first and last scale, and two rows between."""
        kappa = self.datasets["kappa"]
        for row, dashes in zip(np.unique([0, *between, len(kappa) - 1])[::-1], _DASHES):
            axes.plot(phi, values[row], dashes, color=colour, label=f"κ = {kappa[row]:.2g}")

    def _errors(self, axes: Axes, name: str, order: np.ndarray) -> None:
        """One observable's relative difference from each reference, and its estimated errors."""
        own = self.results["own"]
        source, flat = own["source"][order], np.ones(len(order))
        dots: Any = {"marker": "."} if len(order) > 1 else {"marker": "_", "markersize": 20}
        for method, found in self.references.items():
            style = self.style(method) | dots
            style["label"] = f"against {style['label']}"
            if method in metrics.EXACT:
                style |= {"color": "black", "linewidth": 1.0}
            axes.plot(source, metrics.deviations(own, found)[name][order], **style)
        if error := self.metrics["estimate"].get(name):
            by_source = own.get(f"{name}_estimate", error * flat)[order]
            axes.plot(source, by_source, **ESTIMATE | (dots if len(order) == 1 else {}))
        if (errors := own.get(f"{name}_truncation")) is not None:
            label = f"{self.metrics['method']}'s own error, estimated"
            axes.plot(source, errors[order], "-.", color=COLOURS[1], label=label, **dots)

    def _propagator(self, axes: Axes) -> None:
        own = self.results["own"]
        for method, found in self.results.items():
            if "inverse_propagator" in found:
                momentum, inverse = found["momentum"], found["inverse_propagator"][0]
            elif method == "lpa":
                momentum = own["momentum"]
                inverse = own["eigenvalue"] + 1 / found["susceptibility"][0]
            else:
                continue
            order = np.argsort(momentum)
            axes.plot(momentum[order], 1 / inverse[order], **self.style(method))
        title = f"Propagator at c = {own['source'][0]:g}"
        self.label(axes, title, "momentum |p|", "G(p)", yscale="log")


class ZeroDim(Responses):
    """The potential along the flow, the vertices' errors and the residual; then any responses."""

    kinds = ("zero_dim",)

    def draw(self) -> None:
        sourced = "source" in self.results["own"]
        axes = self.sheet.panels(6 if sourced else 3)
        self._flow(next(axes))
        if sourced:
            self.responses(axes)
        self._vertices(next(axes))
        if not sourced:
            probes, residual = (self.datasets[f"diagnostics/{k}"] for k in ("probe", "residual"))
            (panel := next(axes)).plot(probes, residual, color="black")
            panel.set_xscale("symlog", linthresh=1)
            panel.set_xticks(np.append(0, np.logspace(0, np.log10(probes.max()), 4).round()))
            self.label(panel, "Residual between the nodes", KAPPA, "relative size", yscale="log")

    def _flow(self, axes: Axes) -> None:
        phi, kappa = self.datasets["observables/phi"], self.datasets["kappa"]
        values = self.datasets["collocation/values"]
        shifted = values - np.array([np.interp(0, phi, row) for row in values])[:, None]
        between = [np.abs(kappa - k).argmin() for k in (1.5, 0.7)]
        self.at_scales(axes, phi, shifted, between, COLOURS[0])
        inside = phi[shifted[-1] <= shifted[-1].min() + _MAX_ACTION]
        limits = {
            "xlim": 1.1 * inside[[0, -1]],
            "ylim": (1.2 * min(shifted.min(), -0.3), _MAX_ACTION),
        }
        self.label(axes, "Potential along the flow", "field φ", "U(φ) − U(0)", **limits)

    def _vertices(self, axes: Axes) -> None:
        own, orders = self.results["own"], (2, 4, 6)
        estimates = [self.metrics["estimate"].get(name) for name in metrics.VERTICES]
        axes.plot(orders, np.array(estimates, float), marker="_", **ESTIMATE)
        if exact := self.references.get("exact"):
            errors = metrics.relative_errors(own, exact)
            label = "against exact"
            axes.plot(orders, [errors[k] for k in metrics.VERTICES], "k.-", lw=1.0, label=label)
        title = "Relative error of the vertices"
        self.label(axes, title, "order", "relative error", yscale="log", xticks=orders)


def _from_equation_of_state(found: Datasets) -> tuple[np.ndarray, np.ndarray]:
    """m and U(m), for a reference without a potential: U is the integral of the source over m."""
    order = np.unique(found["source"], return_index=True)[1]
    c, m, chi = (found[name][order] for name in ("source", "magnetization", "susceptibility"))
    from_zero = np.append(0, c), np.append(m[0] - c[0] * chi[0], m), np.append(chi[0], chi)
    return m, c * m - scipy.interpolate.CubicHermiteSpline(*from_zero).antiderivative()(c)
