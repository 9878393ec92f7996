"""The search over grids: solve on those that the scheme proposes, until two in a row agree.

If a solution shows that too much was assumed of the model, the search begins again without that.
"""

import copy
from collections.abc import Callable

import numpy as np

from frgrun.engine.audit import audit
from frgrun.engine.grids import GridSequence
from frgrun.engine.problem import Problem
from frgrun.engine.solution import Solution
from frgrun.equations.base.lessons import Lessons
from frgrun.loops.point import Unforeseen
from frgrun.results.observed import limit_errors

_BY_CHANCE = 0.01
"""If the second of two grids may be no better, they must agree to this part of the tolerance."""
_CONVINCING = 3
"""So many grids in a row show that an equation is at fault, or outweigh a finer one that fails."""
_EXTRA_GRIDS = 2
"""So many grids may follow once the observables have settled. A true jump would never settle."""
_BUDGET = 3.5e7
"""No finer grid is tried after this work, in steps times unknowns: about ten seconds' worth."""
_OVERHEAD = 150
"""A step costs as much as this many unknowns more."""
_NARROW_BAND, _BAND_POWER = 20, 1.3
"""In a wider band, an unknown costs this measured power of the width."""
MOST_REVISIONS = 7
"""So often may a search begin again. A minimum that runs away would widen the window for ever."""
_UNENDING = (
    "The flow keeps outgrowing what frgrun assumes of it: its wells leave each wider window, or U "
    "turns ever more concave. So the results may belong to the wrong well. If the minimum does not "
    "run away for good, set a large sampler.window; otherwise raise flow.kappa_ir."
)


class Search:
    def __init__(
        self,
        problem: Problem,
        spare_grids: int = 0,
        is_enough: Callable[["Search"], bool] = lambda search: False,
        effort: float = 1.0,
    ) -> None:
        """`spare_grids` follow once the observables have settled, for their higher derivatives. A
        search for a mere estimate may end sooner, after a grid at which it `is_enough`; and may get
        a smaller `effort`, as a part of the usual budget."""
        self._spare_grids, self._is_enough, self._budget = spare_grids, is_enough, effort * _BUDGET
        self._current: Solution | None = None
        self._begin(problem)

    def _begin(self, problem: Problem) -> None:
        self.problem = problem
        """With all that its solutions have taught so far."""
        self.finished: list[Solution] = []
        """The solutions that did not fail, from coarse to fine."""
        self.independent: Search | None = None
        """A second search, which the scheme makes if this one's grids cannot show its error."""
        self.doubts: list[str] = []
        """Warnings that a premise of its results may not hold."""
        self.work, self._faults, self._extra_grids, self._has_passed = 0.0, 0, 0, False

    @property
    def _sequence(self) -> GridSequence:
        assert isinstance(self.problem.scheme, GridSequence)
        return self.problem.scheme

    def solve(self) -> Solution:
        for revisions_left in range(MOST_REVISIONS, -1, -1):
            try:
                revised = self._try_grids(may_revise=revisions_left > 0)
            except Unforeseen as error:
                revised = self.problem.taught(Lessons(reads=frozenset([error.attribute])))
                if revised is self.problem or not revisions_left:
                    raise
            if revised is self.problem:
                break
            self._begin(revised)
        return self.kept

    def again(self, problem: Problem) -> "Search":
        """A new search that has been solved, for this problem with less assumed of it."""
        (other := Search(problem, self._spare_grids)).solve()
        return other

    def finest_alone(self) -> "Search":
        """This one as if it had solved only the grid that it keeps."""
        other = copy.copy(self)
        other._current, other.finished, other.independent = self.kept, [self.kept], None
        return other

    def _try_grids(self, may_revise: bool) -> Problem:
        """Returns the problem, revised if a solution has taught something. The grids between the
        first that gets through and the last are not checked."""
        problem = self.problem
        for solution in self._sequence.grids(self.finished):
            self._current, is_early = solution, not self.finished
            solution.solve()
            self.work += _work(solution)
            self._faults = self._faults + 1 if solution.trajectory.ill_posed else 0
            if not solution.trajectory.failure:
                self.finished.append(solution)
            if self._done(solution):
                break
            if (
                is_early
                and may_revise
                and (revised := self._audited(solution, False)) is not problem
            ):
                return revised
        if (revised := self._audited(self.kept, True)) is problem or may_revise:
            return revised
        self.doubts.append(_UNENDING)
        return problem

    def _audited(self, solution: Solution, is_last: bool) -> Problem:
        is_repeat = self._has_passed and not self.doubts
        lessons, self.doubts = audit(solution, self.problem.scheme.window, is_repeat)
        self._has_passed = not solution.trajectory.failure
        if not lessons.adds_to(self.problem.equation.premises):
            lessons = self._sequence.lessons(solution, is_last)
        return self.problem.taught(lessons)

    @property
    def judge(self) -> "Search":
        """The search by whose grids this one's error is measured."""
        return self.independent or self

    @property
    def second(self) -> Solution | None:
        """The solution by whose difference from the one that is kept the error is measured."""
        if self.judge.changes is None:
            return None
        return self.independent.kept if self.independent else self.finished[-2]

    @property
    def kept(self) -> Solution:
        """The solution to keep, at any moment: the finest whole one, or else the one under way.

        If the last grid failed, coarser ones stand in only where several of them got through.
        """
        assert self._current, "no flow has begun"
        if self._has_failed and (self.problem.sampler.n or len(self.finished) < _CONVINCING):
            return self._current
        return self.finished[-1] if self.finished else self._current

    @property
    def changes(self) -> dict[str, np.ndarray] | None:
        """How far each observable moved from the grid before, by source; None if there was none.

        It is None too if a finer grid then failed, since the flow cannot have been converging.
        """
        if len(self.finished) < 2 or self._has_failed:
            return None
        coarse, fine = (solution.observables for solution in self.finished[-2:])
        return self.problem.scheme.changes(coarse, fine)

    @property
    def _has_failed(self) -> bool:
        """Whether the latest grid did, and the scheme has not set that aside."""
        is_set_aside = self._sequence.ends_by_itself and self.finished
        return bool(self._current and self._current.trajectory.failure and not is_set_aside)

    def begun(self) -> bool:
        """Whether there is a scale to keep."""
        return bool(self._current and self.kept.trajectory.kappa)

    def settled(self) -> bool:
        """Whether the last two grids agree within the tolerances."""
        if not (changes := self.changes):
            return False
        share = 1.0 if self._sequence.is_refinement(*self.finished[-2:]) else _BY_CHANCE
        tolerance = self.problem.tolerance
        # No finer grid helps a row whose limit of no source is the larger doubt.
        floors = limit_errors(self.finished[-1].observables)
        return all(
            np.all(changes[name] <= np.maximum(share * tolerance[name], floors.get(name, 0.0)))
            for name in changes.keys() & tolerance.keys()
        )

    def _done(self, solution: Solution) -> bool:
        if self._sequence.ends_by_itself:
            return False
        if solution.trajectory.steps == 0:  # No grid helps a flow that cannot start.
            return True
        if asked := self.problem.sampler.n:
            return self._sequence.count(solution) >= asked
        if solution.trajectory.failure:
            return self.work > self._budget or self._faults >= _CONVINCING
        if (self.work > self._budget and self.changes is not None) or self._is_enough(self):
            return True
        if not self.settled():
            return False
        self._extra_grids += 1
        if self._extra_grids <= self._spare_grids:
            return False
        may_go_on = self._extra_grids <= _EXTRA_GRIDS
        return not (may_go_on and self._sequence.misses_detail(*self.finished[-2:]))


def _work(solution: Solution) -> float:
    collocation, trajectory = solution.surrogate.collocation, solution.trajectory
    banding = max(1.0, (collocation.bandwidth or 0) / _NARROW_BAND) ** _BAND_POWER
    unknowns = len(trajectory.states[0])
    return trajectory.steps * (unknowns * banding * collocation.effort + _OVERHEAD)
