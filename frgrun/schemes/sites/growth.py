"""The sequence of solutions of a `LatticeFlow`.

Rough ones come first, until the fields that they lead to stop changing. Then the basis grows, and
the number of fields with it, until the residual on held-out fields stops falling. A symmetry is
kept only as long as each solution shows that the rate has it.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from frgrun.engine.problem import Problem
from frgrun.engine.solution import Solution
from frgrun.equations.base import LatticeFlow
from frgrun.equations.base.on_sites import GROWTH_RATE
from frgrun.kernels import Cluster, Patch
from frgrun.kernels.symmetry import possible_symmetries
from frgrun.schemes.sites import faults
from frgrun.schemes.sites.fields import FieldSupply
from frgrun.schemes.sites.learning import ClusterLearner, Evidence, Learner, PatchLearner
from frgrun.schemes.sites.misfit import beside, effect, least_variation, variation, weighted
from frgrun.schemes.sites.one_site import OneSite
from frgrun.schemes.sites.path import Path, surrogate_of
from frgrun.schemes.sites.surrogate import (
    FIELDS_PER_FEATURE,
    SINGLE_PRECISION,
    FlowSurrogate,
    SharedAnchors,
)
from frgrun.schemes.sites.symmetries import rates_on, symmetries_of

_PILOTS, _SAME_WIDTH = 6, 1.25
"""At most so many rough solutions, until the fields' width changes by less than this factor."""
_FEWEST_FIELDS = 300
_GROWTH, _FIRST_SIZE, _LEAST_GROWTH = 2.6, 45, 1.2
"""The basis may grow by the first factor at a time, and at least to the size. If the fields allow
less than the last factor, it is done."""
_STALLED, _LARGE = 0.8, 80
"""A residual has stopped falling if it keeps this part. That ends the growth of a large basis, and
of a small one the second time in a row."""
_ENOUGH, _EXACT = 7e-3, 2e-6
"""A large basis stops growing once its misfit is below the first part of `tolerance.values`. A
small one costs little, and goes on to the second misfit, which is the integrator's."""
_PER_GROWTH_RATE = 100.0
"""A growth rate is about so much more accurate than the values."""
_MOST_FAILURES, _FURTHER = 3, 1.2
"""So many ever larger bases may fail in a row. A smaller one is preferred if it gets so much
further."""
_AS_WELL = 10.0
"""A basis serves a neighbour if the misfit of the change is at most this multiple of its own."""
_EARLY_SHARE = 0.003
"""The weight of the whole flow's residual in choosing features, beside that of the last scale's
error. A stored run is asked for earlier scales too."""
_RUNS_AWAY = (
    "The fields on which the solution depends lie ever further out, since the rate's drift drives "
    "them away. The functional may then be infinite, and the results wrong by more than their "
    "errors say. Check the sign of the terms in the gradient."
)


class Ending(Enum):
    """Why the basis stopped growing."""

    ENOUGH = auto()
    STALLED = auto()
    OUT_OF_FIELDS = auto()
    UNSTABLE = auto()


@dataclass
class Level:
    """One solution, and what the held-out fields show of it."""

    solution: Solution
    path: Path
    misfit: float
    """The typical effect of the residual on F, as a part of F's variation between fields."""

    @property
    def surrogate(self) -> FlowSurrogate:
        return surrogate_of(self.solution)


class Growth:
    def __init__(self, problem: Problem[LatticeFlow], most_fields: int) -> None:
        self._problem, self.equation, self.most_fields = problem, problem.equation, most_fields
        self.symmetries = possible_symmetries(self.equation.lattice)
        self._size, self._is_wary = 0.0, False
        self.supply = FieldSupply(problem)
        self.levels: list[Level] = []
        """Those that got through, each better than the one before."""
        self.rival: Level | None = None
        """Another that got through: the largest if that is not the best, or else the one before."""
        self.ending, self.lacks_reach = Ending.STALLED, False
        """See `Learner` for the second."""
        self.doubts: list[str] = []

    def solutions(self, finished: list[Solution]) -> Iterator[Solution]:
        """As `GridSequence.grids`. In the end `finished` holds those of the `levels`."""
        yield from self._pilots()
        finished.clear()
        learner = self._learner(self._problem.kernel, self.supply.fields(self._count(0)))
        failures = stalls = 0
        while True:
            yield (solution := self._posed(learner, self._count(learner.size)))
            twins = self._twins(solution)
            if self._drop_broken_symmetries(learner, solution, *twins):
                self.levels, self.rival = [], None
                finished.clear()
                continue
            level = Level(solution, path := Path.of(solution), self._misfit(solution, path, twins))
            if solution.trajectory.failure:
                failures += 1
                is_needless = self.levels and learner.size > _LARGE
                self.ending = Ending.UNSTABLE
                if failures == _MOST_FAILURES or len(path.scales) < 2 or is_needless:
                    return
            else:
                failures, self.ending = 0, Ending.STALLED
                stalls = stalls + 1 if self._keep(level, finished) else 0
                is_large = learner.size > _LARGE
                if level.misfit <= (self._enough if is_large else _EXACT):
                    self.ending = Ending.ENOUGH
                    return
                if stalls > 1 or (stalls and is_large):
                    return
            if not self._grow(learner, level, twins):
                return

    def suits(self, grid: Solution, neighbour: Solution) -> bool:
        """Whether the change to a neighbour is resolved about as well as the functional. It is not
        if the parameter switches on a kind of term that the basis had no use for."""
        if self._problem.nearby:
            return True
        level = next(each for each in self.levels if each.solution is grid)
        misfit = self._misfit(grid, level.path, [neighbour])
        return misfit <= max(_AS_WELL * level.misfit, _AS_WELL * self._enough)

    def _pilots(self) -> Iterator[Solution]:
        """Their fields are those of the solution before, and at first those of the start. If the
        lowest wells lie elsewhere, or a pilot fails, the fields in those wells take over."""
        supply, widths = self.supply, list[float]()
        fields = supply.fields(_FEWEST_FIELDS)
        supply.follow(unsolved := self._posed(self._learner(Cluster(), fields), len(fields)))
        faults.check_first_rate(unsolved)
        supply.fields(_FEWEST_FIELDS)
        wells = OneSite(self.equation, 0.0, supply.width).in_lowest_wells()
        if wells and wells.centre and supply.follows_process:
            supply.move_to(wells)
        for _ in range(_PILOTS):
            fields = supply.fields(min(_FEWEST_FIELDS, self.most_fields))
            widths.append(supply.width)
            if len(widths) > 1 and np.ptp(np.log(widths[-2:])) < np.log(_SAME_WIDTH):
                break
            faults.check_defined(self.equation, fields)
            solution = yield from self._rough(fields)
            if solution.trajectory.failure and wells and supply.follows_process:
                has_failed_there = supply.wells is wells
                supply.move_to(wells)
                if has_failed_there:
                    break
                widths.clear()
                continue
            if solution.trajectory.failure and not self._is_wary:
                # Where the drift points outwards, needless terms can grow from round-off.
                self._is_wary = True
                wary = yield from self._rough(fields)
                gets_further = _progress(wary) > _FURTHER * _progress(solution)
                self._is_wary = gets_further or not wary.trajectory.failure
                solution = wary if self._is_wary else solution
            supply.follow(solution)
            if not solution.trajectory.failure:
                self._size = least_variation(solution, Path.of(solution, with_course=False))
        else:
            is_widening = len(widths) > 1 and widths[-1] > _SAME_WIDTH * max(widths[:-1])
            self.doubts += [_RUNS_AWAY] * bool(is_widening)
        faults.check_smooth(self.equation, supply.fields(_FEWEST_FIELDS))

    def _rough(self, fields: np.ndarray) -> Generator[Solution, None, Solution]:
        """Returns the one whose basis has no more symmetry than the rate."""
        learner = self._learner(Cluster(), fields)
        self._drop_broken_symmetries(learner, self._posed(learner, len(fields)))
        while True:
            yield (solution := self._posed(learner, len(fields)))
            if not self._drop_broken_symmetries(learner, solution):
                return solution

    def _learner(self, kernel: object, fields: np.ndarray) -> Learner:
        if isinstance(kernel, Patch):
            return PatchLearner(self.equation, fields, self.symmetries, kernel)
        assert isinstance(kernel, Cluster)
        return ClusterLearner(self.equation, fields, self.symmetries, kernel, self._is_wary)

    def _count(self, size: int) -> int:
        """The number of fields for a basis of this size."""
        if self.supply.is_fixed:
            return self.most_fields
        return min(max(_FEWEST_FIELDS, FIELDS_PER_FEATURE * size), self.most_fields)

    def _posed(self, learner: Learner, count: int) -> Solution:
        fields = self.supply.fields(count)
        start = np.nan_to_num(self.equation.initial_at(fields, 0), posinf=0.0, neginf=0.0)
        more = {
            "start_unit": start.std() or np.abs(start).max() or 1.0,
            "size": self._size or start.std() or 1.0,
            "has_both_signs": float(any(each.flip < 0 for each in self.symmetries)),
            "is_precise": float(self._problem.solver.atol < SINGLE_PRECISION),
        }
        anchors = SharedAnchors(learner.anchors | {k: np.array(v) for k, v in more.items()})
        solution = Solution(self._problem, fields, anchors)
        if not self._size:  # Nothing is solved yet, so the first rate must tell.
            with np.errstate(all="ignore"):
                first = rates_on(solution, self.equation.paced(3), None, fields)
            change = np.nan_to_num(first.std(axis=1), posinf=0.0).max() * np.ptp(
                self.equation.scales
            )
            anchors["size"] = np.array(start.std() or change / 30 or 1.0)
        return solution

    def _twins(self, solution: Solution) -> list[Solution]:
        """Those of the nearby equations that the basis must serve too."""
        if solution.trajectory.failure:
            return []
        twins = (solution.twin(each) for each in self._problem.nearby)
        return [each for each in twins if not each.trajectory.failure]

    def _drop_broken_symmetries(self, learner: Learner, *solutions: Solution) -> bool:
        """Whether the rate, or the start, lacks one that the basis has."""
        kept = self.symmetries
        for solution in solutions:
            kept = symmetries_of(solution, kept)
        if len(kept) == len(self.symmetries):
            return False
        self.symmetries = kept
        learner.keep_only(kept)
        return True

    def _keep(self, level: Level, finished: list[Solution]) -> bool:
        """Keep the level if it is the best so far. Returns whether the residual has stalled."""
        best = self.levels[-1].misfit if self.levels else np.inf
        self.rival = level
        if level.misfit < best or not self.levels:
            self.rival = self.levels[-1] if self.levels else None
            self.levels.append(level)
            self._size = least_variation(level.solution, level.path)
        finished[:] = [each.solution for each in self.levels]
        return not level.misfit < _STALLED * best

    @property
    def _enough(self) -> float:
        tolerance = self._problem.tolerance
        least = min(tolerance["values"], tolerance["gradients"])
        if GROWTH_RATE.name in self.levels[-1].solution.observables:
            least = min(least, _PER_GROWTH_RATE * tolerance[GROWTH_RATE.name])
        return _ENOUGH * least

    def _grow(self, learner: Learner, level: Level, twins: list[Solution]) -> bool:
        """Whether the basis has gained anything."""
        before, allowed = learner.size, self.most_fields // self.supply.fields_per_feature
        most = min(max(_FIRST_SIZE, round(_GROWTH * before)), allowed)
        if most < _LEAST_GROWTH * before:
            self.ending = Ending.OUT_OF_FIELDS
        else:
            fields, surrogate = self.supply.fields(self._count(most)), level.surrogate
            shares = np.abs(np.gradient(level.path.scales)) * _EARLY_SHARE + level.path.memory()
            residuals = [weighted(level.path.residuals(surrogate, fields), shares)]
            residuals += [weighted(*beside(level.solution, twin, fields)) for twin in twins]
            sizes, design = np.abs(level.path.weights).max(axis=0), surrogate.design_of(fields)
            learner.grow(
                Evidence(fields, design, sizes, np.hstack(residuals), surrogate.nugget), most
            )
        self.lacks_reach = learner.lacks_reach
        return learner.size > before

    def _misfit(self, solution: Solution, path: Path, twins: list[Solution]) -> float:
        fields = self.supply.held_out
        own = path.residuals(surrogate_of(solution), fields), path.memory()
        effects = [effect(*each) for each in (own, *(beside(solution, t, fields) for t in twins))]
        return max(effects) / variation(solution, path)


def _progress(solution: Solution) -> float:
    first = solution.problem.flow.kappa_uv
    return abs((solution.trajectory.reached or first) - first)
