"""What may be wrong with flows that leave out the flat part, beyond their grids' difference."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from frgrun.checks.budget import Entry
from frgrun.checks.last_scale import Further
from frgrun.engine.solution import Solution
from frgrun.results.metrics import at_sources
from frgrun.results.observed import unsettled
from frgrun.schemes.outer.driver import flown
from frgrun.schemes.outer.surrogate import OuterSurrogate
from frgrun.windows import window

_WIDER = 1.4
"""The edge's effect is measured with this multiple of the margin."""


def of_the_edge(coarse: Solution) -> list[Entry]:
    has_edge = np.any([[each.grid.edge > 0 for each in row] for row in _course(coarse)], axis=0)
    if not has_edge.any():
        return []
    anchors = coarse.surrogate.anchors
    wider = anchors | {"margin": np.where(has_edge, _WIDER, 1.0) * anchors["margin"]}
    errors = _against(coarse, Solution(coarse.problem, coarse.fields, wider))
    cause = "the minimum is near the inner edge of the grid, inside which U is flat"
    return [Entry(errors, cause, "Raise the source.")]


def of_the_end(coarse: Solution) -> list[Entry]:
    """A window of the user's is the same on all grids."""
    needed = window(coarse.problem.equation)
    if not coarse.problem.sampler.cuts(needed):
        return []
    fields = coarse.fields * needed[1] / coarse.fields.max()
    errors = _against(coarse, Solution(coarse.problem, fields, coarse.anchors))
    return [Entry(errors, "the window of fields is narrow", "Leave out sampler.window.")]


def _against(solution: Solution, other: Solution) -> dict[str, np.ndarray] | None:
    other.solve()
    failed = other.trajectory.failure
    return None if failed else unsettled(other.observables, solution.observables)


def below_last_scale(solution: Solution) -> Further | None:
    surrogate, scales = solution.surrogate, np.array([solution.problem.flow.kappa_ir, 0.0])
    assert isinstance(surrogate, OuterSurrogate)
    states = []
    for flow, state in zip(surrogate.flows, surrogate.collocation.split(solution.weights[-1])):
        part = flown(solution.problem.equation, flow, solution.problem.solver, scales, state=state)
        if part.failure:
            return None
        states.append(part.states[-1])
    below = surrogate.observables(np.append(states, 0.0))
    undefined = {name: np.where(np.isnan(each), np.inf, each) for name, each in below.items()}
    return Further(solution.observables, undefined)


def doubts(solution: Solution, can_order: bool) -> Iterator[str]:
    course, found = _course(solution), solution.observables
    source = found["source"]
    if np.any(rivalled := np.any([[each.n_wells > 1 for each in row] for row in course], 0)):
        yield (
            f"U has a second well along the flow{at_sources(source, rivalled)}, which could "
            "win. The results are those of the well that was followed, and may be metastable. "
            "A flow of U alone, as in LPA, finds a transition of first order."
        )
    if np.any(halted := np.array([each.lag > 0 for each in course[-1]])):
        yield (
            f"Soft Goldstone modes halt the flow{at_sources(source, halted)}, at kappa = "
            f"{max(each.lag for each in course[-1]):.1g}. So only m and the pressure are known "
            "there, and that chi is infinite at no source. For the rest, raise the source."
        )
    is_ordered = (source == 0) & (found["magnetization"] != 0)
    if is_ordered.any() and not can_order and solution.problem.flow.reaches_zero:
        yield (
            "The flow ends with a magnetization at no source, which this dimension forbids. It "
            "misses what restores the symmetry at long distances. Give a source."
        )


def _course(solution: Solution) -> list[list[Any]]:
    """The profiles by scale and source."""
    surrogate, trajectory = solution.surrogate, solution.trajectory
    assert isinstance(surrogate, OuterSurrogate)
    return [
        surrogate.profiles(np.append(*each)) for each in zip(trajectory.states, trajectory.kappa)
    ]
