"""The steps of a run. They gather what is known so far, so that any ending can be written down."""

import time
from typing import Any

import numpy as np

from frgrun import autodiff
from frgrun.checks import references
from frgrun.checks.comparison import Comparison
from frgrun.checks.diagnostics import diagnose
from frgrun.config.build import Settings
from frgrun.config.varied import Config
from frgrun.engine.findings import Findings, in_group
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.results import observables
from frgrun.runs import signals
from frgrun.runs.derivatives import derivatives_by, derived_findings, neighbours_of
from frgrun.runs.origin import Origin
from frgrun.runs.progress import progress_bar
from frgrun.runs.stages import Stages
from frgrun.runs.varied_key import VariedKey

_EXAMINED = 200
"""How many of the test fields join the held-out ones on which the residual is taken."""


class Steps:
    """After a failure, each step but `evaluate` does nothing."""

    def __init__(
        self, problem: Problem, settings: Settings, config: Config, origin: Origin, started: float
    ) -> None:
        wanted = settings.wanted_derivative
        self._config, self._order = config, wanted.order
        self._by_key = VariedKey(wanted.by, config, problem, origin.given) if wanted.by else None
        self._problem, self._settings, self._origin = problem, settings, origin
        self._started, self._stage = started, Stages()
        goes_high = problem.equation.derived_names or (wanted.by and wanted.order > 2)
        self._search = Search(problem, spare_grids=int(bool(goes_high)))
        self._comparison = Comparison(problem)
        self._findings = Findings()
        self.datasets: dict[str, np.ndarray] = {"kappa": np.empty(0)}

    def solve(self, progress: bool) -> None:
        stage, search = self._stage, self._search
        self._problem.scheme.start_up()
        stage.seconds["startup"], compiled = time.time() - self._started, autodiff.compile_seconds()
        with stage("solve"), progress_bar(progress) as bar, signals.interruptible(search.begun):
            stage.failure = search.solve(bar).trajectory.failure
        stage.seconds["compile"] = autodiff.compile_seconds() - compiled
        if stage.failure and search.begun() and not (kept := search.kept).trajectory.failure:
            reached, count = kept.trajectory.reached, len(kept.fields)
            if reached is not None:
                stage.failure += f" The flow had reached kappa = {reached:.6g} on {count} fields."

    def evaluate(self) -> None:
        """The functional on the collocation and test fields, at the scales that were reached."""
        if not self._search.begun():
            return
        with self._stage("evaluate"):
            problem, solution = self._problem, self._search.kept
            equation, (sampler, tester) = problem.equation, problem.scheme.samplers
            test = sampler.held_out(equation, problem.rng("held_out"), solution.fields)
            self._held_out = test
            if tester:
                test = tester.draw(equation, problem.rng("test"), tester.count(equation))
                self._held_out = np.vstack([self._held_out, test[:_EXAMINED]])
            self.datasets = solution.datasets(test)

    def examine(self) -> None:
        """The observables, and the run's estimates of its own errors."""
        if self._stage.failure:
            return
        with self._stage("checks"), signals.interruptible():
            self.datasets |= in_group("observables", self._search.kept.observables)
            self._note(diagnose(self._search, self._held_out, self._origin.given))

    def differentiate(self) -> None:
        """The results that need flows at nearby parameters."""
        equation = self._problem.equation
        if not self._by_key and "derivative.order" in self._origin.given:
            self._note(Findings(warnings=["derivative.order has no effect without derivative.by."]))
        if self._stage.failure or not (self._by_key or equation.derived_names):
            return
        with self._stage("derivatives"), signals.interruptible():
            neighbours = neighbours_of(self._search, self._config)
            if key := self._by_key:
                known = self._findings
                self._note(derivatives_by(key, self._order, self._search, neighbours, known))
            if equation.derived_names:
                self._note(derived_findings(self._search, neighbours))

    def compare(self) -> None:
        if self._stage.failure:
            return
        problem = self._problem
        fields = {name: self.datasets[f"{name}/fields"] for name in ("collocation", "test")}
        request = references.Request(
            problem.equation, problem.flow.scales, fields, problem.rng("reference"),
            self._settings.monte_carlo_sweeps, problem.constant,
        )  # fmt: skip
        with self._stage("references"), signals.interruptible():
            for name in problem.references:
                self._comparison.add(name, request, self.datasets)
        self._note(Findings(self._comparison.datasets, warnings=self._comparison.warnings()))

    def weigh_truncation(self) -> None:
        if self._stage.failure:
            return
        with self._stage("truncation"), signals.interruptible():
            exact, wanted = self._comparison.exact, self._settings.estimate_truncation
            self._note(self._problem.scheme.weigh_truncation(self._search, exact, wanted))

    def metrics(self) -> dict[str, Any]:
        """The content of `metrics.json`."""
        problem, comparison, failure = self._problem, self._comparison, self._stage.failure
        optional = {"message": failure, "error": comparison.exact}
        return {
            "status": "failed" if failure else "ok",
            **problem.description(),
            "scheme": {"name": problem.scheme.name, "description": problem.scheme.description}
            | ({} if problem.equation.uses_regulator else {"regulator": False}),
            "observables": observables.for_metrics(self.datasets),
            **{key: value for key, value in optional.items() if value},
            "kind": problem.equation.kind,
            "references": comparison.errors,
            "lpa_error": comparison.lpa_error(),
            "estimate": self._findings.estimates,
            **self._findings.metrics,
            "warnings": self._findings.warnings,
            "seconds": self._stage.seconds | {"total": time.time() - self._started},
            **self._origin._asdict(),
        }

    def _note(self, findings: Findings) -> None:
        self._findings += findings
        self.datasets |= findings.datasets
