"""How wrong the results for two fields may be, and how far they would still move."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from frgrun.checks.budget import Entry, Errors, late_start
from frgrun.checks.last_scale import Further
from frgrun.engine.audit import breaks_a_premise
from frgrun.engine.scheme import scheme_of
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.start import raised
from frgrun.results.declared import SOURCE
from frgrun.results.observed import Observed, deviations
from frgrun.schemes.sources.axis import Axis
from frgrun.schemes.sources.grids import grid
from frgrun.schemes.sources.surrogate import NEAR_EDGE
from frgrun.windows.two_fields import Range

_FURTHER = 10.0
"""With a field that has no source, the flow is continued to the last scale over this."""
_COARSER = 0.8
"""That flow is checked against one with this part of its nodes along each field."""
_OF_HESSIAN = ("susceptibility", "mass_light", "mass_heavy")
_DIVERGES = 0.1
"""A susceptibility that two grids give this differently has no value."""


def places(solution: Solution) -> np.ndarray:
    """(source, 2): the part of the way to the grid's edge at which the last minimum lies."""
    surrogate: Any = solution.surrogate
    return np.asarray(surrogate.places(solution.weights[-1]))


def is_flat(coarse: Solution, fine: Solution) -> np.ndarray:
    """(source,): whether the minimum is the middle of a flat part of U, so that chi grows with the
    grid."""
    problem, found = fine.problem, fine.observables
    change = deviations(coarse.observables, found)["susceptibility"]
    diverges = (np.diagonal(change, axis1=1, axis2=2) > _DIVERGES) & (found["source"] == 0)
    return np.asarray(
        diverges.any(axis=1) & problem.flow.reaches_zero & problem.equation.has_cutoff
    )


def tolerances(given: Mapping[str, float], found: Observed) -> dict[str, Any]:
    """The relative error that the `given` tolerances allow in each result.

    A mass is the inverse root of an eigenvalue of chi, so it gets half of chi's. A Goldstone mass
    is sqrt(source / m) instead, unless its field is 0.
    """
    of_m, of_chi = given["magnetization"], given["susceptibility"]
    masses: dict[str, Any] = dict.fromkeys(["mass_light", "mass_heavy"], of_chi / 2)
    for k, m in enumerate(found["magnetization"].T, 1):
        masses[f"mass_goldstone{k}"] = np.where(m == 0, of_chi / 2, of_m)
    return dict.fromkeys(found.results, of_m) | masses | dict(given)


def budget(search: Search) -> list[Entry]:
    """Its entries, but for that of the last scale."""
    solution, problem = search.kept, search.problem
    scheme, found = problem.scheme, solution.observables
    entries = [Entry(search.changes, "two grids disagree", scheme.refinement(len(solution.fields)))]

    if np.any(cramped := places(solution).max(axis=1) > NEAR_EDGE):
        remedy = "Set a large sampler.window, and check that equation.rate leaves U stable."
        entries.append(
            Entry(_unbounded_at(cramped, found), "the minimum lies at the grid's edge", remedy)
        )
    if search.second and np.any(flat := is_flat(search.second, solution)):
        cause = "a field without a source is broken or critical, so U is flat at kappa = 0"
        remedy = "Give that field a small source, or set flow.kappa_ir above 0."
        entries = [Entry(_unbounded_at(flat, found), cause, remedy), *entries]
    if (enough := raised(problem).kappa_uv) > (kappa := problem.flow.kappa_uv):
        entries.append(
            late_start(kappa, enough, dict.fromkeys(found.results, scheme.start_error(kappa)))
        )
    return entries


def _unbounded_at(chosen: np.ndarray, found: Observed) -> Errors:
    """Errors that are infinite at the `chosen` sources, and 0 at the others. A result that does not
    go by source may rest on any of them."""
    by_source, errors = np.where(chosen, np.inf, 0.0), dict[str, Any]()
    for name, values in found.results.items():
        axes = found.declared.axes_of(name)
        along_source = [-1 if axis == SOURCE else 1 for axis in axes]
        own = by_source.reshape(along_source) if SOURCE in axes else by_source.max()
        errors[name] = np.broadcast_to(own, values.shape)
    return errors


def below_last_scale(search: Search) -> Further | None:
    """From a flow that goes further, on the second grid's number of nodes and on fewer."""
    problem, solution = search.problem, search.kept
    equation, flow = problem.equation, problem.flow
    has_limit = np.all(equation.source) or not equation.has_cutoff
    end = 0.0 if has_limit else flow.kappa_ir / _FURTHER
    further = replace(
        problem,
        flow=replace(flow, kappa_ir=end, n_scales=2, spacing="linear"),
        equation=equation.with_flow_ends(flow.nominal, end),
    )
    axes = map(Axis.stored, solution.surrogate.anchors["axes"])
    ranges = [Range(axis.a.centre, axis.a.reach, axis.b.centre, axis.b.reach) for axis in axes]
    count = scheme_of(problem).count(search.second or solution)
    longer = [grid(further, round(share * count), ranges, solution) for share in (_COARSER, 1)]
    for each in longer:
        each.solve()
        if each.trajectory.failure or breaks_a_premise(each):
            return None
    rougher, below = (each.observables for each in longer)
    if not all(np.all(each["mass_light"] > 0) for each in (rougher, below)):
        # A Hessian that is not positive is noise, and so is all that follows from it.
        rougher = rougher | {name: np.full_like(rougher[name], np.nan) for name in _OF_HESSIAN}
    remark = (
        "Set flow.kappa_ir=0 for that limit."
        if has_limit
        else f"Since a field has no source, 'last scale' is the move down to kappa = {end:g} only."
    )
    return Further(solution.observables, below, end, rougher, remark)
