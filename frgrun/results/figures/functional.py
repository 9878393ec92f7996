"""Figures of the flows on non-constant fields."""

from typing import Any, ClassVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from frgrun.results import metrics
from frgrun.results.declared import KAPPA
from frgrun.results.figures.base import Layout
from frgrun.results.figures.style import ESTIMATE

_DASHES = ("-", "--", "-.")
ERROR = "relative L² error"


class Flows(Layout):
    """The functional on three collocation fields, along the flow."""

    kinds: ClassVar[tuple[str, ...]] = ()

    def draw(self) -> None:
        self.flows(next(self.sheet.panels(1)), "collocation")

    def profiles(self, axes: Axes, ensemble: str) -> None:
        """The first three fields of the `ensemble`, "collocation" or "test", in position space."""
        for k, (profile, dashes) in enumerate(zip(self.datasets[f"{ensemble}/profiles"], _DASHES)):
            closed = np.append(profile, profile[0])
            axes.plot(np.linspace(0, 1, len(closed)), closed, dashes, label=f"field {k + 1}")
        self.label(axes, f"{ensemble.capitalize()} fields", "position x", "field")

    def flows(self, axes: Axes, ensemble: str) -> None:
        """The functional on those three fields, against the scale."""
        kappa = self.datasets["kappa"]
        for k, (values, dashes) in enumerate(zip(self.datasets[f"{ensemble}/values"].T, _DASHES)):
            axes.plot(kappa, values, dashes, label=f"field {k + 1}")
        if (exact := self.datasets.get(f"reference/exact/{ensemble}/values")) is not None:
            axes.plot(kappa, exact[:, : len(_DASHES)], **self.style("exact"))
        self.label(
            axes,
            f"{self.metrics['method']} on {ensemble} fields",
            self.caption(KAPPA),
            "functional",
        )

    def estimate(self, axes: Axes, below: float = np.inf, floor: float = 0.0) -> None:
        """The solver's estimate of the functional's error, plus `floor`, at kappa < `below`."""
        probes, errors = (self.datasets[f"diagnostics/{k}"] for k in ("probe", "value_error"))
        axes.plot(probes[probes < below], errors[probes < below] + floor, **ESTIMATE)


class Ensembles(Flows):
    """For the collocation fields and the test fields: three of them, their flows, and the error."""

    kinds = ("functional",)

    def draw(self) -> None:
        axes, datasets = self.sheet.panels(6), self.datasets
        for ensemble in ("collocation", "test"):
            self.profiles(next(axes), ensemble)
            self.flows(next(axes), ensemble)
            panel, title = next(axes), f"Error on all {ensemble} fields"
            if (exact := datasets.get(f"reference/exact/{ensemble}/values")) is not None:
                errors = metrics.errors_by_scale(datasets[f"{ensemble}/values"], exact)
                panel.plot(datasets["kappa"], errors, "k", label="error against exact")
            elif ensemble == "collocation":
                panel.plot(datasets["diagnostics/probe"], datasets["diagnostics/residual"], "k")
                title = "Residual on held-out fields"
            if ensemble == "test":
                self.estimate(panel)
            self.label(panel, title, self.caption(KAPPA), ERROR, yscale="log")


class Continuum(Flows):
    """Collocation fields and their flows; then the run, LPA and their difference on test fields."""

    kinds = ("continuum",)

    def draw(self) -> None:
        own, lpa = self.datasets["test/values"], self.datasets.get("reference/lpa/test/values")
        axes = self.sheet.panels(3 if lpa is None else 5)
        self.profiles(next(axes), "collocation")
        self.flows(next(axes), "collocation")
        same = {"vmin": own.min(), "vmax": own.max(), "cmap": "viridis"}
        self._surface(next(axes), own, f"Γ[φ] by the {self.metrics['method']}", **same)
        if lpa is not None:
            self._surface(next(axes), lpa, "U(φ) in LPA", **same)
            errors, colours = metrics.pointwise_errors(own, lpa), LogNorm(1e-5, 1e-1)
            self._surface(next(axes), errors, "Relative difference", norm=colours, cmap="cividis")

    def _surface(self, axes: Axes, values: np.ndarray, title: str, **style: Any) -> None:
        """A heat map of `values`, which are (scale, test field)."""
        profiles = self.datasets["test/profiles"]
        constant = len(profiles) == values.shape[1] and np.ptp(profiles, axis=1).max() < 1e-9
        x = profiles[:, 0] if constant else np.arange(values.shape[1])
        mesh = axes.pcolormesh(x, self.datasets["kappa"], values, rasterized=True, **style)
        self.sheet.colour_bar(axes, mesh)
        self.label(
            axes, title, "constant field φ" if constant else "test field", self.caption(KAPPA)
        )
