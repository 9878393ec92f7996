"""The error budget of a potential's observables: one entry for each source of numerical error.

These are the grid, the first scale, the fit of the vertices, and the limit of no source. The last
scale's entry is added by `checks/last_scale.py`. Each is measured by solving again with one setting
improved, unless a bound shows that setting harmless.
"""

from dataclasses import replace

import numpy as np

from frgrun.checks.budget import Entry, Errors, late_start
from frgrun.engine import start
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.results.observed import LEAST_SIZE, deviations

LEAST_SHARE = 0.05
"""No error is stated below this part of the tolerance. Two grids can agree so well by chance."""
_NEARBY = (0.7, 1.4)
"""The factors on a source that give the nearby ones."""
_NEARBY_SHARE = 0.5
"""The changes at the nearby sources count up to this part of the tolerance."""
_RESPONSES = ("magnetization", "susceptibility")


def entries(search: Search, cause: str, remedy: str) -> list[Entry]:
    """The budget's entries. `cause` and `remedy` are the text for the grid's."""
    solution = search.kept
    others = _first_scale(search), _vertex_fit(solution), _limit_of_no_source(solution)
    return [Entry(_grid_errors(solution, search.judge), cause, remedy), *filter(None, others)]


def _grid_errors(solution: Solution, judge: Search) -> Errors | None:
    """The difference of the last two grids. If the `judge` is a separate search, it is the distance
    from the judge's result, plus the judge's own error if that has not converged."""
    if not (errors := judge.changes):
        return None
    if judge.kept is solution:
        least = _error_floors(*judge.finished[-2:])
        return {name: np.maximum(error, least.get(name, 0.0)) for name, error in errors.items()}
    differences = solution.problem.scheme.changes(solution.observables, judge.kept.observables)
    if judge.settled():
        return differences
    return {name: each + errors.get(name, 0.0) for name, each in differences.items()}


def _error_floors(coarse: Solution, fine: Solution) -> dict[str, np.ndarray]:
    """The least errors to state. At one source, two grids can agree by chance far better than
    either is right. So their differences at nearby sources count too, within bounds."""
    found, tolerance = fine.observables, fine.problem.tolerance
    if "source" not in found:
        return {}
    near = np.outer(_NEARBY, found["source"])
    a, b = (each.readout.respond(near.ravel()) for each in (coarse, fine))
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(np.abs(a / b - 1)).reshape(2, *near.shape).max(axis=1)
    bounds = np.array([LEAST_SHARE, _NEARBY_SHARE])
    errors = {
        name: np.abs(found[name]) * change.clip(*bounds * tolerance[name])
        for name, change in zip(_RESPONSES, changes)
    }
    contents = fine.problem.equation.contents
    for name in contents.results:
        change = changes[1] if name in contents.like_chi else changes[0]
        errors[name] = np.abs(found[name]) * change.clip(*bounds * tolerance[name])
    for name in errors:  # Where terms cancel, their errors do not.
        least = _NEARBY_SHARE * tolerance[name] * found.get(name + LEAST_SIZE, 0.0)
        errors[name] = np.maximum(errors[name], least)
    if fine.problem.two_point:
        own, usual = fine.problem.equation.declarations(), tolerance["susceptibility"] / 4
        for name, size in found.sizes.items():
            if name not in own:
                errors[name] = LEAST_SHARE * tolerance.get(name, usual) * size
    if fine.problem.equation.volume == np.inf:
        # Its pressure holds the constant of U, which is integrated like the rest.
        size = np.abs(found["pressure"]) + np.ptp(found["potential"])
        errors["pressure"] = LEAST_SHARE * tolerance["magnetization"] * size
    return _with_masses(fine, errors)


def _with_masses(solution: Solution, errors: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From absolute errors to relative ones, with those that follow for the masses."""
    found = solution.observables
    moved = {name: found[name] + np.copysign(error, found[name]) for name, error in errors.items()}
    return deviations(moved | solution.problem.equation.masses(found | moved), found)


def _first_scale(search: Search) -> Entry | None:
    """The error of starting too low, from a second flow that starts at a higher scale."""
    problem, judge = search.problem, search.judge
    flow = start.raised(problem)
    if flow.kappa_uv == problem.flow.kappa_uv:
        return None
    errors = None
    for coarse in judge.finished[-2:]:
        twin = coarse.twin(judge.problem.variant(flow=replace(flow, n_scales=2)))
        if not twin.trajectory.failure:
            errors = deviations(coarse.observables, twin.observables)
            break
    return late_start(problem.flow.kappa_uv, flow.kappa_uv, errors)


def _vertex_fit(solution: Solution) -> Entry | None:
    found = solution.observables
    if "vertices_error" not in found:
        return None
    moved = zip(found["order"], found["vertices"] + found["vertices_error"])
    errors = deviations({f"gamma{order}": vertex for order, vertex in moved}, found)
    remedy = solution.problem.scheme.refinement(len(solution.fields))
    return Entry(errors, "the fit of U'' around 0 depends on its range", remedy)


def _limit_of_no_source(solution: Solution) -> Entry | None:
    found = solution.observables
    if "magnetization_error" not in found:
        return None
    errors = _with_masses(solution, {name: found[f"{name}_error"] for name in _RESPONSES})
    cause = "the response has not reached its limit at the smallest source that can be resolved"
    return Entry(errors, cause, "Give a source above 0, or move away from the critical point.")
