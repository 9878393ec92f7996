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
_COARSER = 0.8
"""That flow is checked against one with this part of its nodes along each field."""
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
    """From a flow that goes further, on the second grid's number of nodes and on fewer."""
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
    count = problem.scheme.count(search.second or solution)
    longer = [grid(further, round(share * count), ranges, solution) for share in (_COARSER, 1)]
    for each in longer:
        each.solve()
        if each.trajectory.failure:
            return last.report(flow, "How far they would move is unknown: a longer flow failed.")
    moves = metrics.relative_errors(solution.observables, longer[1].observables)
    known = {name: moves[name] for name in _resolved(moves, *longer)}
    sentence = (
        "Set flow.kappa_ir=0 for that limit."
        if has_limit
        else f"Since a field has no source, 'last scale' is the move down to kappa = {end:g} only."
    )
    if unresolved := [name for name in moves if name not in known]:
        sentence += f" The longer flow does not resolve the move of: {', '.join(unresolved)}."
    return last.report(flow, sentence, would_move=known)


def _resolved(moves: dict[str, float], coarse: Solution, fine: Solution) -> list[str]:
    """The names of the moves that two longer flows agree on, or that are too small to matter."""
    noise = metrics.relative_errors(coarse.observables, fine.observables)
    if not all(np.all(each.observables["mass_light"] > 0) for each in (coarse, fine)):
        noise |= dict.fromkeys(["susceptibility", "mass_light", "mass_heavy"], np.inf)
    tolerance = fine.problem.tolerance
    for_masses = tolerance["susceptibility"] / 2
    return [
        name
        for name, move in moves.items()
        if noise[name] < min(move, 1) / 2 or move < tolerance.get(name, for_masses)
    ]
