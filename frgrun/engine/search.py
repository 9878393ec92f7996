"""Choosing the collocation fields: for a potential, by solving on finer grids until it settles."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from frgrun.engine import start
from frgrun.engine.density import Density
from frgrun.engine.focus import focused
from frgrun.engine.problem import Flow, Problem
from frgrun.engine.scaling.grids import continued
from frgrun.engine.solution import Solution
from frgrun.engine.surrogates.ansatz import LocalAnsatz
from frgrun.engine.trajectory import Progress
from frgrun.errors import FlowError
from frgrun.kernels import Matern
from frgrun.results.metrics import limit_errors
from frgrun.samplers import ConstantGrid, Sampler
from frgrun.solvers import Lsoda

_FIRST, _MOST = 80, 5000
"""Nodes. On more, round-off in U'' outweighs what they gain."""
_GROWTH, _LEAP = 1.5, 3
"""The usual and the largest factor from one grid to the next. The first divides an error of sixth
order by 11, so the change between two grids is a safe bound on the finer one's error."""
_FINER, _BY_CHANCE = 1.2, 0.01
"""Grids must differ by this factor for their agreement to count, unless it is this much closer."""
_CONVINCING = 3
_EXTRA_GRIDS = 2
"""So many grids may follow once the observables have settled. A true jump would never settle."""
_HEAD_START, _PILOT_TOLERANCE = 1.6, {"susceptibility": 3e-2}
"""After a rough pilot flow, the first grid has this multiple of the nodes that it asks for."""
_BUDGET, _OVERHEAD, _NARROW, _BANDING = 3.5e7, 150, 20, 1.3
"""No finer grid is tried after this work, about ten seconds' worth. A step costs its unknowns plus
`_OVERHEAD`, and beyond a `_NARROW` band the unknowns cost a measured power of its width."""
_LOOSEST_ATOL = 1e-8
"""Beyond it a trial step can end past a pole, however little accuracy is asked for."""


def related(problem: Problem, **changes: Any) -> Problem:
    """A variant of a potential's problem, of which only the end is wanted."""
    atol = min(_LOOSEST_ATOL, problem.sufficient_atol)
    plain: dict[str, Any] = {
        "solver": Lsoda(rtol=atol / 10, atol=atol),
        "flow": replace(problem.flow, n_scales=2),
    }
    return replace(problem, **(plain | changes))


def _spacing(solution: Solution) -> np.ndarray:
    """Of the nodes, where the observables are read off."""
    nodes = solution.fields[:, 0]
    return np.interp(solution.observables.get("magnetization", 0.0), nodes, np.gradient(nodes))


class Search:
    """Solves a problem, at several resolutions if it is a potential's.

    `finished` holds the flows that reached their last scale, from coarse to fine.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.finished: list[Solution] = []
        self._current: Solution | None = None
        self._progress: Progress | None = None
        self._work, self._faults, self._extra_grids = 0.0, 0, 0

    def solve(self, progress: Progress | None = None) -> Solution:
        problem, self._progress = self.problem, progress
        if problem.finds_grid:
            self._refine()
        else:
            self._solve(_drawn(self.guided, problem.sampler.count(problem.equation)))
        return self.kept

    @cached_property
    def guided(self) -> Problem:
        """The problem, with samplers that are ready to draw."""
        problem = self.problem
        test = problem.test and _guided(problem, problem.test)
        return replace(problem, sampler=_guided(problem, problem.sampler), test=test)

    @property
    def kept(self) -> Solution:
        """The solution to keep, at any moment: the finest whole one, or else the one under way.

        If the last grid failed, coarser ones stand in only where several of them got through.
        """
        assert self._current, "no flow has begun"
        failed = self._current.trajectory.failure
        if failed and (self.problem.sampler.n or len(self.finished) < _CONVINCING):
            return self._current
        return self.finished[-1] if self.finished else self._current

    @property
    def changes(self) -> dict[str, np.ndarray] | None:
        """How far each observable moved from the grid before, by source; None if there was none.

        It is None too if a finer grid then failed, since the flow cannot have been converging.
        """
        if len(self.finished) < 2 or (self._current and self._current.trajectory.failure):
            return None
        coarse, fine = (solution.observables for solution in self.finished[-2:])
        return self.problem.form.changes(coarse, fine)

    def begun(self) -> bool:
        """Whether there is a scale to keep."""
        return bool(self._current and self.kept.trajectory.kappa)

    def settled(self) -> bool:
        if not (changes := self.changes):
            return False
        form = self.problem.form
        alike = (
            self._spacing_shrank()
            if form.has_residual
            else form.errs_steadily(self.problem.equation)
        )
        share = 1.0 if alike else _BY_CHANCE
        tolerance = self.problem.tolerance
        # No finer grid helps a row whose limit of no source is the larger doubt.
        floors = limit_errors(self.finished[-1].observables)
        return all(
            np.all(changes[name] <= np.maximum(share * tolerance[name], floors.get(name, 0.0)))
            for name in changes.keys() & tolerance.keys()
        )

    def _spacing_shrank(self) -> bool:
        """Once nodes move, more of them need not be better, and two grids can share an error."""
        coarse, fine = self.finished[-2:]
        steps = np.diff(coarse.fields[:, 0])
        moved = np.ptp(steps) > 1e-6 * steps[0]
        return bool(moved and np.all(_spacing(fine) < _spacing(coarse) / _FINER))

    def _refine(self) -> None:
        for solution in _grids(self):
            self._solve(solution)
            if self._done(solution):
                break

    def _done(self, solution: Solution) -> bool:
        trajectory = solution.trajectory
        if trajectory.steps == 0:  # No grid helps a flow that cannot start.
            return True
        if asked := self.problem.sampler.n:
            return len(solution.fields) >= asked
        if trajectory.failure:
            return self._work > _BUDGET or self._faults >= _CONVINCING
        if self._work > _BUDGET and self.changes is not None:
            return True
        return self.settled() and not self._wants_detail()

    def _wants_detail(self) -> bool:
        """Whether one more grid is due for a shock or corner that lies away from the sources."""
        coarse, fine = self.finished[-2:]
        self._extra_grids += 1
        return self._extra_grids <= _EXTRA_GRIDS and fine.surrogate.misses_detail(
            fine.weights[-1],
            coarse.surrogate,
            coarse.weights[-1],
            self.problem.tolerance.get("magnetization", np.inf),
        )

    def _solve(self, solution: Solution) -> None:
        self._current = solution
        solution.solve(self._progress)
        trajectory = solution.trajectory
        if self.problem.form.on_line:
            collocation = solution.surrogate.collocation
            banding = max(1.0, (collocation.bandwidth or 0) / _NARROW) ** _BANDING
            unknowns = len(trajectory.states[0]) * banding * collocation.effort
            self._work += trajectory.steps * (unknowns + _OVERHEAD)
        self._faults = self._faults + 1 if trajectory.ill_posed else 0
        if not trajectory.failure:
            self.finished.append(solution)


def _guided(problem: Problem, sampler: Sampler) -> Sampler:
    if not (equation := sampler.pilot(problem.equation)):
        return sampler
    flow = Flow(kappa_uv=equation.nominal_start or problem.flow.kappa_uv, n_scales=2)
    rough = replace(problem, equation=equation, flow=flow, tolerance=_PILOT_TOLERANCE)
    rough = related(rough, kernel=Matern(), sampler=ConstantGrid(), flow=start.raised(rough))
    if (pilot := Search(rough).solve()).trajectory.failure:
        raise FlowError(
            "The flow in LPA, whose responses are the fields, did not finish. Use "
            "sampler=random_lattice, or equation=wetterich_lattice kernel=matern to see why."
        )
    return sampler.guided(cast(LocalAnsatz, pilot.surrogate).curves(pilot.weights[-1]))


def _drawn(problem: Problem, n: int) -> Solution:
    return Solution(problem, problem.sampler.draw(problem.equation, problem.rng("collocation"), n))


def _grids(search: Search) -> Iterator[Solution]:
    """Ever finer ones. Each is solved before the next is asked for."""
    problem = search.problem
    if not problem.form.has_residual:
        yield from continued(problem) if problem.equation.is_stationary else focused(problem)
        return
    yield (solution := _first_grid(problem))
    while True:
        density = Density(search.finished[-1] if search.finished else solution)
        count = len(solution.fields)
        count = 2 * round(max(_GROWTH * count, min(density.least, _LEAP * count)) / 2)
        if asked := problem.sampler.n:
            count = asked if count > asked / _FINER else count
        elif count > _MOST:
            return
        yield (
            solution := Solution(problem, problem.equation.features.constant(density.nodes(count)))
        )


def _first_grid(problem: Problem) -> Solution:
    """Uniform; but BMW needs a fitting grid from the start, and LPA finds one cheaply."""
    coarse = round(problem.sampler.n / _GROWTH) if problem.sampler.n else _MOST
    if lpa := problem.line_equation.simpler():
        sampler = replace(problem.sampler, n=None)
        rough = related(problem, equation=lpa, sampler=sampler, tolerance=_PILOT_TOLERANCE)
        if not (pilot := Search(rough).solve()).trajectory.failure:
            density = Density(pilot)
            count = min(coarse, max(_FIRST, 2 * round(_HEAD_START * density.least / 2)))
            return Solution(problem, problem.equation.features.constant(density.nodes(count)))
    return _drawn(problem, min(coarse, _FIRST))
