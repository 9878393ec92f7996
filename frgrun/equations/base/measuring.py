"""A model's own results at the minimum of its potential."""

from collections.abc import Callable
from typing import Any

import numpy as np

from frgrun.equations.base.analytic import is_complex
from frgrun.equations.base.potential import PotentialEquation
from frgrun.errors import ConfigError
from frgrun.loops.point import Point

_CONSTANT = 1e-3
"""Beside the origin, a formula that changes by less than this part has a limit other than 0."""
_TOWARDS_ZERO = (1e-20, 1e-30)
"""The scales from which the limit of kappa = 0 is judged."""
_SETTLED, _VANISHING = 1e-7, 0.1
"""Between them a formula has a limit if it changes by less than the first part. The limit is 0 if
it falls by the second factor."""

Points = Callable[[float], tuple[Point, Point]]
"""n -> the minimum and the origin, moved if need be to n small steps from phi = 0."""


def measured(equation: PotentialEquation, kappa: float, points: Points) -> dict[str, float]:
    """Each coupling, function and observable. At kappa = 0 its limit, or NaN if it has none."""
    found = _at_scale(equation, kappa or _TOWARDS_ZERO[1], points)
    if not kappa and (names := equation.contents.observables):
        before = _at_scale(equation, _TOWARDS_ZERO[0], points)
        for name in names:
            if found[name] != before[name] and not abs(
                found[name] - before[name]
            ) <= _SETTLED * abs(found[name]):
                found[name] = 0.0 if abs(found[name]) < _VANISHING * abs(before[name]) else np.nan
    return found


def _at_scale(equation: PotentialEquation, kappa: float, points: Points) -> dict[str, float]:
    """A formula such as U' / phi is 0 / 0 at the origin, and loses its digits nearby. It then gets
    its limit."""

    def at(steps: float) -> tuple[dict[str, float], tuple[float, float]]:
        minimum, origin = points(steps)
        vars(minimum).update(minimum=minimum, origin=origin)
        found = {
            name: getattr(minimum, name) for name in (*contents.couplings, *contents.functions)
        }
        found |= _checked(equation.measure(kappa, minimum), contents.observables, kappa)
        fields = minimum.phi, origin.phi * ("origin" in contents.in_observables)
        return {name: float(np.real(value)) for name, value in found.items()}, fields

    contents = equation.contents
    with np.errstate(all="ignore"):
        (found, fields), (near, moved) = at(0.0), at(1.0)
        if fields == moved:
            return found
        further = at(2.0)[0]
    for name in contents.observables:
        if abs(further[name] - near[name]) <= _CONSTANT * abs(near[name]):
            is_regular = abs(found[name] - near[name]) <= abs(further[name] - near[name])
            found[name] = found[name] if is_regular else (4 * near[name] - further[name]) / 3
        elif np.isnan(found[name]) and abs(near[name]) < abs(further[name]):
            found[name] = 0.0
    return found


def _checked(found: dict[str, Any], names: tuple[str, ...], kappa: float) -> dict[str, Any]:
    """What a class's `measure` has returned at this scale. On trial it gave these `names`."""
    if differing := sorted(found.keys() ^ set(names)):
        raise ConfigError(
            f"measure() must return the same names everywhere, and {differing[0]} comes and goes. "
            "Return np.nan where it has no value."
        )
    for name in (name for name, value in found.items() if is_complex(value)):
        raise ConfigError(
            f"The observable {name} is the complex number {found[name]:.4g} at kappa = "
            f"{kappa:.3g}. It must be real: return its real and imaginary parts under two names."
        )
    return found
