"""One run, from a checked config to its folder: solve, examine, compare, write."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from frgrun import autodiff, budget, references, signals, truncation
from frgrun.config.build import Settings, as_used, build
from frgrun.diagnostics import against_exact, diagnose
from frgrun.engine import Solution
from frgrun.equations import Equation
from frgrun.equations.base import Theory
from frgrun.errors import FrgrunError
from frgrun.problem import Problem
from frgrun.progress import progress_bar
from frgrun.references.support import Unconverged
from frgrun.resolution import Search
from frgrun.results import metrics
from frgrun.results.folder import Folder, earlier_attempt
from frgrun.results.hdf5 import Record

log = logging.getLogger("frgrun")

_SHOWN = 50
"""How many fields of each ensemble are also stored in space, for figures."""


class Origin(NamedTuple):
    """Where a config came from."""

    overrides: list[str]
    config_dirs: list[str]


def execute(
    config: dict[str, Any],
    directory: Path,
    origin: Origin,
    *,
    trust: bool = True,
    progress: bool = False,
    started: float | None = None,
) -> dict[str, Any]:
    """Run `config` into `directory`, and return its metrics, whether it succeeded or failed.

    A bad config or folder raises before any work. The total time counts from `started`, a
    `time.time()`.
    """
    job = _Job(started or time.time())
    problem, settings = build(config, trust)
    config = as_used(config, problem)
    if (earlier := earlier_attempt(directory, config)) and earlier.ok:
        Folder(directory).write_metrics(earlier.metrics)
        return earlier.metrics
    overwrite = settings.overwrite or earlier is not None
    # More BLAS threads gain little at these sizes, and would make the numbers depend on the cores.
    with Folder.claim(directory, overwrite) as folder, threadpool_limits(1):
        log.info("Solving %s", type(problem.equation).__name__)
        job.warnings += _without_effect(problem, origin)
        job.work(problem, progress, settings)
        record = Record(job.datasets, config, job.metrics(problem, origin))
        folder.write_run(record)
        folder.write_metrics(record.metrics)
        if settings.plots and record.ok and not signals.received():
            from frgrun.results import figures  # Matplotlib takes a second to import.

            figures.draw_run(record, directory)
        record.metrics["seconds"]["total"] = time.time() - job.started
        folder.write_metrics(record.metrics)
        for warning in job.warnings:
            log.warning(warning)
        log.log(logging.ERROR if job.failure else logging.INFO, job.failure or "Finished")
    return record.metrics


class _Job:
    """What is known so far, so that any ending can be written down."""

    def __init__(self, started: float) -> None:
        self.started = started
        self.datasets: dict[str, np.ndarray] = {"kappa": np.empty(0)}
        self.seconds = {"solve": 0.0}
        self.estimates: dict[str, float] = {}
        self.truncation: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.failure: str | None = None

    def work(self, problem: Problem, progress: bool, settings: Settings) -> None:
        if isinstance(problem.equation, Equation):
            autodiff.start_up()
        self.seconds["startup"] = time.time() - self.started
        search, compiled = Search(problem), autodiff.compile_seconds()
        with (
            self._stage("solve"),
            progress_bar(progress) as bar,
            signals.interruptible(search.begun),
        ):
            self.failure = search.solve(bar).trajectory.failure
        self.seconds["compile"] = autodiff.compile_seconds() - compiled
        solution = search.latest
        if solution is None or not search.begun():
            return
        if self.failure and not solution.trajectory.failure:
            self.failure += (
                f" The flow had reached kappa = {solution.trajectory.reached:.6g} on "
                f"{len(solution.fields)} fields."
            )
        with self._stage("evaluate"):
            held_out, test = _ensembles(solution)
            self.datasets = _trajectory(solution, test)
        if self.failure:
            return
        with self._stage("checks"), signals.interruptible():
            self._add("observables", solution.observables)
            errors = budget.draw_up(search) if solution.observables else None
            diagnosis = diagnose(solution, held_out, errors)
            self._add("diagnostics", diagnosis.datasets)
            self.estimates = diagnosis.estimates
            self.warnings += diagnosis.warnings
        if self.failure:
            return
        fields = {"collocation": solution.fields, "test": test}
        request = references.Request(
            problem.equation, problem.flow.scales, fields, problem.rng("reference"),
            settings.monte_carlo_sweeps, problem.constant,
        )  # fmt: skip
        with self._stage("references"), signals.interruptible():
            for name in problem.references:
                try:
                    found = references.compute(name, request)
                except Unconverged as reason:
                    self.warnings.append(f"The reference {name} is left out, because {reason}.")
                    continue
                self._add(f"reference/{name}", found)
                bar = np.max(found.get("susceptibility_error", 0) / found.get("susceptibility", 1))
                if abs(bar) > 0.02:
                    self.warnings.append(
                        f"The reference {name} is itself uncertain, by up to {bar:.2g} of the "
                        "susceptibility. Differences from it need not be the run's."
                    )
        exact = metrics.against_exact(self.datasets, problem.equation.kind)
        self.warnings += against_exact(problem, exact)
        if errors and getattr(problem.equation, "approximation", None) and not self.failure:
            with self._stage("truncation"), signals.interruptible():
                wanted = settings.estimate_truncation
                self.truncation, doubts = truncation.weigh(solution, errors.judge, exact, wanted)
                self.warnings += doubts

    def metrics(self, problem: Problem, origin: Origin) -> dict[str, Any]:
        kind = problem.equation.kind
        against = metrics.against_references(self.datasets, kind)
        found: dict[str, Any] = {"status": "failed" if self.failure else "ok"}
        if self.failure:
            found["message"] = self.failure
        if exact := metrics.against_exact(self.datasets, kind):
            found["error"] = exact
        return found | {
            "kind": kind,
            "references": against,
            "lpa_error": metrics.lpa_against_exact(self.datasets, kind),
            "estimate": self.estimates,
            **self.truncation,
            "warnings": self.warnings,
            "seconds": self.seconds | {"total": time.time() - self.started},
            **origin._asdict(),
        }

    def _add(self, group: str, datasets: dict[str, np.ndarray]) -> None:
        self.datasets |= {f"{group}/{name}": array for name, array in datasets.items()}

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        """Time a stage, and turn whatever ends it early into the run's failure."""
        start = time.perf_counter()
        try:
            yield
        except KeyboardInterrupt as interrupt:
            self.failure = (
                f"Interrupted by {str(interrupt) or 'SIGINT'} during the stage '{name}'. "
                "To finish, run it again, with more time."
            )
        except FrgrunError as error:
            self.failure = str(error)
        except MemoryError:
            self.failure = "Out of memory. Lower sampler.n, flow.n_scales or the lattice's size."
        except Exception as error:
            log.exception("The stage '%s' raised", name)
            cause = str(error).partition("\n")[0]
            self.failure = (
                f"The stage '{name}' raised {type(error).__name__}: {cause} "
                "(traceback in frgrun.log). If a piece is your own, check its formula."
            )
        self.seconds[name] = time.perf_counter() - start


def _without_effect(problem: Problem, origin: Origin) -> list[str]:
    if not isinstance(equation := problem.equation, Theory):
        return []
    given = {override.lstrip("+").split("=")[0] for override in origin.overrides}
    return [
        f"equation.{name} has no effect: the potential {equation.bare.text} does not use it."
        for name in ("m2", "lam")
        if f"equation.{name}" in given and name not in equation.bare.names
    ]


def _ensembles(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The fields on which the residual is taken, and the test fields."""
    problem, equation = solution.problem, solution.problem.equation
    held_out = problem.sampler.held_out(equation, problem.rng("held_out"), solution.fields)
    if problem.test is None:
        return held_out, held_out
    test = problem.test.draw(equation, problem.rng("test"), problem.test.count(equation))
    return np.vstack([held_out, test[:200]]), test


def _trajectory(solution: Solution, test: np.ndarray) -> dict[str, np.ndarray]:
    surrogate, weights = solution.surrogate, solution.weights
    features = surrogate.equation.features
    datasets = {
        "kappa": solution.problem.flow.scales[: len(weights)],
        "features/eigenvalues": features.eigenvalues,
        "surrogate/weights": weights,
        **{f"surrogate/anchors/{name}": array for name, array in surrogate.anchors.items()},
    }
    for ensemble, fields in (("collocation", solution.fields), ("test", test)):
        datasets[f"{ensemble}/fields"] = fields
        datasets[f"{ensemble}/values"] = surrogate.values(fields, weights)
        if isinstance(surrogate.equation, Equation):
            datasets[f"{ensemble}/profiles"] = features.profiles(fields[:_SHOWN])
    if solution.projection:
        datasets["solver/theta"] = np.array(solution.projection.thetas[: len(weights)])
    return datasets
