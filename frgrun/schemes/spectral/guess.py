"""From a rough guess to a fixed point of a user's flow, on an interval that suits it.

Newton's method is damped here. On too short an interval it finds solutions that do not go on to
larger fields, and on too long a one it diverges. So a few intervals are tried, and a solution
counts only if it survives on a longer one with more nodes.
"""

from functools import partial

import numpy as np
import scipy

from frgrun.equations.base import FixedPointOfFlow
from frgrun.errors import FlowError
from frgrun.kernels.chebyshev import Chebyshev, Series
from frgrun.loops.local import Local
from frgrun.loops.point import Point as Place
from frgrun.schemes.spectral.collocation import OnSeries, Point, growth_for
from frgrun.schemes.spectral.continuation import FIRST_STEP, Lost, follow
from frgrun.solvers import Newton

_ATTEMPTS = [
    *((count, 1.0, 1.0) for count in (12, 8, 20)),
    *((12, length, 1.0) for length in (2.0, 0.5, 4.0)),
    *((count, 1.0, height) for height in (2.5, 0.4, 6.0) for count in (12, 7)),
]
"""Each is a count of nodes, a factor on the interval that would suit the guess, and a factor on its
potential. Few nodes forgive a rougher guess, as a short polynomial does."""
_ROUGH = Newton(rtol=1e-7, atol=1e-12, max_steps=60)
_SETTLING, _SETTLED = 40, 0.05
"""The interval is adapted to a solution at most so often, until it changes by less than this
part."""
_MORE_NODES, _ENOUGH, _GROWING = 1.25, 24, 1.14
"""The nodes are multiplied by the first, up to the second; but not while the interval still grows
by the third."""
_TRUSTED = 0.8
"""A rough guess can leave ripples at the edge. So a solution is handed on only from this part of
the way on which the unwanted solutions grow."""
_SAME = 2e-2
"""Two solutions are the same if U' agrees to this part, on the inner half of the interval."""
_NEARLY_FLAT, _ALMOST_FLAT = 1e-2, 1e-4
"""Newton's method crawls towards the Gaussian point if that has a marginal direction. A potential
whose U' / phi is below the first is tried as exactly flat; or below the second, if the
method has converged."""
_FIELDS = np.geomspace(1e-6, 1e6, 2000)
_GUESS_DEGREE = 6
"""Of the polynomials in rho that are offered as a guess for other runs."""


def followed(equation: FixedPointOfFlow, kernel: Chebyshev, first: dict[str, float]) -> Point:
    """From the guess at the `first` values of some parameters, to the equation's own."""
    point = from_guess(equation.between(first, 0.0) if first else equation, kernel)
    if not first:
        return point
    try:
        if point.is_flat:
            raise Lost(0.0)
        return follow(point, partial(equation.between, first), FIRST_STEP)
    except Lost as lost:
        reached = equation.between(first, lost.share).parameters()
        place = ", ".join(f"{name} = {reached[name]:.6g}" for name in first)
        raise FlowError(
            f"The fixed point could be followed only to {place}. There it is the Gaussian one, "
            "meets another, comes too near a pole, or ends. Solve there, and look at its "
            "eigenvalues: one near 0 shows that two points meet."
        ) from None


def from_guess(equation: FixedPointOfFlow, kernel: Chebyshev) -> Point:
    """The Gaussian point is taken only if no attempt finds another."""
    gaussian, unconfirmed = None, False
    for number, (count, length, height) in enumerate(_ATTEMPTS):
        extent = length * _extent_for_guess(equation, height, growth_for(equation, count))
        grid = OnSeries(Series(kernel, count), extent, equation)
        if number == 0:
            _check_guess(grid)
        guess = grid.initial()
        guess[:count] *= height
        if not (
            point := solved(grid, _with_couplings_settled(grid, guess) if number % 2 else guess)
        ):
            continue
        if not (confirmed := _confirmed(point)):
            unconfirmed = True
        elif confirmed.is_flat:
            gaussian = gaussian or confirmed
        else:
            return confirmed
    if gaussian:
        return gaussian
    seen = "only solutions that a longer interval does not have" if unconfirmed else "no solution"
    raise FlowError(f"From this guess Newton's method finds {seen}. {equation.breakdown()}")


def solved(grid: OnSeries, guess: np.ndarray, newton: Newton = _ROUGH) -> Point | None:
    state, has_converged = newton.damped_root(grid, guess)
    if grid.is_flat(state, _ALMOST_FLAT if has_converged else _NEARLY_FLAT):
        shift = grid.shift
        flat = np.where(shift, state[0], state)
        rates, jacobian = grid.linearised(1.0, flat)
        step = shift * rates[0] / (jacobian[0] @ shift)  # Newton's, for the constant alone.
        state, has_converged = newton.damped_root(grid, flat - step)
    return Point(grid, state) if has_converged else None


def moved(point: Point, count: int) -> Point | None:
    """The same fixed point on `count` nodes and the interval that suits them, or as near to that as
    one step can go; None if it is not there."""
    other, turn = point.grid_of(count), point.grid.equation.growth(point)[0][0]
    trusted = turn + _TRUSTED * (point.extent - turn)
    return solved(other, point.carried(other, trusted)) or solved(other, point.carried(other))


def is_same(first: Point, second: Point) -> bool:
    rho = np.linspace(0, min(first.grid.extent, second.grid.extent) / 2, 50)
    a, b = (each.grid.at(each.state, rho, 1)[0] for each in (first, second))
    return bool(np.abs(a - b).max() <= _SAME * np.abs(b).max() + 1e-6)


def as_overrides(point: Point) -> list[str]:
    """The fixed point as the guess of another run, for a model that is typed."""
    grid, state = point
    equation, found = grid.equation, []
    for (name, is_odd), slopes, value in zip(
        equation.is_odd.items(), grid.at(state, grid.rho, 1), grid.at(state, np.zeros(1))[:, 0]
    ):
        series = np.polynomial.Polynomial.fit(2 * grid.rho, slopes / 2, _GUESS_DEGREE - 1).convert()
        terms = [f"{c:+.6g}*phi^{2 * k + is_odd}" for k, c in enumerate(series.integ(k=value).coef)]
        key = "potential" if name == "U" else f"functions.{name}.start"
        found.append(f"equation.{key}={''.join(terms).replace('*phi^0', '').lstrip('+')}")
    for name, value in zip(equation.contents.couplings, point.numbers):
        is_parameter = name in equation.flow.conditioned
        key = f"parameters.{name}" if is_parameter else f"couplings.{name}.start"
        found.append(f"equation.{key}={value:.6g}")
    return found


def _confirmed(point: Point) -> Point | None:
    """Step by step on more nodes and a longer interval, until that no longer changes it."""
    count = point.grid.series.count
    for _ in range(_SETTLING):
        if not (found := moved(point, count)):
            return None
        has_settled = abs(found.grid.extent / point.grid.extent - 1) < _SETTLED
        if found.is_flat:
            return found
        if count >= _ENOUGH and point.grid.series.count == count:
            if not is_same(point, found):
                return None
            if has_settled:
                return found
        if found.grid.extent < _GROWING * point.grid.extent and count < _ENOUGH:
            count = min(round(_MORE_NODES * count), _ENOUGH)
        point = found
    return None


def _extent_for_guess(equation: FixedPointOfFlow, height: float, wanted: float) -> float:
    flow = equation.flow
    slopes = height * np.array([flow.bare(_FIELDS, 1), np.abs(flow.bare(_FIELDS, 2))])
    local = Local(_FIELDS, (1, 2), np.nan_to_num(slopes)[..., None])
    growth = equation.growth_along(local)
    if not growth[-1] > wanted and flow.contents.follows_minimum:
        # The stand-ins have no anomalous dimension, which in two dimensions is all of the drift.
        local.others = flow.beside_potential(local)
        lowest = {k: v for k, v in vars(local.others["minimum"]).items() if "_drho" not in k}
        local.others["minimum"] = Place(lowest | {"dU": np.float64(0.0)})
        growth = equation.growth_along(local)
    if not growth[-1] > wanted:
        raise FlowError(
            "The flow does not carry information towards large fields, as the term "
            "(d - 2 + eta)*phi*dU/2 does above two dimensions. So no interval can be found on "
            "which to seek a fixed point. Check the rate's signs, and that the guess gives "
            "d - 2 + eta > 0."
        )
    return float(np.interp(wanted, growth, _FIELDS) ** 2 / 2)


def _with_couplings_settled(grid: OnSeries, guess: np.ndarray) -> np.ndarray:
    """The couplings at a zero of their own rates, while the functions stay as they are guessed."""
    functions, couplings = np.split(guess, [len(guess) - grid.equation.n_numbers])
    if not len(couplings):
        return guess
    with np.errstate(all="ignore"):
        found = scipy.optimize.root(
            lambda numbers: grid.rates(1.0, np.append(functions, numbers))[len(functions) :],
            couplings,
        )
    return np.append(functions, found.x) if found.success else guess


def _check_guess(grid: OnSeries) -> None:
    """A guess at which the rates make no sense is named as such."""
    with np.errstate(all="ignore"):
        at = grid.read(state := grid.initial())
        local, gap = grid.equation.by_phi(at), grid.equation.gap(at)
    if not (least := local.curvature.min()) > -gap:
        raise FlowError(
            f"The guess lies beyond the pole: its U'' falls to {least:.4g}, and must stay above "
            f"{-gap:.4g}. Make equation.potential shallower."
        )
    if fault := grid.fault(1.0, state):
        raise FlowError(f"At the guess, {fault}.")
