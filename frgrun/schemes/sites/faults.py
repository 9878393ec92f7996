"""What makes a flow on a lattice unfit, and the words for it."""

from typing import Any

import numpy as np

from frgrun.engine.solution import Solution
from frgrun.equations.base import LatticeFlow
from frgrun.errors import ConfigError

_ROUND_OFF, _RARE = 1e-9, 0.005
"""A diffusion counts as negative below the first part of the largest, and then only in more than
the second part of all directions: a few extreme fields show the surrogate's error."""
_GROWN = 300.0
"""A flow that stops after its rate has grown by this factor has blown up."""
_INTEGRABLE = 1e-6
"""The part of F that a rate may add before the scale that stands for 0."""
_LINES, _POINTS, _JUMP = 4, 2001, 1e-4
"""The start is followed along so many lines of so many points, on each of which one site moves.
A jump counts from this part of the whole change."""


def backward_diffusion(surrogate: Any, kappa: float, weights: np.ndarray) -> str | None:
    block = surrogate.watched
    diffusion = block.rate.motion(kappa, block.jet(weights)).diffusion
    diffusion = surrogate.equation.direction * np.nan_to_num(diffusion)
    if np.mean(diffusion < -_ROUND_OFF * np.abs(diffusion).max()) <= _RARE:
        return None
    return (
        "the rate diffuses backwards, since a larger second derivative lowers the functional as "
        "the flow goes on. Then the finest details grow without bound, and no solution can be "
        "trusted. Check the sign of that term, and the direction of the flow"
    )


def along_course(solution: Solution) -> list[str]:
    """A warning of a fault between the stored scales, at which alone the flow looks for one."""
    collocation, name = solution.surrogate.collocation, solution.problem.equation.scale_name
    with np.errstate(all="ignore"):
        found = ((kappa, collocation.fault(kappa, y)) for kappa, y in solution.trajectory.course)
        return [f"At {name} = {kappa:.4g} {fault}." for kappa, fault in found if fault][:1]


def blow_up(surrogate: Any, kappa: float, state: np.ndarray) -> str | None:
    collocation, first = surrogate.collocation, surrogate.equation.scales[0]
    before, now = (np.abs(collocation.rates(*at)) for at in ((first, 0 * state), (kappa, state)))
    if kappa == first or not np.any(state):
        return None
    usual = max(np.median(before), collocation.size / np.ptp(surrogate.equation.scales))
    if not np.nanmax(now, initial=0.0) > _GROWN * usual:
        return None
    return (
        "the functional blows up, or forms a kink: its rate grows without bound. The equation may "
        "have no smooth solution beyond this point. Check the sign of its nonlinear terms, and "
        "that it has diffusion"
    )


def check_defined(equation: LatticeFlow, fields: np.ndarray) -> None:
    if not all(np.isfinite(equation.initial_at(fields, order)).all() for order in (0, 1)):
        raise ConfigError(
            f"The start is NaN or infinite on fields with values from {fields.min():.3g} to "
            f"{fields.max():.3g}. Give the range on which it is defined, as in "
            "sampler.window=[0.5,3]."
        )


def check_first_rate(unsolved: Solution) -> None:
    """Refuse a rate that cannot be integrated from the scale 0, for which a tiny one stands in."""
    surrogate: Any = unsolved.surrogate
    equation, block = surrogate.equation, surrogate.watched
    if equation.scales[0] > 0:
        return
    jet = block.jet(np.zeros(surrogate.design_of(surrogate.fields).shape[1]))
    scales = equation.inside(0.0), equation.inside(0.0) ** 0.5
    with np.errstate(all="ignore"):
        first, later = (k * np.median(np.abs(block.rate.rates(float(k), jet))) for k in scales)
    if first > _INTEGRABLE * max(later, surrogate.collocation.size):
        name = equation.scale_name
        raise ConfigError(
            f"The rate grows about as 1/{name}, or faster, towards {name} = 0. So the functional "
            f"may be infinite at once. Start later, by writing ({name} + 0.01) for {name} there."
        )


def check_smooth(equation: LatticeFlow, fields: np.ndarray) -> None:
    """Refuse a start that has a step or a kink among these fields. The equation would not see the
    infinite curvature there, and so solve another problem."""
    check_defined(equation, fields)
    along = np.linspace(fields.min(), fields.max(), _POINTS)
    for field in fields[:_LINES]:
        (line := np.tile(field, (_POINTS, 1)))[:, 0] = along
        values, slopes = equation.initial_at(line, 0), equation.initial_at(line, 1)[:, 0]
        for name, curve in (("step", values), ("kink", slopes)):
            if (place := _jump(curve)) is not None:
                raise ConfigError(
                    f"The start has a {name} where one site's field is about {along[place]:.2g}, "
                    "and the flow needs its second derivatives. Smooth it, as sqrt(phi^2 + 0.1) "
                    "does for abs(phi), and tanh for a step."
                )


def _jump(curve: np.ndarray) -> int | None:
    """A point at which the curve rises far more, or less, than it does on both sides."""
    rises = np.diff(curve)
    left, here, right = rises[:-4], rises[2:-2], rises[4:]
    allowed = 4 * np.abs(left - right) + _JUMP * np.ptp(curve) + 1e-12 * np.abs(curve).max()
    found = np.flatnonzero(np.abs(here - (left + right) / 2) > allowed)
    return int(found[0]) + 2 if len(found) else None
