"""The comparison of a run with its references, which solve the problem by independent methods."""

from dataclasses import dataclass, field

import numpy as np

from frgrun.checks import references
from frgrun.checks.references.support import Unconverged
from frgrun.engine.problem import Problem
from frgrun.results.metrics import EXACT, Datasets, group
from frgrun.results.observed import Observed, relative_errors

_UNCERTAIN = 0.02
"""A reference whose relative error bar on the susceptibility exceeds this gets a warning."""


@dataclass
class Comparison:
    """References are added one by one, so that an interrupt keeps the finished ones.

    `datasets` hold their results, by path in the run's file. `errors` are the run's relative
    errors, by reference and then by quantity. `doubts` are warnings about the references
    themselves.
    """

    problem: Problem
    datasets: dict[str, np.ndarray] = field(default_factory=dict)
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    _observed: Observed = field(init=False)

    def add(self, name: str, request: references.Request, run: Datasets) -> None:
        """Compute the reference `name`, and compare the datasets of the `run` with it."""
        try:
            truth = references.compute(name, request)
        except Unconverged as reason:
            self.doubts.append(f"The reference {name} is left out, because {reason}.")
            return
        self.datasets |= {f"reference/{name}/{path}": array for path, array in truth.items()}
        self._observed = Observed(group(run, "observables"), self.problem.declared)
        self.errors[name] = self._errors_between({**run, **self._observed}, truth)
        if "susceptibility_error" not in truth:
            return
        noise = abs(np.max(truth["susceptibility_error"] / truth.get("susceptibility", 1)))
        if noise > _UNCERTAIN:
            self.doubts.append(
                f"The reference {name} is itself uncertain, by up to {noise:.0%} in the "
                "susceptibility. Differences from it need not be the run's."
            )

    @property
    def exact(self) -> dict[str, float]:
        """The errors against an exact reference; empty if there is none."""
        return self.errors.get(self._exact_name, {})

    def lpa_error(self) -> dict[str, float]:
        """The errors of the reference in the local potential approximation against an exact one;
        empty unless both were computed."""
        if not (self.exact and "lpa" in self.errors):
            return {}
        return self._errors_between(
            *(group(self.datasets, f"reference/{name}") for name in ("lpa", self._exact_name))
        )

    def warnings(self) -> list[str]:
        """The `doubts`; and, if the equation has no truncation, each error against the exact
        reference that exceeds its tolerance."""
        tolerance, held = self.problem.tolerance, not self.problem.equation.is_truncated
        keys = {name: "values" if name == "test" else name for name in self.exact if held}
        return self.doubts + [
            f"Against the exact solution, the relative error '{name}' is {self.exact[name]:.2g}, "
            f"above tolerance.{key} = {tolerance[key]:g}."
            for name, key in keys.items()
            if self.exact[name] > tolerance.get(key, np.inf)
        ]

    @property
    def _exact_name(self) -> str:
        return next((name for name in EXACT if name in self.errors), "")

    def _errors_between(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        errors = relative_errors(found, self._observed.alike(truth))
        return errors | self.problem.scheme.value_errors(found, truth)
