"""Following a fixed point along a path of equations, from one where it is known."""

from collections.abc import Callable

import numpy as np

from frgrun.equations.base import AtRest, ScalingEquation
from frgrun.errors import FlowError
from frgrun.kernels.chebyshev import Series
from frgrun.schemes.spectral.collocation import OnSeries, Point, growth_for
from frgrun.solvers import Newton

_ROUGH = Newton(rtol=1e-4, atol=1e-9, max_steps=6)
FIRST_STEP, _LEAST_STEP = 0.008, 1e-3
"""As parts of the way."""
_LONGER = 1.7
"""The factor on the step after one that succeeded."""
_STRAYS = 0.3
"""If u' is further than this part of itself from its guess, it may be another fixed point's."""


class Lost(FlowError):
    """A fixed point could be followed only to this `share` of the way."""

    def __init__(self, share: float) -> None:
        self.share = share


def from_known_solution(equation: ScalingEquation, series: Series) -> Point:
    first = equation.on_the_way(0.0)
    grid = OnSeries(series, first.known_extent(growth_for(equation, series.count)), first)
    try:
        if (point := _solved(grid, grid.initial())) is None:
            raise Lost(0.0)
        return follow(point, equation.on_the_way, FIRST_STEP)
    except Lost as lost:
        raise FlowError(equation.breakdown(lost.share)) from None


def follow(point: Point, equation_at: Callable[[float], AtRest], step: float = 1.0) -> Point:
    """From the `point` at 0 to that at 1. The interval and the state are predicted by a secant."""
    share, trend, widening = 0.0, np.zeros_like(point.state), 0.0
    while share < 1:
        step = min(step, 1 - share)
        target = 1.0 if share + step > 1 - 1e-9 else share + step
        extent = point.extent * np.exp(step * widening)
        grid = OnSeries(point.grid.series, extent, equation_at(target))
        if found := _solved(grid, point.state + step * trend):
            fitted = found.grid_of(grid.series.count)
            found = _solved(fitted, found.carried(fitted))
        if not found:
            if (step := step / 2) < _LEAST_STEP:
                raise Lost(share)
            continue
        trend = (found.state - point.state) / step
        widening = np.log(found.extent / point.extent) / step
        point, share, step = found, target, _LONGER * step
    return point


def _solved(grid: OnSeries, guess: np.ndarray) -> Point | None:
    if (state := _ROUGH.root(grid, guess)[0]) is None:
        return None
    slope, guessed = (grid.potential(each, grid.rho, 1) for each in (state, guess))
    near = np.abs(slope - guessed).max() < _STRAYS * np.abs(guessed).max()
    return Point(grid, state) if near and grid.equation.has_right_shape(slope) else None
