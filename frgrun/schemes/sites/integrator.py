"""The integrator's error in a `LatticeFlow`, from a second flow with tighter tolerances."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from frgrun.engine.solution import Solution
from frgrun.equations.base.on_sites import GROWTH_RATE
from frgrun.schemes.sites.growth import Level
from frgrun.schemes.sites.surrogate import SharedAnchors

_TIGHTER, _LEAST_RTOL = 20.0, 1e-13
_MOST_FUNCTIONS = 130
"""A larger basis would cost too much to solve again. Its own error is the larger one anyway."""
_OTHER_BASIS = 2.0
"""The factor of safety if the error is measured with a smaller basis."""


class Slip(NamedTuple):
    scales: np.ndarray
    weights: np.ndarray
    """(scale, weight): the errors of the last level's weights."""
    growth_rate: float


def slip(levels: list[Level]) -> Slip:
    """Each level's basis begins with that of the one before, and ends with the start."""
    small = [each for each in levels if each.path.weights.shape[1] <= _MOST_FUNCTIONS]
    own = (small[-1] if small else levels[0]).solution
    if (other := _with_tolerances(own, 1 / _TIGHTER)).trajectory.failure:
        other = _with_tolerances(own, _TIGHTER)  # Its difference errs on the safe side.
    ours, theirs = (each.states_at(own.problem.scheme.probes) for each in (own, other))
    change = np.array(
        [own.surrogate.weights(ours[k]) - other.surrogate.weights(theirs[k]) for k in theirs]
    )
    missing = levels[-1].path.weights.shape[1] - change.shape[1]
    change[:, -1] *= (
        levels[-1].surrogate.anchors["start_unit"] / own.surrogate.anchors["start_unit"]
    )
    weights = np.insert(change, [-1] * missing, 0.0, axis=1)
    rates = [
        each.observables.get(GROWTH_RATE.name)
        for each in (own, other)
        if not each.trajectory.failure
    ]
    of_rate = float(np.ptp([each for each in rates if each is not None] or 0.0))
    factor = _OTHER_BASIS if missing else 1.0
    return Slip(np.array(list(theirs)), factor * weights, factor * of_rate)


def _with_tolerances(solution: Solution, factor: float) -> Solution:
    solver = solution.problem.solver
    atol = max(solver.atol, solution.surrogate.collocation.tolerance_floor(0.0))
    changed = replace(solver, rtol=max(factor * solver.rtol, _LEAST_RTOL), atol=factor * atol)
    anchors = SharedAnchors(solution.surrogate.anchors | {"is_precise": np.array(1.0)})
    (found := Solution(replace(solution.problem, solver=changed), solution.fields, anchors)).solve()
    return found
