"""The figure of a flow on non-constant lattice fields."""

import numpy as np
from matplotlib.axes import Axes

from frgrun.results import metrics
from frgrun.results.declared import KAPPA
from frgrun.results.figures.functional import ERROR, Flows
from frgrun.results.figures.style import scattered

_MAX_KAPPA = 12.0
"""The estimated error is shown below this scale. Above it a lattice's functional is still the bare
action, and has next to no error."""
_KINK = "step/mean_field"
"""The dataset of the mean field across a step in the source."""


class LatticeFields(Flows):
    """The response to a step in the source, and its errors; then the functional's errors."""

    kinds = ("fields",)

    def draw(self) -> None:
        parameters = self.metrics["model"]["parameters"]
        size = self.datasets["test/fields"].shape[1]
        self._length = parameters.get("n_sites", size)
        if _KINK not in self.datasets:
            axes = self.sheet.panels(3)
            self.profiles(next(axes), "test")
        else:
            axes = self.sheet.panels(4 if self._length == size else 5)
            if self._length != size:
                self._interface(next(axes))
            self._kink(next(axes), next(axes))
        self._compare(next(axes), next(axes))

    def _interface(self, axes: Axes) -> None:
        field = self.datasets[_KINK].reshape(self._length, -1).T
        mesh = axes.pcolormesh(*map(np.arange, field.shape), field, cmap="RdBu_r", rasterized=True)
        self.sheet.colour_bar(axes, mesh)
        self.label(axes, "Mean field at a step in the source", "site x", "site y")
        axes.locator_params(integer=True)

    def _kink(self, profiles: Axes, differences: Axes) -> None:
        """Each method's mean field across the step, and its difference from the best one's."""
        found = {
            name: each[_KINK].reshape(self._length, -1).mean(axis=1)
            for name, each in ({"own": self.datasets} | self.references).items()
            if _KINK in each
        }
        source = self.datasets["step/applied"].reshape(self._length, -1)[:, 0]
        profiles.plot(source, "k", drawstyle="steps-mid", linewidth=0.8, label="source")
        best = next(name for name in (*metrics.EXACT, "monte_carlo", "own") if name in found)
        for name, profile in found.items():
            profiles.plot(profile, **self.style(name))
            if name != best:
                differences.plot(1e3 * (profile - found[best]), **self.style(name))
        if best == "monte_carlo":
            bars = self.references[best][f"{_KINK}_error"].reshape(self._length, -1).mean(axis=1)
            colour = self.style(best)["color"]
            differences.fill_between(
                range(self._length), -1e3 * bars, 1e3 * bars, color=colour, alpha=0.2
            )
        differences.axhline(0, color="grey", linewidth=0.5)
        self.label(profiles, "Across a step in the source", "site x", "mean field")
        title = f"Difference from {self.style(best)['label']}"
        self.label(differences, title, "site x", "difference × 1000")

    def _compare(self, values: Axes, errors: Axes) -> None:
        """Gamma[phi] - Gamma[0] on held-out fields, and its error along the flow."""
        results = {"own": self.datasets} | self.references
        found = {
            name: metrics.above_zero_field(each)
            for name, each in results.items()
            if "test/values" in each
        }
        exact = found.pop("exact", found.pop("transfer_matrix", None))
        for method, functional in found.items():
            dots = scattered(self.style(method))
            if _KINK in self.datasets:  # The legend shows the kink's lines.
                dots["label"] = None
            if exact is None:
                values.plot(functional[-1], **dots)
                continue
            values.plot(exact[-1], functional[-1] - exact[-1], **dots)
            known = np.isfinite(error := metrics.errors_by_scale(functional, exact))
            style = self.style(method) if known.sum() > 1 else dots
            errors.plot(self.datasets["kappa"][known], error[known], **style)
        above = "Γ[φ] − Γ[0]"
        x, y = ("held-out field", above) if exact is None else (f"exact {above}", "error")
        self.label(values, "The functional on held-out fields", x, y)
        # The curve from the residual lacks the errors of the integrator and of the first scale.
        from_residual = self.datasets["diagnostics/value_error"][-1]
        rest = (self.metrics["estimate"]["values"] or 0) - from_residual
        self.estimate(errors, _MAX_KAPPA, max(rest, 0.0))
        errors.set_xscale("symlog", linthresh=1)
        self.label(errors, "Its error along the flow", self.caption(KAPPA), ERROR, yscale="log")
