"""Following a fixed point along a path of equations, from one where it is known."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from frgrun.equations.base import ScalingEquation
from frgrun.errors import FlowError
from frgrun.kernels.chebyshev import Series
from frgrun.schemes.spectral.collocation import OnSeries, ScalingCollocation
from frgrun.solvers import Newton

_ROUGH = Newton(rtol=1e-4, atol=1e-9, max_steps=6)
_FIRST_STEP, _LEAST_STEP = 0.008, 1e-3
"""As parts of the way."""
_LONGER = 1.7
"""The factor on the step after one that succeeded."""
_STRAYS = 0.3
"""If u' is further than this part of itself from its guess, it may be another fixed point's."""
_WIDER = 1.15
"""The most by which an interval grows at once, since its functions must be extrapolated."""


class Point(NamedTuple):
    """A fixed point on one grid."""

    grid: Any
    """An `OnSeries`."""
    state: np.ndarray

    def carried(self, other: OnSeries, trusted: float = math.inf) -> np.ndarray:
        """The state on an`other` grid. Past the edge, or past the rho that is `trusted`, each
        function goes on as its Taylor series."""
        inside = np.minimum(other.rho, min(trusted, self.grid.extent))
        values = sum(
            self.grid.at(self.state, inside, k) * (other.rho - inside) ** k / math.factorial(k)
            for k in range(1 + other.smoothness)
        )
        return np.append(values, self.state[len(self.state) - other.n_numbers :])

    def extent_for(self, growth: float) -> float:
        """The rho at which the unwanted solutions have grown by exp(`growth`)."""
        rho, grown = self.grid.growth(self.state)
        beyond = max(growth - grown[-1], 0) * (rho[-1] - rho[0]) / grown[-1] / 2
        return min(float(np.interp(growth, grown, rho) + beyond), _WIDER * rho[-1])


class Lost(FlowError):
    """A fixed point could be followed only to this `share` of the way."""

    def __init__(self, share: float) -> None:
        self.share = share


def from_known_solution(equation: ScalingEquation, series: Series, growth: float) -> Point:
    first = equation.on_the_way(0.0)
    grid = ScalingCollocation(series, first.known_extent(growth), first)
    try:
        if (point := _solved(grid, grid.initial())) is None:
            raise Lost(0.0)
        return follow(point, equation.on_the_way, growth, _FIRST_STEP)
    except Lost as lost:
        raise FlowError(equation.breakdown(lost.share)) from None


def follow(
    point: Point, equation_at: Callable[[float], ScalingEquation], growth: float, step: float = 1.0
) -> Point:
    """From the `point` at 0 to that at 1. The interval and the state are predicted by a secant."""
    share, trend, widening = 0.0, np.zeros_like(point.state), 0.0
    while share < 1:
        step = min(step, 1 - share)
        target = 1.0 if share + step > 1 - 1e-9 else share + step
        extent = point.grid.extent * np.exp(step * widening)
        grid = ScalingCollocation(point.grid.series, extent, equation_at(target))
        if found := _solved(grid, point.state + step * trend):
            fitted = replace(grid, extent=found.extent_for(growth))
            found = _solved(fitted, found.carried(fitted))
        if not found:
            if (step := step / 2) < _LEAST_STEP:
                raise Lost(share)
            continue
        trend = (found.state - point.state) / step
        widening = np.log(found.grid.extent / point.grid.extent) / step
        point, share, step = found, target, _LONGER * step
    return point


def _solved(grid: ScalingCollocation, guess: np.ndarray) -> Point | None:
    if (state := _ROUGH.root(grid, guess)[0]) is None:
        return None
    slope, guessed = grid.at_nodes(state)[0], grid.at_nodes(guess)[0]
    near = np.abs(slope - guessed).max() < _STRAYS * np.abs(guessed).max()
    return Point(grid, state) if near and grid.equation.has_right_shape(slope) else None
