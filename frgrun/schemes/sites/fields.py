"""The fields of a `LatticeFlow`: drawn as they are needed, by the latest rough solution."""

from functools import cached_property

import numpy as np

from frgrun.engine.problem import Problem
from frgrun.engine.solution import Solution
from frgrun.equations.base import LatticeFlow
from frgrun.equations.base.on_sites import Motion
from frgrun.samplers import Visited
from frgrun.samplers.visited import Walk, deviation, in_wells
from frgrun.schemes.sites.one_site import OneSite
from frgrun.schemes.sites.path import surrogate_of
from frgrun.schemes.sites.surrogate import FIELDS_PER_FEATURE

_HELD_OUT, _ON_PATHS = 160, 160
"""The number of held-out fields, and of the `paths` from them."""
_PER_FEATURE_IN_A_FILE, _SEEDS = 4, 200


class FieldSupply:
    def __init__(self, problem: Problem[LatticeFlow]) -> None:
        self._sampler, self._equation = problem.sampler, problem.equation
        self._rng = problem.rng("collocation")
        self._file, self.follows_process = None, False
        if isinstance(sampler := self._sampler, Visited):
            self._file = sampler.from_file if sampler.fields else None
            self.follows_process = not (sampler.fields or sampler.bounds)
        self._walk: Walk | None = None
        self.wells: OneSite | None = None
        self._pool = self._nothing = np.empty((0, self._equation.lattice.n_modes))
        self._held: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether every solution takes all the fields of a file."""
        return self._file is not None

    @property
    def fields_per_feature(self) -> int:
        return _PER_FEATURE_IN_A_FILE if self.is_fixed else FIELDS_PER_FEATURE

    @property
    def width(self) -> float:
        return deviation(self._pool if self._file is None else self._file) or 1.0

    def follow(self, solution: Solution) -> None:
        """Let this solution guide the paths from now on."""
        seeds = self._in_wells(_SEEDS) if self.wells else None
        self._walk, self._held = Walk(self._equation, _Guide(solution), self._rng, seeds), None
        if self.follows_process:
            self._pool = self._nothing

    def move_to(self, wells: OneSite) -> None:
        """Draw fields in these wells until a solution is followed, and begin all paths there."""
        self.wells, self._walk, self._held = wells, None, None
        if self.follows_process:
            self._pool = self._nothing

    def fields(self, count: int) -> np.ndarray:
        """(field, site). A larger count gives the same fields, and more."""
        if self._file is not None:
            return self._file[:count]
        if count > len(self._pool):
            self._pool = np.vstack([self._pool, self._draw(count - len(self._pool))[0]])
        return self._pool[:count]

    @property
    def held_out(self) -> np.ndarray:
        return self._held_out()[0]

    @property
    def typical(self) -> np.ndarray:
        """Those of the held-out fields at which a user would want the last scale's functional. The
        others are extreme, or lie on the paths from these."""
        fields, is_typical = self._held_out()
        return np.asarray(fields[is_typical])

    @property
    def atypical(self) -> np.ndarray:
        fields, is_typical = self._held_out()
        return np.asarray(fields[~is_typical])

    @property
    def paths(self) -> np.ndarray | None:
        """(step, path, site): some from held-out fields back to the first scale, if the user chose
        the fields. Otherwise those cover their paths."""
        if self.follows_process or not self._walk:
            return None
        with np.errstate(all="ignore"):
            return self._walk.lap(self.held_out[:_ON_PATHS], is_heated=False)

    def settled(self, count: int) -> np.ndarray:
        """Fields at which the last scale's process settles; or, if it does not, held-out ones."""
        with np.errstate(all="ignore"):
            found = self._walk.stationary(count) if self._walk else None
        return self.held_out if found is None else found

    def _held_out(self) -> tuple[np.ndarray, np.ndarray]:
        self._held = self._held or self._draw(_HELD_OUT)
        return self._held

    def _draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        if self.follows_process and self.wells and not self._walk:
            return self._in_wells(count), np.ones(count, bool)
        if not (self._walk and self.follows_process):
            return self._sampler.draw(self._equation, self._rng, count), np.ones(count, bool)
        with np.errstate(all="ignore"):
            return self._walk.visited(count)

    def _in_wells(self, count: int) -> np.ndarray:
        assert self.wells and self.wells.potential is not None
        lattice, wells = self._equation.lattice, self.wells
        return in_wells(lattice, self._rng, count, wells.nodes, self.wells.potential)


class _Guide:
    """The motion by a rough solution; by the start, if that is not solved."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._surrogate = solution, surrogate_of(solution)

    def __call__(self, kappa: float, fields: np.ndarray) -> Motion:
        scales, weights = self._recorded
        nearest = weights[np.abs(scales - kappa).argmin()]
        if np.any(nearest):  # Beyond its fields, a rough solution could push paths anywhere.
            fields = np.clip(fields, *self._range)
        return self._surrogate.motion(
            float(self._surrogate.equation.inside(kappa)), fields, nearest
        )

    @cached_property
    def _range(self) -> tuple[float, float]:
        low, high = self._surrogate.covered
        return low - (high - low) / 4, high + (high - low) / 4

    @cached_property
    def _recorded(self) -> tuple[np.ndarray, np.ndarray]:
        surrogate, course = self._surrogate, self._solution.trajectory.course
        if not course:
            return np.zeros(1), np.zeros((1, surrogate.design_of(surrogate.fields).shape[1]))
        if self._solution.trajectory.failure:  # Its last steps were near a singularity.
            reached, direction = self._solution.trajectory.kappa[-1], surrogate.equation.direction
            course = [each for each in course if (each[0] - reached) * direction <= 0] or course[:1]
        scales, states = zip(*course)
        return np.array(scales), surrogate.weights(np.array(states).T).T
