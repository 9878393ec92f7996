"""Minimal sensitivity: each exponent where the regulator's strength matters least."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from frgrun.equations.base import ScalingEquation
from frgrun.errors import FlowError
from frgrun.regulators import Scaled, split_strength
from frgrun.results.metrics import EXPONENTS
from frgrun.schemes.spectral.continuation import Lost, Point, follow
from frgrun.schemes.spectral.spectrum import exponents, spectrum
from frgrun.solvers import Newton

_RANGE = 12.65
"""The scan reaches at most this factor to either side of the equation's `usual_strength`."""
_FLAT = 3e-4
"""Without an extremum, nu counts as stationary where its slope in ln strength is below this."""
_MARGIN = 4
"""The scan goes so many steps past the extrema."""
_DEGREE = 5
"""Of the spline through the exponents, against the logarithm of the strength."""


def scan(point: Point) -> dict[str, np.ndarray]:
    """The exponents by `strength`, from the middle of the range outwards. It ends where the fixed
    point is lost, or once it is well past each exponent's extremum."""
    equation, count = point.grid.equation, point.grid.series.count
    own = split_strength(equation.regulator)[1]
    # With as many strengths as nodes, two grids' difference shows the spline's error too.
    strengths = equation.usual_strength * np.geomspace(1 / _RANGE, _RANGE, count)
    places = np.arange(count) - (count - 1) / 2
    points, rows, low, high = {own: point}, {}, 0.0, np.inf
    for place, strength in sorted(zip(places, strengths), key=lambda pair: abs(pair[0])):
        if not low < strength < high:
            continue
        before = min(points, key=lambda other: abs(np.log(other / strength)))
        try:
            points[strength] = found = _moved(points[before], before, strength)
            rows[place] = {"strength": strength} | exponents(found, spectrum(found))
        except FlowError:
            low, high = (low, strength) if strength >= own else (strength, high)
        if place > 0 and place >= _furthest_extremum(rows) + _MARGIN:
            break
    if len(rows) <= _DEGREE:
        raise FlowError(
            "The fixed point exists for too few strengths to optimise over. Use "
            "regulator=exponential, or a lower equation.truncation."
        )
    names = {"strength": "strength"} | {name: f"{name}_by_strength" for name in EXPONENTS}
    return {names[k]: np.array([rows[place][k] for place in sorted(rows)]) for k in names}


def _moved(point: Point, before: float, strength: float) -> Point:
    """From the strength `before` to another."""
    equation = point.grid.equation
    plain = split_strength(equation.regulator)[0]

    def between(share: float) -> ScalingEquation:
        return replace(equation, regulator=Scaled(plain, before * (strength / before) ** share))

    point = follow(point, between, point.grid.growth_for(point.grid.series.count))
    if (state := Newton(rtol=1e-9).root(point.grid, point.state)[0]) is None:
        raise Lost(1.0)
    return Point(point.grid, state)


def _furthest_extremum(rows: dict[float, dict[str, float]]) -> float:
    """How many steps from the middle the extrema that `optimised` takes may lie."""
    places = np.array(sorted(rows))

    def nearest(name: str, to: float) -> float:
        values = np.array([rows[place][name] for place in places])
        turns = places[1:-1][np.diff(values)[1:] * np.diff(values)[:-1] <= 0]
        return float(min(turns - to, key=abs, default=np.inf))

    if np.isinf(of_nu := nearest("nu", 0.0)):
        return np.inf
    return abs(of_nu) + max(abs(nearest(name, of_nu)) for name in EXPONENTS)


def optimised(point: Point) -> dict[str, np.ndarray]:
    """Each exponent at its extremum nearest to nu's. One that has none is taken where nu is, and
    gets no `_at_strength`. If nu has none, it is taken where it is nearly flat."""
    found = scan(point)
    x = np.log(found["strength"])
    curves = {
        name: scipy.interpolate.make_interp_spline(x, found[f"{name}_by_strength"], k=_DEGREE)
        for name in EXPONENTS
    }
    of_nu = min(_zeros(curves["nu"], 1), key=lambda root: abs(root - np.median(x)), default=None)
    if of_nu is None:
        slopes = {at: abs(curves["nu"](at, 1)) for at in _zeros(curves["nu"], 2)}
        of_nu = min(
            (at for at in slopes if slopes[at] < _FLAT), key=slopes.__getitem__, default=None
        )
    if of_nu is None:
        raise FlowError(
            f"nu is not stationary at any regulator.strength from {np.exp(x[0]):.2g} to "
            f"{np.exp(x[-1]):.2g}. Try another regulator, or set equation.optimise=false."
        )
    for name, curve in curves.items():
        places = [of_nu] if name == "nu" else _zeros(curve, 1) if np.any(curve.c) else []
        found[name] = curve(best := min(places, key=lambda at: abs(at - of_nu), default=of_nu))
        if places:
            found[f"{name}_at_strength"] = np.array(np.exp(best))
    return found


def _zeros(curve: Any, order: int) -> list[float]:
    """Of a spline's derivative."""
    roots = scipy.interpolate.PPoly.from_spline(curve.derivative(order)).roots(extrapolate=False)
    return list(roots[np.isfinite(roots)])
