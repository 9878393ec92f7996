"""Mean fields: the keys that are moved to where the pressure is stationary.

All flows of one stencil in these keys go in lockstep, so its differences are all but free of noise.
`Pressure` gives them to the search in `numerics/stationary_point.py`, and `Following` keeps the
keys stationary while others are varied for a derivative.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frgrun.engine.neighbours import Neighbours, Outcome
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.equations.base.derived import Changes
from frgrun.equations.base.mean_field import MeanField
from frgrun.errors import ConfigError
from frgrun.numerics.quadratic import Quadratic, offsets
from frgrun.numerics.stationary_point import Sample, Walk, walk
from frgrun.results.metrics import Datasets
from frgrun.results.observed import LEAST_SIZE, Observed

_ROUND_OFF = 4 * np.finfo(float).eps
SMALL = 1e-2
"""The error of a key is relative to at least this part of its size."""
_SAME = 1e-3
"""Two stationary points are one if they differ by less than this part of the keys' sizes."""
_SETTLED, _MOST_PASSES = 0.3, 7
"""Nearby points are solved again until no key has to move by more than this part of its step."""


def with_keys(found: Observed, fields: Sequence[MeanField], values: np.ndarray) -> Observed:
    """The observables at one source, with those keys that the equation does not report itself."""
    for each, value in zip(fields, values):
        if each.name not in found:
            least = {each.name + LEAST_SIZE: np.array([SMALL * each.size])}
            found = found | {each.name: np.array([value])} | least
    return found


def as_changes(fields: Sequence[MeanField], values: np.ndarray) -> Changes:
    return {each.key: float(value) for each, value in zip(fields, values)}


def sampled(outcomes: Sequence[Outcome], more: ArrayLike) -> tuple[np.ndarray, float]:
    """As a `Sample` gives it: the pressure, and then the numbers in `more`, for each outcome."""
    pressures = [each.equation.whole_pressure(each.found)[0] for each in outcomes]
    # The pressure can be small by cancellation.
    found = outcomes[0].found
    terms = found["pressure"], np.sum(found["source"] * found["magnetization"])
    noise = _ROUND_OFF * (sum(np.abs(terms[0])) + abs(terms[1]) + np.ptp(found.get("potential", 0)))
    return np.column_stack([pressures, more]), float(noise)


@dataclass
class Pressure:
    """A `Sample` of the pressure and the magnetization, on the coarser grid of some `neighbours`,
    with the further changes `beside`."""

    neighbours: Neighbours
    fields: Sequence[MeanField]
    beside: Changes

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, float] | None:
        changes = [{**self.beside, **as_changes(self.fields, each)} for each in points]
        if not (found := self.neighbours.outcomes(changes, "coarse", audited=changes[:1])):
            return None
        return sampled(found[0], [np.ravel(each.found["magnetization"]) for each in found[0]])


def walks(
    sample: Sample, fields: Sequence[MeanField], starts: np.ndarray, are_guessed: bool
) -> list[Walk]:
    """One from each of the `starts`. If those `are_guessed` by a user and none arrives, more follow
    from beyond where the first stalled."""
    sizes = np.array([each.size for each in fields])
    found = [walk(sample, start, sizes) for start in starts]
    if are_guessed and found[0].path and not any(each.has_arrived for each in found):
        found += [walk(sample, start, sizes) for start in found[0].further_starts()]
    return found


def distinct(found: Sequence[Walk]) -> list[Walk]:
    """One for each stationary point that was reached, with the highest pressure first."""
    kept: list[Walk] = []
    for each in filter(lambda each: each.has_arrived, found):
        if all(np.any(np.abs(each.end - other.end) > _SAME * each.sizes) for other in kept):
            kept.append(each)
    return sorted(kept, key=lambda each: -each.value)


def starts_of(*groups: Sequence[MeanField]) -> np.ndarray:
    """(start, key): each start of one group of keys with each of the others'."""
    columns = (np.broadcast_arrays(*(each.starts for each in group)) for group in groups if group)
    return np.array([np.concatenate(each) for each in product(*map(np.transpose, columns))])


class _Guess(NamedTuple):
    """Where the keys are stationary at one nearby point, and the steps of their stencil."""

    fields: Sequence[MeanField]
    values: np.ndarray
    steps: np.ndarray


class _Blend(NamedTuple):
    """The flows of one stencil, and the weights that give a result at its stationary point."""

    outcomes: list[Outcome]
    weights: np.ndarray

    def read(self, read: Callable[[Any, Datasets], np.ndarray]) -> np.ndarray:
        values = np.array([each.read(read) for each in self.outcomes])
        with np.errstate(invalid="ignore"):
            return np.asarray(values[0] + np.tensordot(self.weights[1:], values[1:] - values[0], 1))


class Following(Neighbours):
    """Neighbours at each of which the `fields` are stationary. `centre` is their model at the run
    itself, and `given` are those among them that the user has named."""

    short_steps = 0.5

    def __init__(
        self,
        search: Search,
        posed: Callable[[Changes], Problem],
        followed: Collection[str],
        fields: Sequence[MeanField],
        given: Sequence[MeanField],
        centre: Quadratic,
    ) -> None:
        super().__init__(search, posed, followed)
        self._own = _Guess(fields, centre.place(centre.newton), centre.steps)
        self._given, self._centre = given, centre
        self._far: dict[str, _Guess] = {}
        """For the points that were approached, by their `repr`."""

    @property
    def least_error(self) -> float:
        """A narrow stencil misplaces the keys a little."""
        return super().least_error + float(self._centre.roughness.max()) ** 2

    def approach(self, changes: Changes) -> bool:
        """A search of its own: from the starts that the equation has there, from the user's, and
        from the run's own values. It takes only a point of the run's kind, so that a stable state
        is not compared with an unstable one."""
        unknown = {each.key: None for each in self._own.fields if each not in self._given}
        try:
            own = self._posed({**changes, **unknown}).equation.mean_fields
        except ConfigError as error:
            self.failure = str(error)
            return False
        at_run = self._own.values[len(self._own.values) - len(self._given) :]
        given = [g._replace(starts=(v, *g.starts)) for g, v in zip(self._given, at_run.tolist())]
        fields, guess = [*own, *given], _Guess((), np.empty(0), np.empty(0))
        if fields:
            pressure = Pressure(self, fields, changes)
            found = walks(pressure, fields, starts_of(own, given), bool(given))
            for unstable in [each for each in distinct(found) if not self._is_alike(each)]:
                found += [walk(pressure, at, unstable.sizes) for at in unstable.starts_around()]
            if not (best := [each for each in distinct(found) if self._is_alike(each)]):
                if found[0].path:
                    self.failure = (
                        "No stationary point of the run's own kind was found there. Add a start "
                        "near it to stationary.also_from."
                    )
                return False
            guess = _Guess(fields, best[0].end, best[0].path[-1].steps)
        self._far[repr(changes)] = guess
        return True

    def _is_alike(self, found: Walk) -> bool:
        """Whether no more of the user's keys curve up, or down, than at the run."""
        there, here = (each.signature(len(self._given)) for each in (found.path[-1], self._centre))
        return bool(np.all(there <= here))

    def mean_fields_at(self, changes: Changes) -> Changes:
        guess = self._far[repr(changes)]
        return as_changes(guess.fields, guess.values)

    def _readable(self, points: Sequence[Changes], share_the_flow: bool) -> list[list[Any]]:
        """Newton's method for all points at once: on the coarse grid, and then on the run's."""
        guesses = self._first_guesses(points)
        found: list[list[_Blend]] = []
        for grid in ("coarse", "fine")[: len(self._grids)]:
            if not (settled := self._settled(points, guesses, grid)):
                return []
            blends, guesses = settled
            found.insert(0, blends)
        return found

    def _first_guesses(self, points: Sequence[Changes]) -> list[_Guess]:
        """For many points: a parabola through a few of them, which saves most of a pass."""
        guesses = [self._far.get(repr(each), self._own) for each in points]
        places = np.array([np.hstack([*filter(_is_given, each.values())]) for each in points])
        places = (places - places[0]) / (np.ptp(places, axis=0) + 1e-300)
        linear = np.column_stack([np.ones(len(places)), places])
        monomials = np.einsum("pi,pj->pij", linear, linear).reshape(len(places), -1)
        triangle, order = scipy.linalg.qr(monomials.T, mode="r", pivoting=True)
        few = order[: np.sum(np.abs(np.diag(triangle)) > 1e-8)]
        if 2 * len(few) > len(points):
            return guesses
        if not (solved := self._settled([points[k] for k in few], guesses[: len(few)], "coarse")):
            return guesses
        weights = np.linalg.lstsq(monomials[few], [each.values for each in solved[1]], 1e-9)[0]
        return [self._own._replace(values=values) for values in monomials @ weights]

    def _settled(
        self, points: Sequence[Changes], guesses: list[_Guess], grid: Any
    ) -> tuple[list[_Blend], list[_Guess]] | None:
        for _ in range(_MOST_PASSES):
            if not (passed := self._pass(points, guesses, grid)):
                return None
            blends, guesses, farthest = passed
            if farthest <= _SETTLED:
                return blends, guesses
        self.failure = "Their stationary point jumps or vanishes."
        return None

    def _pass(
        self, points: Sequence[Changes], guesses: Sequence[_Guess], grid: Any
    ) -> tuple[list[_Blend], list[_Guess], float] | None:
        """Also the better guesses, and the longest move in steps."""
        stencils = [each.values + offsets(len(each.fields), False) * each.steps for each in guesses]
        changes = [
            {**point, **as_changes(guess.fields, values)}
            for point, guess, stencil in zip(points, guesses, stencils)
            for values in stencil
        ]
        centres = [changes[k] for k in np.cumsum([0, *map(len, stencils[:-1])])]
        if not (solved := self.outcomes(changes, grid, audited=centres)):
            return None
        remaining, blends, better, farthest = iter(solved[0]), [], [], 0.0
        for guess, stencil in zip(guesses, stencils):
            outcomes = [
                Outcome(solution, with_keys(found, guess.fields, values))
                for values, (solution, found) in zip(stencil, remaining)
            ]
            weights = np.ones(1)
            if guess.fields:
                samples, noise = sampled(outcomes, np.eye(len(stencil)))
                if not np.isfinite(samples).all():
                    self.failure = "The pressure is undefined there."
                    return None
                model = Quadratic(guess.values, guess.steps, samples, noise)
                weights, guess = (
                    model.at(model.newton)[1:],
                    guess._replace(values=model.place(model.newton)),
                )
                farthest = max(farthest, float(np.abs(model.newton).max()))
            blends.append(_Blend(outcomes, weights))
            better.append(guess)
        return blends, better, farthest


def _is_given(value: Any) -> bool:
    return value is not None
