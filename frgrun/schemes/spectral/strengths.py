"""Minimal sensitivity: each exponent where the regulator's strength matters least."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from frgrun.equations.base import ScalingEquation
from frgrun.errors import FlowError
from frgrun.regulators import Regulator, Scaled, split_strength, value_and_rate
from frgrun.results.metrics import EXPONENTS
from frgrun.schemes.spectral.continuation import Point, follow
from frgrun.schemes.spectral.spectrum import exponents, spectrum
from frgrun.solvers import Newton

_MASSES = 0.125, 20.0
"""The ends of the scan, as r at half of kappa^2. That makes it the same for any amplitude."""
_DEGREE = 5
"""Of the spline through the exponents, against the logarithm of the strength."""


def scan(point: Point) -> dict[str, np.ndarray]:
    """The exponents by `strength`, as far as the fixed point can be followed to either side."""
    equation = point.grid.equation
    plain, own = split_strength(equation.regulator)
    # With as many strengths as nodes, two grids' difference shows the spline's error too.
    masses, rows = np.geomspace(*_MASSES, point.grid.series.count), {}
    strengths = masses / value_and_rate(plain, 1.0, np.array([0.5]))[0][0]
    growth = point.grid.growth(point.state)[1][-1]
    for way in (strengths[strengths >= own], strengths[strengths < own][::-1]):
        here, before = point, own
        with suppress(FlowError):
            for strength in way:
                here = follow(here, partial(_between, equation, plain, before, strength), growth)
                state = Newton(rtol=1e-9).root(here.grid, here.state)[0]
                if state is None:
                    break
                here, before = Point(here.grid, state), strength
                rows[strength] = exponents(here, spectrum(here))
    if len(rows) <= _DEGREE:
        raise FlowError(
            "The fixed point exists for too few strengths to optimise over. Try another regulator, "
            "or set equation.optimise=false."
        )
    found = {"strength": np.array(sorted(rows))}
    return found | {
        f"{k}_by_strength": np.array([rows[s][k] for s in sorted(rows)]) for k in EXPONENTS
    }


def stationary(strength: np.ndarray, values: np.ndarray, near: float) -> tuple[float, float] | None:
    """The strength and the value at the extremum nearest to `near`; None if there is none."""
    curve = scipy.interpolate.make_interp_spline(np.log(strength), values, k=_DEGREE)
    roots = scipy.interpolate.PPoly.from_spline(curve.derivative()).roots(extrapolate=False)
    if not len(roots := roots[np.isfinite(roots)]):
        return None
    best = roots[np.abs(roots - np.log(near)).argmin()]
    return float(np.exp(best)), float(curve(best))


def optimised(point: Point) -> dict[str, np.ndarray]:
    """An exponent that is nowhere stationary is taken where nu is, and gets no `_at_strength`."""
    found = scan(point)
    strength = found["strength"]
    if not (fallback := stationary(strength, found["nu_by_strength"], np.median(strength))):
        raise FlowError(
            f"nu is not stationary at any regulator.strength from {strength[0]:.2g} to "
            f"{strength[-1]:.2g}. Try another regulator, or set equation.optimise=false."
        )
    for name in EXPONENTS:
        values = found[f"{name}_by_strength"]
        found[name] = scipy.interpolate.make_interp_spline(np.log(strength), values, k=_DEGREE)(
            np.log(fallback[0])
        )
        if np.any(values) and (best := stationary(strength, values, fallback[0])):
            found[f"{name}_at_strength"], found[name] = np.array(best[0]), np.array(best[1])
    return found


def _between(
    equation: ScalingEquation, plain: Regulator, first: float, last: float, share: float
) -> ScalingEquation:
    return replace(equation, regulator=Scaled(plain, first * (last / first) ** share))
