"""The error budget of a potential's observables: one entry for each setting that can spoil them.

Each is measured, by solving again with that setting put right, unless a bound shows it harmless.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from frgrun.engine import advice, start
from frgrun.engine.flow import integrate
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search, related
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Trajectory
from frgrun.equations import FixedPoint
from frgrun.kernels import Matern
from frgrun.results.metrics import relative_errors
from frgrun.samplers import ConstantGrid

_EDGE_DROP = 8.0
"""A window is the likely cause if a site's weight at its edge is above exp(-this) of the peak."""
_NEGLIGIBLE = 1e-2
"""A bound below this part of the tolerance is not worth a measurement."""
_FURTHER_STEPS = 5000
"""A flow that was stopped early may have been so for its cost."""


@dataclass(frozen=True)
class Entry:
    """Relative `errors` by observable, or None if they could not be measured."""

    errors: dict[str, float] | None
    cause: str
    remedy: str


@dataclass(frozen=True)
class Budget:
    """`judge` is the search that the entries rest on: the run's own, if nothing was amiss."""

    entries: list[Entry]
    judge: Search

    def total(self) -> dict[str, float]:
        """Empty if any entry is unknown, since the others would pass for the whole error."""
        known = [entry.errors for entry in self.entries if entry.errors]
        if len(known) < len(self.entries):
            return {}
        return {name: sum(e.get(name, 0.0) for e in known) for errors in known for name in errors}

    def largest(self, name: str) -> Entry:
        return max(self.entries, key=lambda entry: (entry.errors or {}).get(name, 0.0))


def draw_up(search: Search) -> Budget:
    solution, problem = search.finished[-1], search.problem
    judge = search
    if problem.equation.is_stationary:
        own = cast(FixedPoint, problem.equation).remedy
        remedy = "Leave out sampler.n." if problem.sampler.n else own
        return Budget([Entry(search.changes, "two grids disagree", remedy)], search)
    if not problem.finds_grid or problem.cramped() or problem.loose:
        # Two grids can agree while both miss a corner, or share a window or an integrator's bias.
        halved = {name: value / 2 for name, value in problem.tolerance.items()}
        judge = Search(related(problem, kernel=Matern(), sampler=ConstantGrid(), tolerance=halved))
        judge.solve()
    entries = [_resolution(solution, judge), _start(problem, judge), _end(solution)]
    entries += [_fit(solution), _limit(solution)]
    return Budget([entry for entry in entries if entry], judge)


def _resolution(solution: Solution, judge: Search) -> Entry:
    problem, errors = solution.problem, judge.changes
    if errors and judge.kept is not solution:
        gaps = relative_errors(solution.observables, judge.kept.observables)
        gaps |= problem.form.value_change(solution.observables, judge.kept.observables)
        errors = {
            name: gap + errors.get(name, 0.0) * (not judge.settled()) for name, gap in gaps.items()
        }
    if problem.cramped(_EDGE_DROP):
        low, high = solution.fields[[0, -1], 0]
        cause = f"the field comes near the edge of the field window [{low:.3g}, {high:.3g}]"
        return Entry(errors, cause, advice.window(problem))
    remedy = advice.finer(problem, len(solution.fields))
    if problem.finds_grid and problem.loose:
        tighter = advice.tighter(problem)
        if not problem.sampler.n:
            return Entry(errors, "the integrator's tolerances are loose", tighter)
        remedy += f" {tighter}"
    return Entry(errors, "its grid is too coarse", remedy)


def _start(problem: Problem, judge: Search) -> Entry | None:
    flow = start.raised(problem)
    if flow.kappa_uv == problem.flow.kappa_uv:
        return None
    errors = None
    for coarse in judge.finished[-2:]:
        twin = coarse.twin(related(judge.problem, flow=replace(flow, n_scales=2)))
        if not twin.trajectory.failure:
            errors = relative_errors(coarse.observables, twin.observables)
            break
    return late_start(problem.flow.kappa_uv, flow.kappa_uv, errors)


def late_start(kappa: float, enough: float, errors: dict[str, float] | None) -> Entry:
    cause = f"the flow starts from the bare action at kappa = {kappa:g}, too low"
    return Entry(errors, cause, f"Raise flow.kappa_uv to {enough:g}, or set it to null.")


def _end(solution: Solution) -> Entry | None:
    """What is left of the regulator acts as a mass, which counts against the softest mode."""
    problem, found, surrogate = solution.problem, solution.observables, solution.surrogate
    kappa = problem.flow.kappa_ir
    if kappa == 0 or kappa > problem.flow.kappa_uv or problem.line_equation.ends_by_definition:
        return None
    regulator = problem.equation.regulator.profile(problem.equation.features.eigenvalues)(kappa)[0]
    softest = np.min(
        surrogate.collocation.smallest_eigenvalues(kappa, solution.trajectory.states[-1])
    )
    if (
        np.isfinite(softest)
        and regulator.max() < _NEGLIGIBLE * min(problem.tolerance.values()) * softest
    ):
        return None
    rest, errors = Trajectory(), None
    solver = replace(related(problem).solver, max_steps=_FURTHER_STEPS)
    integrate(surrogate, solver, solution.trajectory.states[-1], np.array([kappa, 0.0]), rest)
    if not rest.failure:
        whole = surrogate.observables(surrogate.stored(rest.states[-1][None], np.zeros(1))[0])
        errors = relative_errors(found, whole)
    return early_end(kappa, errors)


def early_end(kappa: float, errors: dict[str, float] | None) -> Entry:
    cause = f"the flow ends at kappa = {kappa:g}, before the regulator has vanished"
    return Entry(errors, cause, "For the results of the theory itself, set flow.kappa_ir=0.")


def _fit(solution: Solution) -> Entry | None:
    found = solution.observables
    if "vertices_error" not in found:
        return None
    errors = relative_errors({"vertices": found["vertices"] + found["vertices_error"]}, found)
    remedy = advice.finer(solution.problem, len(solution.fields))
    return Entry(errors, "the fit of U'' around 0 depends on its range", remedy)


def _limit(solution: Solution) -> Entry | None:
    found = solution.observables
    if "magnetization_error" not in found:
        return None
    names = ("magnetization", "susceptibility")
    moved = {"source": found["source"]} | {k: found[k] + found[f"{k}_error"] for k in names}
    errors = relative_errors(moved | solution.problem.line_equation.masses(moved), found)
    cause = "the response has not reached its limit at the smallest source that can be resolved"
    return Entry(errors, cause, "Give a source above 0, or move away from the critical point.")
