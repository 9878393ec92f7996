"""The error budget of a potential's observables: one entry for each setting that can spoil them.

Each is measured, by solving again with that setting put right, unless a bound shows it harmless.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from frgrun.checks import last_scale
from frgrun.engine import advice, start
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search, related
from frgrun.engine.solution import Solution
from frgrun.engine.surrogates.ansatz import LocalAnsatz
from frgrun.equations import FixedPoint
from frgrun.kernels import Matern
from frgrun.results.metrics import deviations
from frgrun.samplers import ConstantGrid

_EDGE_DROP = 8.0
"""A window is the likely cause if a site's weight at its edge is above exp(-this) of the peak."""
_NEGLIGIBLE = 1e-2
"""A bound below this part of the tolerance is not worth a measurement."""
LEAST_SHARE = 0.05
"""No error is stated below this part of the tolerance. Two grids can agree so well by chance."""
_NEARBY, _NEARBY_SHARE = (0.7, 1.4), 0.5
"""The factors on a source that give the nearby ones, and the part of the tolerance up to which
their changes count."""
_RESPONSES = ("magnetization", "susceptibility")

Errors = Mapping[str, np.ndarray | float]
"""Relative errors by observable: for each source, or one number for all."""


@dataclass(frozen=True)
class Entry:
    """Its `errors` are None if they could not be measured."""

    errors: Errors | None
    cause: str
    remedy: str


@dataclass(frozen=True)
class Budget:
    """`judge` is the search that the entries rest on: the run's own, if nothing was amiss.

    `remainder` is what lies below the last scale, if that was worth a look and could be followed.
    """

    entries: list[Entry]
    judge: Search
    remainder: last_scale.Remainder | None = None

    def total(self) -> dict[str, np.ndarray]:
        """Empty if any entry is unknown, since the others would pass for the whole error."""
        known = [entry.errors for entry in self.entries if entry.errors]
        if len(known) < len(self.entries):
            return {}
        names = dict.fromkeys(name for errors in known for name in errors)
        return {name: np.asarray(sum(errors.get(name, 0.0) for errors in known)) for name in names}

    def largest(self, name: str) -> Entry:
        return max(self.entries, key=lambda entry: np.max((entry.errors or {}).get(name, 0.0)))

    def second_to(self, solution: Solution) -> Solution | None:
        """The flow on another grid, by whose difference the `solution`'s error was measured."""
        if self.judge.changes is None:
            return None
        return self.judge.finished[-2] if self.judge.kept is solution else self.judge.kept


def on_its_own_grids(problem: Problem) -> Problem:
    """The same theory with the accurate kernel, which is left to choose its window and grids."""
    halved = {name: value / 2 for name, value in problem.tolerance.items()}
    return related(problem, kernel=Matern(), sampler=ConstantGrid(), tolerance=halved)


def draw_up(search: Search) -> Budget:
    solution, problem = search.finished[-1], search.problem
    judge = search
    if problem.equation.is_stationary:
        own = cast(FixedPoint, problem.equation).remedy
        remedy = "Leave out sampler.n." if problem.sampler.n else own
        return Budget([Entry(search.changes, "two grids disagree", remedy)], search)
    if not problem.finds_grid or problem.cramped() or problem.loose:
        # Two grids can agree while both miss a corner, or share a window or an integrator's bias.
        (judge := Search(on_its_own_grids(problem))).solve()
    entries = [_resolution(solution, judge), _start(problem, judge), _fit(solution)]
    entries, remainder = [*entries, _limit(solution)], None
    if _last_scale_matters(solution):
        remainder = last_scale.remainder(search)
        if not problem.line_equation.ends_by_definition:
            entries.append(early_end(problem.flow.kappa_ir, remainder.moves if remainder else None))
    return Budget([entry for entry in entries if entry], judge, remainder)


def _resolution(solution: Solution, judge: Search) -> Entry:
    problem, errors = solution.problem, judge.changes
    if errors and judge.kept is solution:
        least = _by_chance(*judge.finished[-2:])
        errors = {name: np.maximum(error, least.get(name, 0.0)) for name, error in errors.items()}
    if errors and judge.kept is not solution:
        gaps = problem.form.changes(solution.observables, judge.kept.observables)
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


def _by_chance(coarse: Solution, fine: Solution) -> dict[str, np.ndarray]:
    """The least errors to state. At one source, two grids can agree far better than either is
    right. So the changes at nearby sources count too, within bounds."""
    found, tolerance = fine.observables, fine.problem.tolerance
    if "source" not in found:
        return {}
    near = np.outer(_NEARBY, found["source"])
    a, b = (
        cast(LocalAnsatz, each.surrogate).curves(each.weights[-1]).respond(near.ravel())
        for each in (coarse, fine)
    )
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(np.abs(a / b - 1)).reshape(2, *near.shape).max(axis=1)
    bounds = np.array([LEAST_SHARE, _NEARBY_SHARE])
    errors = {
        name: np.abs(found[name]) * change.clip(*bounds * tolerance[name])
        for name, change in zip(_RESPONSES, changes)
    }
    if "pressure" in found:  # It holds the constant of U, which is integrated like the rest.
        size = np.abs(found["pressure"]) + np.ptp(found["potential"])
        errors["pressure"] = LEAST_SHARE * tolerance["magnetization"] * size
    return _with_masses(fine, errors)


def _with_masses(solution: Solution, errors: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From absolute errors to relative ones, with those that follow for the masses."""
    found = solution.observables
    moved = {name: found[name] + np.copysign(error, found[name]) for name, error in errors.items()}
    return deviations(moved | solution.problem.line_equation.masses(moved), found)


def _start(problem: Problem, judge: Search) -> Entry | None:
    flow = start.raised(problem)
    if flow.kappa_uv == problem.flow.kappa_uv:
        return None
    errors = None
    for coarse in judge.finished[-2:]:
        twin = coarse.twin(related(judge.problem, flow=replace(flow, n_scales=2)))
        if not twin.trajectory.failure:
            errors = deviations(coarse.observables, twin.observables)
            break
    return late_start(problem.flow.kappa_uv, flow.kappa_uv, errors)


def late_start(kappa: float, enough: float, errors: Errors | None) -> Entry:
    cause = f"the flow starts from the bare action at kappa = {kappa:g}, too low"
    return Entry(errors, cause, f"Raise flow.kappa_uv to {enough:g}, or set it to null.")


def _last_scale_matters(solution: Solution) -> bool:
    """What is left of the regulator acts as a mass, which counts against the softest mode."""
    problem, kappa = solution.problem, solution.problem.flow.kappa_ir
    if kappa == 0 or kappa > problem.flow.kappa_uv:
        return False
    if last_scale.stops_early(solution):
        return True
    regulator = problem.equation.regulator.profile(problem.equation.features.eigenvalues)(kappa)[0]
    state = solution.trajectory.states[-1]
    softest = solution.surrogate.collocation.smallest_eigenvalues(kappa, state).min()
    return not regulator.max() < _NEGLIGIBLE * min(problem.tolerance.values()) * softest < np.inf


def early_end(kappa: float, errors: Errors | None) -> Entry:
    cause = f"the flow ends at kappa = {kappa:g}, before the regulator has vanished"
    return Entry(errors, cause, "For the results of the theory itself, set flow.kappa_ir=0.")


def _fit(solution: Solution) -> Entry | None:
    found = solution.observables
    if "vertices_error" not in found:
        return None
    errors = deviations({"vertices": found["vertices"] + found["vertices_error"]}, found)
    remedy = advice.finer(solution.problem, len(solution.fields))
    return Entry(errors, "the fit of U'' around 0 depends on its range", remedy)


def _limit(solution: Solution) -> Entry | None:
    found = solution.observables
    if "magnetization_error" not in found:
        return None
    errors = _with_masses(solution, {name: found[f"{name}_error"] for name in _RESPONSES})
    cause = "the response has not reached its limit at the smallest source that can be resolved"
    return Entry(errors, cause, "Give a source above 0, or move away from the critical point.")
