"""The least sizes of a model's own results: its couplings, functions and observables.

Such a result can be 0 because terms cancel in its formula or along its flow, or because it follows
a magnetization that is 0. `numerics/least_sizes.py` says what a least size is for.
"""

from copy import copy
from functools import partial

import numpy as np

from frgrun.equations.base import PotentialEquation
from frgrun.equations.base.measuring import measured
from frgrun.loops.point import Point
from frgrun.numerics.least_sizes import SHARE, from_disturbance
from frgrun.schemes.conservative.coupled import CoupledCollocation
from frgrun.schemes.conservative.places import Places

_DISTURBANCE = 0.1
"""The part by which the inputs of a formula are moved. A result that cancels to less than this is
then stated with about the error of its terms."""
_SCALES = 6
"""A coupling's rate is tried at so many evenly spaced scales, and as many in the logarithm."""
_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples give each input of a formula another disturbance, so that those do not cancel."""


def shifts_of_source(found: dict[str, np.ndarray], least_field: np.ndarray | float) -> np.ndarray:
    """(source,): those that disturb the magnetization, by at least its own least size."""
    moves = np.maximum(_DISTURBANCE * np.abs(found["magnetization"]), least_field)
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(moves / np.abs(found["susceptibility"]), posinf=0.0))


def at_minimum(
    equation: PotentialEquation,
    places: Places,
    kappa: float,
    depth: float,
    source: float,
    shift: float,
) -> dict[str, float]:
    """From a disturbance of all that the formulas read, and from a `shift` of the source."""
    names = equation.contents.results

    def results(side: float, share: float, shift: float) -> np.ndarray:
        def points(beside: float) -> tuple[Point, Point]:
            found = places.minimum(source + side * shift, depth, beside), places.origin(beside)
            _disturb(found, side * share)
            return found

        by_name = measured(equation, kappa, points)
        return np.array([by_name[name] for name in names])

    disturbances = (
        partial(results, share=_DISTURBANCE, shift=0.0),
        partial(results, share=0, shift=shift),
    )
    return dict(zip(names, np.maximum(*map(from_disturbance, disturbances))))


def _disturb(points: tuple[Point, Point], share: float) -> None:
    """Multiply each of their values by a factor between 1 + `share` and 1 + 1.5 `share`."""
    inputs = [(vars(at), name) for at in points for name in vars(at) if not name.startswith("_")]
    for k, (values, name) in enumerate(inputs):
        values[name] = values[name] * (1 + share * (1 + (k * _GOLDEN % 1) / 2))


def of_flowing(
    equation: PotentialEquation, flow: CoupledCollocation, state: np.ndarray, m: float, shift: float
) -> dict[str, float]:
    """Of the couplings, and of the functions at the field `m`: from how much each would change in
    an e-fold of kappa, if the flow had its last `state`.

    A coupling that just decays has a rate that is as small as itself there, unlike one that passes
    through 0. If the rates follow the minimum, a `shift` of the source counts too.
    """
    places = dict(flow.unknowns.couplings)
    if flow.functions:
        phi = flow.functions.phi[flow.functions.inner]
        nearest = np.abs(phi - (abs(m) if equation.even else m)).argmin()
        places |= zip(equation.contents.functions, flow.unknowns.functions[:, nearest])
    if not places:
        return {}
    indices, (high, low) = list(places.values()), equation.sample_scales()[[0, -1]]
    scales = np.union1d(np.linspace(high, low, _SCALES), np.geomspace(high, low, _SCALES))

    def paces(side: float) -> np.ndarray:
        """(scale, coupling)."""
        shifted = copy(flow)
        shifted.source += side * shift
        with np.errstate(all="ignore"):
            found = [kappa * shifted.rates(kappa, state)[indices] for kappa in scales]
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    sizes = np.minimum(SHARE * np.abs(paces(0.0)).max(axis=0), flow.size[indices])
    if equation.contents.follows_minimum:
        sizes = np.maximum(sizes, np.median(from_disturbance(paces), axis=0))
    return dict(zip(places, sizes))
