"""How wrong the results for two fields may be, and how far they would still move."""

from dataclasses import replace
from typing import Any

import numpy as np

from frgrun.checks import last_scale as last
from frgrun.checks.budget import Entry, add_up, late_start, second_grid
from frgrun.engine.findings import Findings
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.start import raised
from frgrun.results import metrics
from frgrun.schemes.sources.axis import Axis
from frgrun.schemes.sources.grids import grid
from frgrun.schemes.sources.surrogate import NEAR_EDGE
from frgrun.windows.two_fields import Range

_FURTHER = 10.0
"""With a field that has no source, the flow is continued to the last scale over this."""
_DIVERGES = 0.1
"""A susceptibility that two grids give this differently has no value."""


def places(solution: Solution) -> np.ndarray:
    """(source, 2): |x| of the minimum at the last scale."""
    surrogate: Any = solution.surrogate
    return np.abs(surrogate.places(solution.weights[-1]))


def is_flat(coarse: Solution, fine: Solution) -> np.ndarray:
    """(source,): whether the minimum is the middle of a flat part of U, so that chi grows with the
    grid."""
    problem, found = fine.problem, fine.observables
    change = metrics.deviations(coarse.observables, found)["susceptibility"]
    diverges = (np.diagonal(change, axis1=1, axis2=2) > _DIVERGES) & (found["source"] == 0)
    return np.asarray(
        diverges.any(axis=1) & problem.flow.reaches_zero & problem.equation.has_cutoff
    )


def budget(search: Search) -> Findings:
    solution, problem = search.kept, search.problem
    scheme, found = problem.scheme, solution.observables
    names = metrics.results(found)
    entries = [Entry(search.changes, "two grids disagree", scheme.refinement(len(solution.fields)))]

    def unknown_at(sources: np.ndarray) -> dict[str, np.ndarray]:
        return {
            k: (np.where(sources, np.inf, 0.0) + 0 * np.isfinite(v).T).T for k, v in names.items()
        }

    if np.any(cramped := places(solution).max(axis=1) > NEAR_EDGE):
        remedy = "Set a large sampler.window, and check that equation.rate leaves U stable."
        entries.append(Entry(unknown_at(cramped), "the minimum lies at the grid's edge", remedy))
    if search.second and np.any(flat := is_flat(search.second, solution)):
        cause = "a field without a source is broken or critical, so U is flat at kappa = 0"
        remedy = "Give that field a small source, or set flow.kappa_ir above 0."
        entries = [Entry(unknown_at(flat), cause, remedy), *entries]
    if (enough := raised(problem).kappa_uv) > (kappa := problem.flow.kappa_uv):
        entries.append(late_start(kappa, enough, dict.fromkeys(names, scheme.start_error(kappa))))
    return add_up(entries, solution) + second_grid(search)


def last_scale(search: Search) -> Findings:
    """From one more flow, on the second grid's number of nodes, that goes further."""
    problem, solution = search.problem, search.kept
    if not last.stops_early(flow := problem.flow):
        return Findings()
    equation = problem.equation
    has_limit = np.all(equation.source) or not equation.has_cutoff
    end = 0.0 if has_limit else flow.kappa_ir / _FURTHER
    further = replace(
        problem,
        flow=replace(flow, kappa_ir=end, n_scales=2, spacing="linear"),
        equation=equation.with_flow_ends(flow.nominal, end),
    )
    axes = map(Axis.stored, solution.surrogate.anchors["axes"])
    ranges = [Range(axis.a.centre, axis.a.reach, axis.b.centre, axis.b.reach) for axis in axes]
    (
        other := grid(further, problem.scheme.count(search.second or solution), ranges, solution)
    ).solve()
    if other.trajectory.failure:
        return last.report(flow, "How far they would still move is unknown: a longer flow failed.")
    moves = metrics.relative_errors(solution.observables, other.observables)
    sentence = (
        "Set flow.kappa_ir=0 for that limit."
        if has_limit
        else f"Since a field has no source, 'last scale' is the move down to kappa = {end:g} only."
    )
    return last.report(flow, sentence, would_move=moves)
