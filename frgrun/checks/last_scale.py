"""What a flow that stops at a finite scale leaves out: how far its results would still move."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frgrun.engine.flow import integrate
from frgrun.engine.search import Search, related
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Trajectory
from frgrun.equations.infinite_volume import InfiniteVolume
from frgrun.results.metrics import Datasets, at_sources, deviations

_FURTHER_STEPS = 5000
"""A flow that was stopped early may have been so for its cost."""
_GONE, _AT_LEAST = 1e-2, 3.0
"""In infinite volume a flow goes on until the regulator is this part of the lightest mass squared,
and at least until its scale has fallen by the second factor."""
_DEEPEST = 1e-3
"""A source whose Goldstone mass squared is below this part of the last regulator needs a grid that
is laid for kappa = 0."""
_ROUGH = {"magnetization": 1e-2, "susceptibility": 0.2}
"""The tolerances of such a grid."""
_FAR = 0.1
"""A magnetization that would move by more than this part of itself may belong to another phase."""


@dataclass(frozen=True)
class Remainder:
    """The observables at the last scale, and with the regulator gone."""

    now: Datasets
    limit: Datasets

    @property
    def moves(self) -> dict[str, np.ndarray]:
        """Relative to the present values, by source. One that leaves 0 moves by all of itself."""
        moves = deviations(self.limit, self.now)
        return {k: np.minimum(v, np.where(self.now[k] == 0, 1, np.inf)) for k, v in moves.items()}

    def phase_changes(self, kappa: float) -> list[str]:
        """Warnings. Only an infinite volume, which has a pressure, has phases at a source."""
        if "magnetization" not in self.now:
            return []
        source, (now, limit) = self.now["source"], (x["magnetization"] for x in vars(self).values())
        remedy = "For the phase of the theory itself, set flow.kappa_ir=0."
        if np.any(changed := (source == 0) & ((now == 0) != (limit == 0))):
            here, there = ("ordered", "symmetric")[:: 1 if now[changed][0] else -1]
            return [
                f"At the last scale, kappa = {kappa:g}, the theory looks {here}, but it is {there} "
                f"as kappa goes to 0. {remedy}"
            ]
        if "pressure" in self.now and np.any(far := self.moves["magnetization"] > _FAR):
            return [
                f"The phase may change below the last scale, kappa = {kappa:g}: the magnetization"
                f"{at_sources(source, far)} would move from {now[far][0]:.3g} to "
                f"{limit[far][0]:.3g}. {remedy}"
            ]
        return []


def stops_early(solution: Solution) -> bool:
    flow = solution.problem.flow
    return not flow.reaches_zero and flow.kappa_ir < flow.kappa_uv


def remainder(search: Search) -> Remainder | None:
    """For a flow of a potential. None if it cannot be continued."""
    solution = search.kept
    if not isinstance(equation := solution.problem.equation, InfiniteVolume):
        return _continued(solution, 0.0)
    kappa, lightest = solution.problem.flow.kappa_ir, _lightest(solution)
    regulator = equation.shift(kappa)[0]
    if lightest > _DEEPEST * regulator or not equation.in_source:
        end = kappa * min(np.sqrt(_GONE * lightest / regulator), 1 / _AT_LEAST)
        found = _continued(search.finished[-2:][0], end)
        if found and not found.phase_changes(kappa):
            return found
    # The run's grid can hide a flat part that is yet to form, so the claim gets its own grids.
    problem = solution.problem.to_the_limit()
    rough = problem.tolerance | (_ROUGH if equation.ends_by_definition else {})
    problem = replace(problem, sampler=replace(problem.sampler, n=None), tolerance=rough)
    if (limit := Search(problem).solve()).trajectory.failure:
        return None
    return Remainder(solution.observables, limit.observables)


def report(search: Search, rest: Remainder | None) -> dict[str, Any]:
    """The entry `last_scale` of `metrics.json`, for a flow that `stops_early`."""
    solution = search.kept
    kappa = solution.problem.flow.kappa_ir
    found: dict[str, Any] = {"kappa": kappa}
    stop = f"The results are those at the last scale, kappa = {kappa:g}."
    if rest:
        moves = {name: float(np.max(move)) for name, move in rest.moves.items()}
        name = next(iter(moves))
        sentence = f"On the way to kappa = 0 the {name} would move by {moves[name]:.1e} of itself."
        return found | {"would_move": moves, "note": f"{stop} {sentence}"}
    if solution.problem.form.on_line:
        sentence = "How far they would still move is unknown: the flow could not be continued to 0."
        return found | {"note": f"{stop} {sentence}"}
    pace = _pace(solution)
    sentence = f"There the functional still changes by {pace:.2g} of itself per e-fold of kappa."
    return found | {"pace": pace, "note": f"{stop} {sentence}"}


def _lightest(solution: Solution) -> float:
    """The least mass squared: along the field, or for an even theory across it."""
    found = solution.observables
    m, masses = np.abs(found["magnetization"]), 1 / np.abs(found["susceptibility"])
    if solution.problem.equation.even:
        masses = np.minimum(masses, np.abs(found["source"]) / np.where(m > 0, m, np.inf))
    return float(masses.min())


def _continued(solution: Solution, end: float) -> Remainder | None:
    surrogate, rest = solution.surrogate, Trajectory()
    solver = replace(related(solution.problem).solver, max_steps=_FURTHER_STEPS)
    scales = np.array([solution.problem.flow.kappa_ir, end])
    integrate(surrogate, solver, solution.trajectory.states[-1], scales, rest)
    if rest.failure:
        return None
    limit = surrogate.observables(surrogate.stored(rest.states[-1][None], scales[1:])[0])
    return Remainder(solution.observables, limit)


def _pace(solution: Solution) -> float:
    """kappa dGamma/dkappa relative to Gamma, in L2 over the collocation fields."""
    kappa, surrogate = solution.problem.flow.kappa_ir, solution.surrogate
    rates = surrogate.collocation.rates(kappa, solution.trajectory.states[-1])
    values = surrogate.values(solution.fields, solution.weights[-1:])[0]
    size = np.std if surrogate.equation.arbitrary_constant else np.linalg.norm
    return float(kappa * size(rates) / (size(values) + 1e-300))
