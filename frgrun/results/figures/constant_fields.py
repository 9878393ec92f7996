"""Figures of the flows on constant fields."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy
from matplotlib.axes import Axes

from frgrun.results import metrics
from frgrun.results.declared import KAPPA, SOURCE
from frgrun.results.figures.base import Layout
from frgrun.results.figures.style import COLOURS, DASHES, ESTIMATE, NO_BAR, scale_for, scattered
from frgrun.results.metrics import Datasets
from frgrun.results.observed import deviations, relative_errors

_RESPONSES = ("magnetization", "susceptibility")
_MAX_ACTION = 5.0
"""The potential is shown up to where the action, volume times (U - min U), reaches this."""


class Responses(Layout):
    """The potential, the magnetization m and the susceptibility chi with their errors, and the
    propagator if the run has its momentum dependence."""

    kinds: ClassVar[tuple[str, ...]] = ("lattice", "bmw")

    @cached_property
    def results(self) -> dict[str, dict[str, np.ndarray]]:
        """The observables of the run, under "own", and of each reference."""
        return {"own": metrics.group(self.datasets, "observables")} | self.references

    def draw(self) -> None:
        self.potential(self.sheet.panel())
        self.responses()
        self.errors_of_responses()
        if "inverse_propagator" in self.results["own"]:
            self._propagator(self.sheet.panel())

    def responses(self) -> None:
        """Two panels: m and chi against the source."""
        own = self.results["own"]
        order = np.argsort(own[SOURCE])
        source, xscale = own[SOURCE][order], scale_for(own[SOURCE])
        for name in _RESPONSES:
            panel = self.sheet.panel()
            for method, found in self.results.items():
                style = self.style(method) if len(source) > 1 else scattered(self.style(method))
                bars = found[f"{name}_error"][order] if method == "monte_carlo" else None
                panel.errorbar(source, found[name][order], bars, **style)
            if np.any(lacking := np.isinf(own.get(f"{name}_truncation", 0.0))):
                panel.plot(own[SOURCE][lacking], own[name][lacking], **NO_BAR)
            scales = {"xscale": xscale, "yscale": scale_for(own[name])}
            self.label(panel, name.capitalize(), self.caption(SOURCE), self.caption(name), **scales)

    def errors_of_responses(self) -> None:
        source = self.results["own"][SOURCE]
        scales = {"xscale": scale_for(source), "yscale": "log"}
        for name in _RESPONSES:
            self._errors(panel := self.sheet.panel(), name, np.argsort(source))
            title = f"Relative error of {self.symbol(name)}"
            self.label(panel, title, self.caption(SOURCE), "relative error", **scales)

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
        self.label(
            axes,
            "Bottom of the potential",
            self.caption("phi"),
            self.in_units_of("potential", "U − min U"),
            **limits,
        )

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
            axes.plot(source, deviations(own, self.observed.alike(found))[name][order], **style)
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
        title = f"Propagator at {self.point(SOURCE, own[SOURCE][0])}"
        self.label(axes, title, self.caption("momentum"), "G(p)", yscale="log")
        self.drawn.add("inverse_propagator")


class ZeroDim(Responses):
    """The potential along the flow, the vertices' errors and the residual; then any responses."""

    kinds = ("zero_dim",)

    def draw(self) -> None:
        sourced = "source" in self.results["own"]
        self._flow(self.sheet.panel())
        if sourced:
            self.responses()
            self.errors_of_responses()
        self._vertices(self.sheet.panel())
        if not sourced:
            probes, residual = (self.datasets[f"diagnostics/{k}"] for k in ("probe", "residual"))
            (panel := self.sheet.panel()).plot(probes, residual, color="black")
            panel.set_xscale("symlog", linthresh=1)
            panel.set_xticks(np.append(0, np.logspace(0, np.log10(probes.max()), 4).round()))
            self.label(
                panel,
                "Residual between the nodes",
                self.caption(KAPPA),
                "relative size",
                yscale="log",
            )

    def _flow(self, axes: Axes) -> None:
        phi, kappa = self.datasets["observables/phi"], self.datasets["kappa"]
        values = self.datasets["collocation/values"]
        shifted = values - np.array([np.interp(0, phi, row) for row in values])[:, None]
        between = [np.abs(kappa - k).argmin() for k in (1.5, 0.7)]
        for row, dashes in zip(np.unique([0, *between, len(kappa) - 1])[::-1], DASHES):
            axes.plot(phi, shifted[row], dashes, color=COLOURS[0], label=f"κ = {kappa[row]:.2g}")
        inside = phi[shifted[-1] <= shifted[-1].min() + _MAX_ACTION]
        limits = {
            "xlim": 1.1 * inside[[0, -1]],
            "ylim": (1.2 * min(shifted.min(), -0.3), _MAX_ACTION),
        }
        self.label(
            axes,
            "Potential along the flow",
            self.caption("phi"),
            self.in_units_of("potential", "U(φ) − U(0)"),
            **limits,
        )

    def _vertices(self, axes: Axes) -> None:
        own = self.results["own"]
        orders, names = own["order"], [k for k, v in self.declared.results.items() if not v.axes]
        names = names[: len(orders)]
        estimates = [self.metrics["estimate"].get(name) for name in names]
        axes.plot(orders, np.array(estimates, float), marker="_", **ESTIMATE)
        if exact := self.references.get("exact"):
            errors = relative_errors(own, self.observed.alike(exact))
            label = "against exact"
            axes.plot(orders, [errors[k] for k in names], "k.-", lw=1.0, label=label)
        title = "Relative error of the vertices"
        self.label(axes, title, "order", "relative error", yscale="log", xticks=orders)


def _from_equation_of_state(found: Datasets) -> tuple[np.ndarray, np.ndarray]:
    """m and U(m), for a reference without a potential: U is the integral of the source over m."""
    order = np.unique(found["source"], return_index=True)[1]
    c, m, chi = (found[name][order] for name in ("source", "magnetization", "susceptibility"))
    from_zero = np.append(0, c), np.append(m[0] - c[0] * chi[0], m), np.append(chi[0], chi)
    return m, c * m - scipy.interpolate.CubicHermiteSpline(*from_zero).antiderivative()(c)
