"""The steps of a run. They gather what is known so far, so that any ending can be written down."""

import time
from typing import Any

import numpy as np

from frgrun import autodiff
from frgrun.checks import references, truncation
from frgrun.checks.comparison import Comparison
from frgrun.checks.diagnostics import Diagnosis, diagnose
from frgrun.checks.verdict import Verdict
from frgrun.config.build import Settings
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.results import observables
from frgrun.runs import signals
from frgrun.runs.origin import Origin
from frgrun.runs.progress import progress_bar
from frgrun.runs.stages import Stages
from frgrun.runs.stored_flow import SECOND_GRID, second_grid_datasets

_EXAMINED = 200
"""How many of the test fields join the held-out ones on which the residual is taken."""


class Steps:
    """After a failure, each step but `evaluate` does nothing."""

    def __init__(
        self, problem: Problem, settings: Settings, origin: Origin, started: float
    ) -> None:
        self._problem, self._settings, self._origin = problem, settings, origin
        self._started, self._stage = started, Stages()
        self._search, self._comparison = Search(problem), Comparison(problem)
        self._diagnosis, self._verdict = Diagnosis(), Verdict()
        self.datasets: dict[str, np.ndarray] = {"kappa": np.empty(0)}

    def solve(self, progress: bool) -> None:
        stage, search = self._stage, self._search
        self._problem.form.start_up()
        stage.seconds["startup"], compiled = time.time() - self._started, autodiff.compile_seconds()
        with stage("solve"), progress_bar(progress) as bar, signals.interruptible(search.begun):
            stage.failure = search.solve(bar).trajectory.failure
        stage.seconds["compile"] = autodiff.compile_seconds() - compiled
        flowed = search.begun() and not self._problem.equation.is_stationary
        if stage.failure and flowed and not (kept := search.kept).trajectory.failure:
            reached, count = kept.trajectory.reached, len(kept.fields)
            stage.failure += f" The flow had reached kappa = {reached:.6g} on {count} fields."

    def evaluate(self) -> None:
        """The functional on the collocation and test fields, at the scales that were reached."""
        if not self._search.begun():
            return
        with self._stage("evaluate"):
            problem, solution = self._search.guided, self._search.kept
            equation, rng = problem.equation, problem.rng("held_out")
            self._held_out = test = problem.sampler.held_out(equation, rng, solution.fields)
            if problem.test:
                test = problem.test.draw(
                    equation, problem.rng("test"), problem.test.count(equation)
                )
                self._held_out = np.vstack([self._held_out, test[:_EXAMINED]])
            self.datasets = solution.datasets(test)

    def examine(self) -> None:
        """The observables, and the run's estimates of its own errors."""
        if self._stage.failure:
            return
        with self._stage("checks"), signals.interruptible():
            self._add("observables", self._search.kept.observables)
            self._add("step", self._search.kept.step)
            self._diagnosis = diagnose(self._search, self._held_out, self._origin.given)
            self._add("diagnostics", self._diagnosis.datasets)
            self._add("observables", self._diagnosis.by_source)
            if budget := self._diagnosis.budget:
                self._add(SECOND_GRID, second_grid_datasets(budget, self._search.kept))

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
        self.datasets |= self._comparison.datasets

    def weigh_truncation(self) -> None:
        if self._stage.failure or not (budget := self._diagnosis.budget):
            return
        with self._stage("truncation"), signals.interruptible():
            exact, wanted = self._comparison.exact, self._settings.estimate_truncation
            self._verdict = truncation.weigh(self._problem, budget.judge, exact, wanted)
            self._add("observables", self._verdict.datasets)

    def metrics(self) -> dict[str, Any]:
        """The content of `metrics.json`."""
        problem, comparison, failure = self._problem, self._comparison, self._stage.failure
        optional = {"message": failure, "error": comparison.exact}
        return {
            "status": "failed" if failure else "ok",
            **problem.description(),
            "observables": observables.for_metrics(self.datasets),
            **{key: value for key, value in optional.items() if value},
            "kind": problem.equation.kind,
            "references": comparison.errors,
            "lpa_error": comparison.lpa_error(),
            "estimate": self._diagnosis.estimates,
            **self._diagnosis.metrics,
            **self._verdict.metrics,
            "warnings": self._diagnosis.warnings + comparison.warnings() + self._verdict.warnings,
            "seconds": self._stage.seconds | {"total": time.time() - self._started},
            **self._origin._asdict(),
        }

    def _add(self, group: str, datasets: dict[str, np.ndarray]) -> None:
        self.datasets |= {f"{group}/{name}": array for name, array in datasets.items()}
