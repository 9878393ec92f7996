"""The trial runs of a search, each of which is kept as soon as it is made."""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from frgrun.engine import critical
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.errors import ConfigError, FlowError, FrgrunError, suggestion
from frgrun.results import metrics
from frgrun.results.folder import TRIALS, write_whole
from frgrun.results.tables import Table
from frgrun.runs import signals
from frgrun.runs.tuning.goal import Goal, Target

_MET = 1e-5
"""A relative miss below this, or below twice the trial's own estimate, meets a target."""


class BadTarget(ConfigError):
    """No trial can measure it."""


@dataclass(frozen=True)
class Trial:
    """`shares` place it in the ranges. If it failed, its `misses` are NaN."""

    shares: tuple[float, ...]
    values: dict[str, float]
    misses: np.ndarray
    found: dict[str, float] = field(default_factory=dict)
    met: bool = False
    failure: str = ""

    def text(self) -> str:
        values, found = (
            ", ".join(f"{name} = {value:.9g}" for name, value in part.items())
            for part in (self.values, self.found)
        )
        return f"{values} {f'fails. {self.failure}' if self.failure else f'gives {found}'}"


class Trials:
    """`level` is that of the search for a critical point."""

    def __init__(
        self, goal: Goal, posed: Callable[[dict[str, float]], Problem], directory: Path
    ) -> None:
        self.goal, self._posed, self._directory = goal, posed, directory
        self.level, self.rows = 0, list[dict[str, Any]]()
        self._made: dict[tuple[int, tuple[float, ...]], Trial] = {}

    def __call__(self, shares: Sequence[float]) -> Trial:
        if (key := (self.level, tuple(map(float, shares)))) not in self._made:
            start = time.perf_counter()
            with signals.interruptible():
                trial = self._made[key] = self._make(key[1])
            seconds = round(time.perf_counter() - start, 3)
            self.rows.append(trial.values | trial.found | {"seconds": seconds})
            self.rows[-1]["failure"] = trial.failure
            header = list(dict.fromkeys(name for row in self.rows for name in row))
            table = Table(header, [[row.get(name) for name in header] for row in self.rows])
            write_whole(self._directory / TRIALS, table.csv().encode())
            print(f"trial {len(self.rows)}: {trial.text()}", file=sys.stderr, flush=True)
        return self._made[key]

    @property
    def finished(self) -> list[Trial]:
        """Those of this level that did not fail."""
        return [t for (level, _), t in self._made.items() if level == self.level and not t.failure]

    def best(self) -> Trial:
        if not self.finished:
            raise FlowError(f"Every trial failed. The last: {[*self._made.values()][-1].text()}")
        return min(self.finished, key=lambda trial: float(np.linalg.norm(trial.misses)))

    def _make(self, shares: tuple[float, ...]) -> Trial:
        values, targets = self.goal.at(shares), self.goal.targets
        try:
            problem = self._posed(values)
            if not targets:
                distance = critical.distance(problem, self.level)
                return Trial(shares, values, np.array([distance]), {"distance": distance})
            solution = (search := Search(problem)).solve()
            if solution.trajectory.failure:
                raise FlowError(solution.trajectory.failure)
            found = {each.label: _measure(solution.observables, each) for each in targets}
        except BadTarget:
            raise
        except (FrgrunError, ArithmeticError, np.linalg.LinAlgError) as error:
            return Trial(shares, values, np.full(len(targets) or 1, np.nan), failure=str(error))
        misses = np.array([each.miss(found[each.label]) for each in targets])
        allowed = [max(_MET, 2 * (search.changes or {}).get(each.name, 0.0)) for each in targets]
        return Trial(shares, values, misses, found, bool(np.all(np.abs(misses) <= allowed)))


def _measure(observables: metrics.Datasets, target: Target) -> float:
    results = metrics.results(observables)
    if target.name not in results:
        known = suggestion(target.name, results) if results else "It has none."
        raise BadTarget(f"--until {target.name} is not an observable of this equation. {known}")
    values = np.ravel(results[target.name])
    if (target.position or 0) >= len(values) or (target.position is None and len(values) > 1):
        raise BadTarget(
            f"--until {target.label}: it has a value for each of {len(values)} sources. Give one "
            f"equation.sources, or pick one as '{target.name}[0]={target.value:g}'."
        )
    if not np.isfinite(value := float(values[target.position or 0])):
        raise FlowError(f"{target.name} is {value}.")
    return value
