"""The function that `tune` finds a root of: one trial run for each choice of the tuned keys.

A trial costs a whole flow. So each is cached, and reported at once.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from frgrun.config.varied import Config
from frgrun.errors import ConfigError, FlowError, FrgrunError, suggestion
from frgrun.results import observables
from frgrun.results.declared import SOURCE
from frgrun.results.observables import Result
from frgrun.runs.origin import Origin
from frgrun.runs.steps import Steps
from frgrun.runs.tuning.goal import Goal, Target

_MET = 1e-5
"""A relative miss below this, or below twice the trial's own estimate, meets a target."""


class BadTarget(ConfigError):
    """A target that no trial can measure, which ends the tuning and not just one trial."""


@dataclass(frozen=True)
class Trial:
    """One run, and how far it is from the targets."""

    shares: tuple[float, ...]
    """The position of each tuned key in its range, from 0 to 1."""
    values: dict[str, float]
    """The tuned keys' values, by name."""
    offsets: np.ndarray
    """Each observable less its target, or NaN if the run failed."""
    errors: np.ndarray
    """Each observable's change between the last two grids, or 0 if there was only one."""
    found: dict[str, float] = field(default_factory=dict)
    """The measured observables, by label."""
    probe: Any = None
    """In a search for a special point, the result from which the offsets come."""
    failure: str = ""

    @property
    def is_clear(self) -> bool:
        """Whether the first offset exceeds its error, so that its sign can be trusted."""
        return bool(abs(self.offsets[0]) > self.errors[0])

    def text(self) -> str:
        values, found = (
            ", ".join(f"{name} = {value:.9g}" for name, value in part.items())
            for part in (self.values, self.found)
        )
        return f"{values} {f'fails. {self.failure}' if self.failure else f'gives {found}'}"


class Trials:
    """Call it with a `Trial`'s shares to get that trial. `config_at` gives its config.

    `level` is the level of refinement in a search for a special point. Trials of different levels
    are kept apart. `on_trial` hears of each new trial, with the `rows` of all so far.
    """

    def __init__(
        self,
        goal: Goal,
        config_at: Callable[[dict[str, float]], Config],
        on_trial: Callable[[Trial, list[dict[str, Any]]], None],
    ) -> None:
        self.goal, self.config_at, self._on_trial = goal, config_at, on_trial
        self.level, self.rows = 0, list[dict[str, Any]]()
        self._cache: dict[tuple[int, tuple[float, ...]], Trial] = {}

    def __call__(self, shares: Sequence[float]) -> Trial:
        if (key := (self.level, tuple(map(float, shares)))) not in self._cache:
            start = time.perf_counter()
            trial = self._cache[key] = self._make(key[1])
            seconds = round(time.perf_counter() - start, 3)
            outcome = {"seconds": seconds, "failure": trial.failure}
            self.rows.append(trial.values | trial.found | outcome)
            self._on_trial(trial, self.rows)
        return self._cache[key]

    @property
    def finished(self) -> list[Trial]:
        """The trials of the present level that did not fail."""
        return [t for (level, _), t in self._cache.items() if level == self.level and not t.failure]

    def between(self, ends: tuple[Trial, Trial]) -> list[Trial]:
        """The finished trials from one end of a bracket to the other."""
        low, high = (end.shares for end in ends)
        return [trial for trial in self.finished if low <= trial.shares <= high]

    @property
    def sizes(self) -> np.ndarray:
        """What misses are relative to: each target, or if that is 0 the largest value seen."""
        wanted = np.abs([target.value for target in self.goal.targets] or [0.0])
        seen = np.abs([0 * wanted, *(trial.offsets for trial in self.finished)]).max(axis=0)
        return np.where(wanted > 0, wanted, seen + 1e-300)

    def misses(self, trial: Trial) -> np.ndarray:
        """The trial's offsets, relative to `sizes`."""
        return trial.offsets / self.sizes

    def meets(self, trial: Trial) -> bool:
        allowed = np.maximum(_MET * self.sizes, 2 * trial.errors)
        return bool(np.all(np.abs(trial.offsets) <= allowed))

    def best(self, between: tuple[Trial, Trial] | None = None) -> Trial:
        """The trial with the least relative miss, among all or within a bracket."""
        if not self.finished:
            raise FlowError(f"Every trial failed. The last: {[*self._cache.values()][-1].text()}")
        among, sizes = self.between(between) if between else self.finished, self.sizes
        return min(among, key=lambda trial: float(np.linalg.norm(trial.offsets / sizes)))

    def _make(self, shares: tuple[float, ...]) -> Trial:
        values = self.goal.at(shares)
        try:
            return self._measured(shares, values)
        except BadTarget:
            raise
        except (FrgrunError, ArithmeticError, np.linalg.LinAlgError) as error:
            unknown = np.full(len(self.goal.targets or self.goal.ranges), np.nan)
            return Trial(shares, values, unknown, unknown, failure=str(error))

    def _measured(self, shares: tuple[float, ...], values: dict[str, float]) -> Trial:
        """A search for a special point measures something else."""
        targets, steps = self.goal.targets, Steps(self.config_at(values), Origin([], []))
        record = steps.trial([each.name for each in targets])
        results = observables.of(record).columns if record.observed.results else {}
        found = {each.label: _measure(results, each) for each in targets}
        offsets = np.array([found[each.label] - each.value for each in targets])
        errors = [each.pick(results[each.name].uncertainty) for each in targets]
        return Trial(shares, values, offsets, np.array(errors), found)


def _measure(results: dict[str, Result], target: Target) -> float:
    """The value of the target's observable among a run's results."""
    if target.name not in results:
        known = suggestion(target.name, results) if results else "It has none."
        raise BadTarget(f"--until {target.name} is not an observable of this equation. {known}")
    values = np.ravel(results[target.name].value)
    if (target.position or 0) >= len(values) or (target.position is None and len(values) > 1):
        axes = results[target.name].declared.axes
        points, fewer = f"points of {' and '.join(axes) or 'no axis'}", "Pick"
        if axes == (SOURCE,):
            points, fewer = "sources", "Give one equation.sources, or pick"
        raise BadTarget(
            f"--until {target.label}: it has a value for each of {len(values)} {points}. {fewer} "
            f"one as '{target.name}[0]={target.value:g}'."
        )
    if not np.isfinite(value := target.pick(values)):
        raise FlowError(f"{target.name} is {value}.")
    return value
