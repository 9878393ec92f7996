"""Minimal sensitivity: each exponent where the regulator's strength matters least."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from frgrun.equations.base import ScalingEquation
from frgrun.equations.base.scaling import EXPONENTS
from frgrun.errors import FlowError
from frgrun.regulators import Scaled, split_strength
from frgrun.schemes.spectral.amplitudes import Departure
from frgrun.schemes.spectral.collocation import Point
from frgrun.schemes.spectral.continuation import Lost, follow
from frgrun.schemes.spectral.spectrum import spectrum
from frgrun.solvers import Newton

_RANGE = 12.65
"""The scan reaches at most this factor to either side of the equation's `usual_strength`."""
_AROUND_NU = 2.2
"""The same for the amplitudes, around the strength at which nu is stationary."""
_FLAT = 3e-4
"""Without an extremum, nu counts as stationary where its slope in ln strength is below this."""
_MARGIN = 4
"""The scan goes so many steps past the extrema."""
_DEGREE = 5
"""Of the spline through the exponents, against the logarithm of the strength."""


def scan(point: Point) -> dict[str, np.ndarray]:
    """The exponents by `strength`, and whether omega `is_complex`. It runs from the middle of the
    range outwards, and ends where the fixed point is lost, or well past each exponent's extremum.
    """
    equation, count = point.grid.equation, point.grid.series.count
    own = split_strength(equation.regulator)[1]
    # With as many strengths as nodes, two grids' difference shows the spline's error too.
    strengths = equation.usual_strength * np.geomspace(1 / _RANGE, _RANGE, count)
    places = np.arange(count) - (count - 1) / 2
    points, rows, low, high = {own: point}, {}, 0.0, np.inf
    for place, strength in sorted(zip(places, strengths), key=lambda pair: abs(pair[0])):
        if not low < strength < high:
            continue
        try:
            rows[place] = {"strength": strength} | _measured(_from_nearest(points, strength))
        except FlowError:
            low, high = (low, strength) if strength >= own else (strength, high)
        if place > 0 and place >= _furthest_extremum(rows) + _MARGIN:
            break
    if len(rows) <= _DEGREE:
        raise FlowError(
            "The fixed point exists for too few strengths to optimise over. Use "
            "regulator=exponential, or a lower equation.truncation."
        )
    return _columns(rows)


def _measured(point: Point) -> dict[str, float]:
    modes = spectrum(point)
    return dict(point.grid.equation.results(point, modes)) | {
        "is_complex": bool(modes.values[1].imag)
    }


def _columns(rows: dict[float, dict[str, float]]) -> dict[str, np.ndarray]:
    names = ("strength", "is_complex", *EXPONENTS)
    return {name: np.array([rows[place][name] for place in sorted(rows)]) for name in names}


def _smooth_parts(scanned: dict[str, np.ndarray], name: str, home: int) -> list[np.ndarray]:
    """The runs of a scan's indices in which to seek an exponent's extremum.

    Where omega meets the next eigenvalue, the two become a complex pair, and omega has a cusp. That
    is no stationary point. Nor is the pair of interest, unless it exists at the index `home`.
    """
    indices, is_complex = np.arange(len(scanned[name])), scanned["is_complex"]
    if name != "omega":
        return [indices]
    parts = np.split(indices, 1 + np.flatnonzero(np.diff(is_complex)))
    return [part for part in parts if home in part or not is_complex[part[0]]]


def _moved(point: Point, before: float, strength: float) -> Point:
    """From the strength `before` to another."""
    equation = point.grid.equation
    plain = split_strength(equation.regulator)[0]

    def between(share: float) -> ScalingEquation:
        return replace(equation, regulator=Scaled(plain, before * (strength / before) ** share))

    point = follow(point, between)
    if (state := Newton(rtol=1e-9).root(point.grid, point.state)[0]) is None:
        raise Lost(1.0)
    return Point(point.grid, state)


def _furthest_extremum(rows: dict[float, dict[str, float]]) -> float:
    """How many steps from the middle the extrema that `optimised` takes may lie."""
    if not rows:
        return np.inf
    places, scanned = np.array(sorted(rows)), _columns(rows)

    def nearest(name: str, to: float) -> float:
        distances = []
        for part in _smooth_parts(scanned, name, int(np.abs(places - to).argmin())):
            rises = np.diff(scanned[name][part])
            distances.extend(places[part][1:-1][rises[1:] * rises[:-1] <= 0] - to)
        return float(min(distances, key=abs, default=np.inf))

    if np.isinf(of_nu := nearest("nu", 0.0)):
        return np.inf
    return abs(of_nu) + max(abs(nearest(name, of_nu)) for name in EXPONENTS)


def optimised(point: Point) -> dict[str, np.ndarray]:
    """Each exponent at its extremum nearest to nu's. One that has none is taken where nu is, and
    gets no `_at_strength`. If nu has none, it is taken where it is nearly flat."""
    scanned = scan(point)
    x = np.log(scanned["strength"])
    curves = {name: _spline(x, scanned[name]) for name in EXPONENTS}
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
    found = {"strength": scanned["strength"]} | {f"{k}_by_strength": scanned[k] for k in EXPONENTS}
    for name, curve in curves.items():
        parts = _smooth_parts(scanned, name, int(np.abs(x - of_nu).argmin()))
        places = [of_nu] if name == "nu" else _extrema(x, scanned[name], parts)
        best = min(places, key=lambda at: abs(at - of_nu), default=of_nu)
        if len(parts[0]) == len(x):
            found[name] = curve(best)
        else:  # Beside a cusp a spline is good enough only for the place.
            found[name] = np.array(_at_strength(point, np.exp(best))[name])
        if places:
            found[f"{name}_at_strength"] = np.array(np.exp(best))
    return found | (_of_amplitudes(point, of_nu) if point.grid.equation.amplitudes else {})


def _of_amplitudes(point: Point, of_nu: float) -> dict[str, np.ndarray]:
    """Each strength costs a flow, so there are few, around nu's."""
    equation, rows = point.grid.equation, {}
    places = of_nu + np.log(_AROUND_NU) * np.linspace(-1, 1, point.grid.series.count // 4)
    points = {split_strength(equation.regulator)[1]: point}
    for strength in np.exp(sorted(places, key=lambda at: abs(at - of_nu))).tolist():
        with suppress(FlowError):
            moved = _from_nearest(points, strength)
            rows[strength] = Departure(moved, spectrum(moved)).results()
    found = {"amplitudes_strength": np.array(sorted(rows))}
    for name in equation.amplitude_names:
        values = found[f"{name}_by_strength"] = np.array([rows[at][name] for at in sorted(rows)])
        x, values = np.log(sorted(rows))[np.isfinite(values)], values[np.isfinite(values)]
        found[name] = np.array(np.nan)
        if len(x) > 3 and x[0] < of_nu < x[-1]:
            extrema = _zeros(curve := _spline(x, values), 1)
            found[name] = curve(best := min(extrema, key=lambda at: abs(at - of_nu), default=of_nu))
            found |= {f"{name}_at_strength": np.array(np.exp(best))} if extrema else {}
    return found


def _from_nearest(points: dict[float, Point], strength: float) -> Point:
    """It joins the `points`, which are by their strengths."""
    before = min(points, key=lambda other: abs(np.log(other / strength)))
    points[strength] = _moved(points[before], before, strength)
    return points[strength]


def _at_strength(point: Point, strength: float) -> dict[str, float]:
    equation = point.grid.equation
    try:
        return _measured(_moved(point, split_strength(equation.regulator)[1], strength))
    except Lost:
        raise FlowError(
            f"The fixed point is lost on the way to its best strength. Set regulator.strength="
            f"{strength:.2g}."
        ) from None


def _extrema(x: np.ndarray, values: np.ndarray, parts: list[np.ndarray]) -> list[float]:
    curved = [part for part in parts if len(part) > 2 and values[part].any()]
    return [at for part in curved for at in _zeros(_spline(x[part], values[part]), 1)]


def _spline(x: np.ndarray, values: np.ndarray) -> Any:
    return scipy.interpolate.make_interp_spline(x, values, k=min(_DEGREE, len(x) - 1))


def _zeros(curve: Any, order: int) -> list[float]:
    """Of a spline's derivative."""
    roots = scipy.interpolate.PPoly.from_spline(curve.derivative(order)).roots(extrapolate=False)
    return list(roots[np.isfinite(roots)])
