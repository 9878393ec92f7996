"""The one sequence of steps from a config to a `Record`. It touches no file.

The command line, sweeps, `tune` and Python all solve through it. The steps gather what is known so
far, so that a run has a record however it ends.
"""

import time
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from frgrun import autodiff
from frgrun.checks import references
from frgrun.checks.budget import by_entry
from frgrun.checks.comparison import Comparison
from frgrun.checks.diagnostics import diagnose
from frgrun.config.build import as_used, build
from frgrun.config.instances import storable
from frgrun.config.varied import Config, changed
from frgrun.engine.findings import Findings, in_group
from frgrun.engine.problem import Problem
from frgrun.engine.scheme import scheme_of
from frgrun.engine.search import Search
from frgrun.errors import FlowError
from frgrun.numerics.threads import one_thread
from frgrun.results import observables
from frgrun.results.declared import Declarations
from frgrun.results.joined import joined
from frgrun.results.observed import Observed
from frgrun.results.record import SOLVED_AT, Record
from frgrun.runs import signals
from frgrun.runs.derivatives import derivatives_by, neighbours_of, state_of, thermodynamic_findings
from frgrun.runs.origin import Origin
from frgrun.runs.stages import Stages
from frgrun.runs.stationary import MeanFields, Settled
from frgrun.runs.varied_key import VariedKey

_SOURCES = "equation.sources"
_EXAMINED = 200
"""How many of the test fields join the held-out ones on which the residual is taken."""


def solved(config: Config, origin: Origin, progress: bool = False) -> Record:
    """The run, whether it succeeded or failed. A bad config raises."""
    return Steps(config, origin, progress=progress).run()


class Steps:
    """Making it builds the problem, and refuses a bad config. Then call `run` or `trial`, once.

    Foreign pieces need `trust`. The total time counts from `started`, a `time.time()`.
    """

    def __init__(
        self,
        config: Config,
        origin: Origin,
        *,
        trust: bool = True,
        progress: bool = False,
        started: float | None = None,
    ) -> None:
        self._origin, self._started = origin, started or time.time()
        problem, self.settings = build(config, trust)
        self.config = as_used(config, problem)
        """With what frgrun chose. Unlike the record's, it still holds a user's objects."""
        wanted, self._by_key = self.settings.wanted_derivative, None
        if wanted.by:
            self._by_key = VariedKey(wanted.by, self.config, problem, origin.given, "derivative.by")
        self._state = state_of(self.config, problem)
        self._mean_fields = MeanFields(self.config, problem, self.settings.wanted_stationary)
        self._settled: Settled | None = None
        self._parts: list[Steps] = []
        """With mean fields, each source has a flow of its own, and so its own steps."""
        if self._mean_fields.fields and len(sources := problem.equation.source) > 1:
            each = (changed(self.config, {_SOURCES: [source]}) for source in sources.tolist())
            options: dict[str, Any] = {"progress": progress, "started": self._started}
            self._parts = [Steps(config, origin, trust=trust, **options) for config in each]
        self._order, self._stage = wanted.order, Stages(progress)
        self._search, self._comparison = Search(problem), Comparison(problem)
        self._findings = Findings()
        self._datasets: dict[str, np.ndarray] = {"kappa": np.empty(0)}
        self._declared()  # A unit for an unknown name is refused here.

    @property
    def problem(self) -> Problem:
        """With what its solutions have taught."""
        return self._parts[0].problem if self._parts else self._search.problem

    @property
    def cause(self) -> BaseException | None:
        """The exception that ended the run, if one did."""
        return next(filter(None, (each._stage.cause for each in (self, *self._parts))), None)

    def run(self) -> Record:
        """Every step. After a failure, only what has been reached is evaluated."""
        if self._parts:
            return self._by_source(Steps.run)
        with one_thread():
            self._solve(will_differentiate=True)
            self._evaluate()
            for step in (self._examine, self._differentiate, self._compare, self._weigh_truncation):
                if not self._stage.failure:
                    step()
        return self._record()

    def trial(self, names: Collection[str]) -> Record:
        """Only the steps that the results of these `names` need, for a search that tries many
        problems. Errors are the changes between the last two grids. A failure is raised."""
        if self._parts:
            return self._by_source(lambda part: part.trial(names))
        orders = range(1, self._order + 1) if self._by_key else ()
        derivatives = tuple(f"d{order}_" for order in orders)
        thermal = [each.name for each in self._state.matter.results()] if self._state else []
        needs_neighbours = any(name in thermal or name.startswith(derivatives) for name in names)
        with one_thread():
            self._solve(needs_neighbours)
            if not self._stage.failure:
                observed, changes = self._search.kept.observables, self._search.changes or {}
                self._note(by_entry({k: changes.get(k, 0.0) for k in observed.results}, observed))
                self._add_errors_of_mean_fields()
            if needs_neighbours and not self._stage.failure:
                self._differentiate()
        if isinstance(self.cause, KeyboardInterrupt):
            raise self.cause
        if self._stage.failure:
            raise FlowError(self._stage.failure) from self.cause
        return self._record()

    def _by_source(self, solve: Callable[["Steps"], Record]) -> Record:
        """The parts in turn. One that fails ends the run, which keeps the results before it."""
        records: list[Record] = []
        for part in self._parts:
            record, source = solve(part), part.config["equation"]["sources"]
            record.config = storable(self.config)
            record.metrics[SOLVED_AT] = record.metrics.get(SOLVED_AT, {}) | {_SOURCES: source}
            if not record.ok:
                message = f"At the source {source[0]}: {record.metrics['message']}"
                record = joined(records) if records else record
                record.metrics |= {"status": "failed", "message": message}
                return record
            records.append(record)
        return joined(records)

    @property
    def _observed(self) -> Observed:
        return self._settled.observed if self._settled else self._search.kept.observables

    def _solve(self, will_differentiate: bool) -> None:
        """Choose fields, condition the surrogate on them, integrate, and read off the results."""
        goes_high = self._state or (self._by_key and self._order > 2)
        spare_grids = 1 if will_differentiate and goes_high else 0
        stage, search = self._stage, Search(self.problem, spare_grids)
        self._search = search
        self.problem.scheme.start_up()
        stage.seconds["startup"], compiled = time.time() - self._started, autodiff.compile_seconds()
        with stage("solve"), signals.interruptible(search.begun):
            if self._mean_fields.fields:
                self._settled = self._mean_fields.settle(spare_grids)
                self._search = self._settled.search
                self._comparison = Comparison(self.problem)
                self._note(self._settled.entries())
            else:
                stage.failure = search.solve().trajectory.failure
            if not stage.failure:
                self._observed.check_shapes()
                self._datasets |= in_group("observables", self._observed)
        stage.seconds["compile"] = autodiff.compile_seconds() - compiled
        if stage.failure and search.begun() and not (kept := search.kept).trajectory.failure:
            reached, count = kept.trajectory.reached, len(kept.fields)
            is_cut_short = isinstance(stage.cause, KeyboardInterrupt)
            if reached is not None and (
                is_cut_short or not any(kept is each for each in search.finished)
            ):
                place = f"{self.problem.equation.scale_name} = {reached:.6g}"
                stage.failure += f" The flow had reached {place} on {count} fields."

    def _evaluate(self) -> None:
        """The functional on the collocation and test fields, at the scales that were reached."""
        if not self._search.begun():
            return
        with self._stage("evaluate"):
            problem, solution = self.problem, self._search.kept
            equation, (sampler, tester) = problem.equation, problem.scheme.samplers
            test = sampler.held_out(equation, problem.rng("held_out"), solution.fields)
            self._held_out = test
            if tester:
                test = tester.draw(equation, problem.rng("test"), tester.count(equation))
                self._held_out = np.vstack([self._held_out, test[:_EXAMINED]])
            self._datasets |= solution.datasets(test)

    def _examine(self) -> None:
        """The run's estimates of its own errors."""
        with self._stage("checks"), signals.interruptible():
            self._note(diagnose(self._search, self._held_out, self._origin.given))
            self._add_errors_of_mean_fields()

    def _add_errors_of_mean_fields(self) -> None:
        if self._settled:
            self._note(self._settled.added_errors(self._findings))

    def _differentiate(self) -> None:
        """The results that need flows at nearby parameters."""
        if not self._by_key and "derivative.order" in self._origin.given:
            self._note(Findings(warnings=["derivative.order has no effect without derivative.by."]))
        if not (self._by_key or self._state):
            return
        with self._stage("derivatives"), signals.interruptible():
            settled, observed, tolerance = self._settled, self._observed, self.problem.tolerance
            nearby = settled.neighbours() if settled else neighbours_of(self._search, self.config)
            if key := self._by_key:
                nearby.reads_spectra = True
                self._note(derivatives_by(key, self._order, observed, nearby, self._findings))
                nearby.reads_spectra = False
            if self._state:
                self._note(thermodynamic_findings(self._state, observed, nearby, tolerance))

    def _compare(self) -> None:
        problem = self.problem
        fields = {name: self._datasets[f"{name}/fields"] for name in ("collocation", "test")}
        request = references.Request(
            problem.equation, problem.flow.scales, fields, problem.rng("reference"),
            self.settings.monte_carlo_sweeps, problem.constant,
        )  # fmt: skip
        with self._stage("references"), signals.interruptible():
            for name in problem.references:
                self._comparison.add(name, request, self._datasets)
        self._note(Findings(self._comparison.datasets, warnings=self._comparison.warnings()))

    def _weigh_truncation(self) -> None:
        with self._stage("truncation"), signals.interruptible():
            exact, wanted = self._comparison.exact, self.settings.estimate_truncation
            self._note(scheme_of(self.problem).weigh_truncation(self._search, exact, wanted))

    def _note(self, findings: Findings) -> None:
        self._findings += findings
        self._datasets |= findings.datasets

    def _declared(self) -> Declarations:
        return self.problem.declared.with_units(self.settings.units)

    def _record(self) -> Record:
        record = Record(self._datasets, storable(self.config), self._metrics())
        record.metrics |= observables.for_metrics(record)
        record.metrics["declared"] = record.metrics.pop("declared")  # Readers want it last.
        return record

    def _metrics(self) -> dict[str, Any]:
        """The content of `metrics.json`."""
        problem, comparison, stage = self.problem, self._comparison, self._stage
        optional = {
            "message": stage.failure,
            "stopped_in": stage.stopped_in,
            "error": comparison.exact,
            "lessons": problem.equation.lessons.as_entry(),
        }
        description = problem.description()
        if self.settings.title:
            description["model"]["title"] = self.settings.title
        return {
            "status": "failed" if stage.failure else "ok",
            **description,
            "scheme": {"name": problem.scheme.name, "description": problem.scheme.description}
            | ({} if problem.equation.uses_regulator else {"regulator": False})
            | ({} if (scale := problem.equation.scale_name) == "kappa" else {"scale": scale}),
            "observables": {},
            "uncertainties": {},
            **{key: value for key, value in optional.items() if value},
            "kind": problem.equation.kind,
            "references": comparison.errors,
            "lpa_error": comparison.lpa_error(),
            "estimate": self._findings.estimates,
            **self._findings.metrics,
            "warnings": self._findings.warnings,
            "seconds": stage.seconds | {"total": time.time() - self._started},
            **self._origin._asdict(),
            "declared": self._declared().as_entry(),
        }
