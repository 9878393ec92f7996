"""Following the Wilson-Fisher point from four dimensions, where it is known."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from frgrun.engine.scaling.system import System
from frgrun.equations import FixedPoint
from frgrun.equations.shell import shell
from frgrun.errors import FlowError
from frgrun.kernels.chebyshev import Series
from frgrun.solvers import Newton

_ROUGH = Newton(rtol=1e-4, atol=1e-9, max_steps=6)
_NEAR_FOUR = 3.95
_FIRST_STEP, _LEAST_STEP = 0.008, 1e-3
"""As parts of the way."""
_STRAYS = 0.3
"""If u' is further than this part of itself from its guess, it may be another fixed point's."""
_WIDER = 1.15
"""The most by which an interval grows at once, since its functions must be extrapolated."""


class Point(NamedTuple):
    system: System
    state: np.ndarray

    def carried(self, system: System) -> np.ndarray:
        """The state on another system's nodes. Past the edge each function goes on straight."""
        inside = np.minimum(system.rho, self.system.reach)
        values, slopes = (self.system.at(self.state, inside, order) for order in (0, 1))
        return np.append(values + slopes * (system.rho - inside), self.state[-1])

    def reach_for(self, barrier: float) -> float:
        """Where the unwanted solutions have grown by exp(`barrier`)."""
        rho, heights = self.system.barrier(self.state)
        beyond = max(barrier - heights[-1], 0) * (rho[-1] - rho[0]) / heights[-1] / 2
        return min(float(np.interp(barrier, heights, rho) + beyond), _WIDER * rho[-1])


class Lost(FlowError):
    """A branch could be followed only to this `share` of the way."""

    def __init__(self, share: float) -> None:
        self.share = share


def from_four_dimensions(equation: FixedPoint, series: Series, barrier: float) -> Point:
    def equation_at(share: float) -> FixedPoint:
        """Towards four dimensions the way is geometric in the distance, as u' is."""
        first, last = 4 - _NEAR_FOUR, 4 - equation.dim
        left = first + share * (last - first) if last > first else first * (last / first) ** share
        return replace(equation, dim=4 - left) if share < 1 else equation

    first = equation_at(0.0)
    zero, slope = first.one_loop(shell(first.regulator, first.dim, 8))
    spread = 2 * barrier * zero / (first.n_components + 2)
    system = System(first, series, zero + spread + np.sqrt(2 * spread * zero))
    start = [slope * (system.rho - zero), np.ones(series.count), np.zeros(series.count)]
    try:
        if (point := _solved(system, np.append(start[: len(first.channels)], 0.0))) is None:
            raise Lost(0.0)
        return follow(point, equation_at, barrier, _FIRST_STEP)
    except Lost as lost:
        raise FlowError(
            "The Wilson-Fisher point could be followed from 4 dimensions only to "
            f"{equation_at(lost.share).dim:.8g}. There it comes too near the regulator's pole or "
            f"another fixed point, or ends. {equation.remedy}"
        ) from None


def follow(
    point: Point, equation_at: Callable[[float], FixedPoint], barrier: float, step: float = 1.0
) -> Point:
    """From the `point` at 0 to that at 1. The interval and the state are predicted by a secant."""
    share, trend, widening = 0.0, np.zeros_like(point.state), 0.0
    while share < 1:
        step = min(step, 1 - share)
        target = 1.0 if share + step > 1 - 1e-9 else share + step
        reach = point.system.reach * np.exp(step * widening)
        system = System(equation_at(target), point.system.series, reach)
        found = _solved(system, point.state + step * trend)
        if found:
            fitted = replace(system, reach=found.reach_for(barrier))
            found = _solved(fitted, found.carried(fitted))
        if not found:
            if (step := step / 2) < _LEAST_STEP:
                raise Lost(share)
            continue
        trend = (found.state - point.state) / step
        widening = np.log(found.system.reach / point.system.reach) / step
        point, share, step = found, target, 1.7 * step
    return point


def _solved(system: System, guess: np.ndarray) -> Point | None:
    state = _ROUGH.root(system.linearised, guess)[0]
    if state is None or np.isnan(system.minimum(state)):
        return None
    slope, guessed = system.channels(state)[0], system.channels(guess)[0]
    near = np.abs(slope - guessed).max() < _STRAYS * np.abs(guessed).max()
    return Point(system, state) if near else None
