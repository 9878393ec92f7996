"""A solved problem, solved again at nearby parameters, to differentiate its results.

Differences of separate runs are noisy, since each run adapts its grid and its steps. So the
neighbours keep the run's last two grids. Where it can be done they are also integrated in lockstep,
as one system. The numerical error is then a smooth function of the parameters, and so is hardly
amplified by differentiation. That is known as "internal numerical differentiation".

A neighbour may lack a symmetry of the run, or have a well outside its window. The grids are then
those of a new search, which assumes only what holds for all of them.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any, Literal, NamedTuple

import numpy as np

from frgrun.engine.audit import audit
from frgrun.engine.flow import integrate
from frgrun.engine.problem import Problem
from frgrun.engine.scheme import scheme_of
from frgrun.engine.search import MOST_REVISIONS, Search
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Trajectory
from frgrun.equations import Model
from frgrun.equations.base.derived import Changes
from frgrun.errors import ConfigError, FlowError, FrgrunError
from frgrun.results.metrics import Datasets
from frgrun.results.observed import Observed
from frgrun.solvers import Integrator
from frgrun.solvers.collocation import Collocation
from frgrun.solvers.lockstep import Lockstep
from frgrun.solvers.ode import Ode
from frgrun.solvers.radau import Bdf

_QUIETER = 1e-4
"""The factor by which lockstep lowers the noise, at the least."""
_BY_CHANCE = 3e-6
"""The integrator's errors on the two grids can agree more closely than either is right."""
_FEWEST_STEPS = 90, 30
"""On the run's grid, and on the second. If hardly anything flows, the error test does not see the
small differences between the neighbours. Their error must then show between these two."""
_PATIENCE, _LEAST_STEPS = 6, 2000
"""Neighbours in lockstep that take so many times the run's steps are too far apart."""
_TIGHTEST = 1e-13
"""No `precision` takes the solver's own tolerances below this."""
_FAILURES = FrgrunError, ArithmeticError, np.linalg.LinAlgError

Grids = Literal["both", "coarse", "fine"]
"""Of the run's last two. If it has only one, that is both the coarse and the fine."""


class Outcome(NamedTuple):
    """One neighbour on one grid."""

    solution: Solution
    found: Observed

    @property
    def equation(self) -> Model:
        return self.solution.problem.equation

    def read(self, read: Callable[[Any, Datasets], np.ndarray]) -> np.ndarray:
        return read(self.equation, self.found)


class Neighbours:
    """`posed` gives the problem with some keys changed, and raises `ConfigError` if it has none.
    Other keys move with those that are `followed`."""

    reads_spectra = False
    """Whether samples need any two-point functions, which cost more than a flow."""
    short_steps = 1.0
    """A factor on the first step for a second derivative, if results may vary more sharply."""

    def __init__(
        self, search: Search, posed: Callable[[Changes], Problem], followed: Collection[str]
    ) -> None:
        self._search = search
        self._posed, self._problems = posed, dict[str, Problem | None]()
        self._followed = followed
        self._kept_step, self.failure = False, ""
        """Why the last neighbours that failed did so."""
        self.remedy = search.problem.scheme.refinement(len(search.kept.fields))
        """For a derivative that is not accurate enough."""
        self.precision = 1.0
        """A factor on the integrator's tolerance in lockstep, for whoever needs it tighter."""
        self._prepared = self.precision, list[dict[str, Any]]()

    @property
    def _grids(self) -> list[Solution]:
        return [self._search.kept, *filter(None, [self._search.second])]

    @property
    def problem(self) -> Problem:
        """The run's own, with all that its solutions have taught."""
        return self._search.problem

    @property
    def has_two_grids(self) -> bool:
        return len(self._grids) > 1

    def exists(self, changes: Changes) -> bool:
        return self._problem(changes) is not None

    def has_followers(self, key: str) -> bool:
        return key in self._followed

    @property
    def least_error(self) -> float:
        """The least relative error of a derivative from the last sample."""
        return _BY_CHANCE if self._kept_step else 0.0

    def noisy_part(self) -> float:
        """The most of a result's error that can be noise in the last sample."""
        return _QUIETER if self._kept_step else 1.0

    def _problem(self, changes: Changes) -> Problem | None:
        if (name := repr(changes)) not in self._problems:
            try:
                self._problems[name] = problem = self._posed(changes)
                if unknown := [each.name for each in problem.equation.mean_fields]:
                    raise ConfigError(f"They have the mean field {unknown[0]}, which it lacks.")
            except ConfigError as error:
                self._problems[name], self.failure = None, str(error)
        return self._problems[name]

    def approach(self, changes: Changes) -> bool:
        return self.exists(changes)

    def mean_fields_at(self, changes: Changes) -> Changes:
        """At a point that has been approached."""
        return {}

    def sample(
        self,
        points: Sequence[Changes],
        read: Callable[[Any, Datasets], np.ndarray],
        share_the_flow: bool = False,
    ) -> np.ndarray | None:
        """(grid, point, ...): what `read` makes of each neighbour's equation and observables. The
        run's own grid comes first. None if any neighbour fails.

        If they `share_the_flow` of the run, only their results are read off anew.
        """
        names, (precision, prepared) = list(map(repr, points)), self._prepared
        if precision != self.precision or not prepared or set(names) - prepared[0].keys():
            grids = self._readable(points, share_the_flow)
        else:
            grids, self._kept_step = [[grid[name] for name in names] for grid in prepared], True
        try:
            found = [[each.read(read) for each in grid] for grid in grids]
        except _FAILURES as error:
            self.failure, found = str(error), []
        return np.array(found) if found else None

    def prepare(self, points: Sequence[Changes]) -> None:
        """Solve these in one go, since several samples are about to ask for some of them."""
        if _kind_of_steps(self._grids[0]):
            distinct = {repr(each): each for each in points}
            grids = self._readable([*distinct.values()], share_the_flow=False)
            prepared = [dict(zip(distinct, grid)) for grid in grids if self._kept_step]
            self._prepared = self.precision, prepared

    def _readable(self, points: Sequence[Changes], share_the_flow: bool) -> list[list[Any]]:
        """By grid and point, something with the method `read` of an `Outcome`; or nothing."""
        return self.outcomes(points, "both", share_the_flow)

    def outcomes(
        self,
        points: Sequence[Changes],
        grids: Grids,
        share_the_flow: bool = False,
        audited: Sequence[Changes] | None = None,
    ) -> list[list[Outcome]]:
        """By grid and point; or none. The flows on the coarse grid are audited: all of them, or
        those that stand for the rest."""
        if not all(map(self.exists, points)):
            return []
        distinct = {repr(each): problem for each in points if (problem := self._problem(each))}
        checked = [] if share_the_flow else list(map(repr, audited or points))
        try:
            for _ in range(1 + MOST_REVISIONS):
                solved = self._on_grids(distinct, grids, share_the_flow, checked)
                if not isinstance(solved, Problem):
                    rows = ([grid[repr(each)] for each in points] for grid in solved)
                    return [[Outcome(s, s.observables) for s in r] for r in rows]
                self._prepared = self.precision, []
                again = self._search.again(solved)
                if failure := again.kept.trajectory.failure:
                    raise FlowError(failure)
                self._search = again
            self.failure = "Their wells leave each wider window of fields."
        except _FAILURES as error:
            self.failure = str(error)
        return []

    def _on_grids(
        self, problems: dict[str, Problem], grids: Grids, share_the_flow: bool, audited: list[str]
    ) -> list[dict[str, Solution]] | Problem:
        """Their solutions on each grid; or else the run's problem, revised so that its grids will
        serve them."""
        own, coarse = self._search.problem, self._grids[-1]
        known = own.equation.premises
        needed = reduce(or_, (each.equation.premises for each in problems.values()))
        if needed.adds_to(known):
            return own.taught(needed)
        problems = {name: each.taught(known) for name, each in problems.items()}
        found: list[dict[str, Solution]] = []
        chosen = {"both": self._grids, "coarse": [coarse], "fine": self._grids[:1]}[grids]
        for grid in chosen[::-1]:  # A failure costs less on the coarse one.
            solutions = {
                name: _moved(grid, each, self.reads_spectra) for name, each in problems.items()
            }
            self._solve(list(solutions.values()), grid, share_the_flow)
            for name in dict.fromkeys(audited) if grid is coarse else ():
                needed |= audit(solutions[name], own.scheme.window).lessons
            if needed.adds_to(known):
                return own.taught(needed)
            for failure in filter(None, (each.trajectory.failure for each in solutions.values())):
                raise FlowError(failure)
            outermost = [*solutions.values()][-1]
            if grid is coarse and not scheme_of(own).suits(grid, outermost):
                return replace(own, nearby=(outermost.problem,))
            found.append(solutions)
        return found[::-1]

    def _solve(self, solutions: list[Solution], original: Solution, share_the_flow: bool) -> None:
        """Those that can keep step do so, even if not all of them can."""
        if share_the_flow and not original.projection:
            for solution in solutions:
                solution.trajectory, self._kept_step = original.trajectory, True
            return
        groups: dict[Hashable, list[Solution]] = {}
        for k, solution in enumerate(solutions):
            groups.setdefault(_kind_of_steps(solution) or k, []).append(solution)
        self._kept_step = len(groups) == 1 and bool(_kind_of_steps(solutions[0]))
        least = _FEWEST_STEPS[original is not self._grids[0]]
        most = max(_PATIENCE * original.trajectory.steps, _LEAST_STEPS) * self.precision**-0.2
        for group in groups.values():
            if self._kept_step or len(group) > 1:
                _solve_in_lockstep(group, (least, round(most)), self.precision)
            else:
                group[0].solve()
            if group[0].trajectory.failure:
                return


def _moved(solution: Solution, to: Problem, with_spectra: bool) -> Solution:
    """The unsolved physics of another problem, with the numerics of this solution."""
    own = solution.problem
    # A projection corrects the flow at each stored scale, so those are part of its numerics.
    flow = replace(to.flow, n_scales=own.flow.n_scales if solution.projection else 2)
    problem = replace(
        own, equation=to.equation, flow=flow, two_point=own.two_point if with_spectra else None
    )
    return Solution(problem, solution.fields, solution.anchors)


def _kind_of_steps(solution: Solution) -> Hashable:
    """Flows of one kind can keep step: they pass the same scales, and their Jacobians are sparse or
    equal bands. None for a flow that cannot."""
    problem, collocation = solution.problem, solution.surrogate.collocation
    if not isinstance(problem.solver, Integrator) or solution.projection:
        return None
    if not collocation.is_sparse and collocation.bandwidth is None:
        return None
    return problem.flow, problem.equation.kinks().tobytes(), collocation.bandwidth


@dataclass
class _Together:
    """What the flow loop asks of a surrogate. A banded one's state needs no projection."""

    equation: Any
    fields: np.ndarray
    collocation: Collocation
    patience: int

    def project(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def weights(self, state: np.ndarray) -> np.ndarray:
        return state


def _solve_in_lockstep(solutions: list[Solution], steps: tuple[int, int], precision: float) -> None:
    """In at least and at most so many `steps`."""
    first = solutions[0]
    whole = Trajectory(every_step=[] if first.problem.two_point else None)
    system = Lockstep(
        [each.surrogate.collocation for each in solutions],
        precision * first.surrogate.collocation.lockstep_slack,
    )
    together = _Together(first.problem.equation, first.fields, system, first.surrogate.patience)
    own, scales = first.problem.solver, first.problem.flow.scales
    span = np.ptp([Ode(together).time(kappa) for kappa in scales])
    rtol, atol = (min(each, max(each * precision, _TIGHTEST)) for each in (own.rtol, own.atol))
    solver = Bdf(rtol=rtol, atol=atol, max_steps=steps[1], longest_step=span / steps[0])
    integrate(together, solver, system.initial(), scales, whole)
    for k, solution in enumerate(solutions):
        states = [system.split(state)[k] for state in whole.states]
        course, every_step = (
            [(kappa, system.split(state)[k]) for kappa, state in path or ()]
            for path in (whole.course, whole.every_step)
        )
        solution.trajectory = replace(whole, states=states, course=course, every_step=every_step)
