"""Whether a user's class takes a complex step, by which frgrun differentiates its formulas.

`abs`, `float` or `.real` would spoil that step without an error. So it is compared with finite
differences: at made-up values before the flow, and then at the values that the flow really had.
"""

import re
import warnings
from typing import Any

import numpy as np

from frgrun.equations.base.public import PotentialModel
from frgrun.errors import ConfigError
from frgrun.loops.point import Point
from frgrun.numerics.complex_step import STEP, derivative

_LONG, _SHORT = 1e-4, 1e-6
"""The relative steps of the finite differences."""
_CLEARLY = 10.0
"""A mismatch counts if it is this multiple of the differences' own disagreement. So a kink or a
pole within a step is not taken for one."""
_ROUND_OFF = 1e-8
"""Of a difference with the short step, as a part of the formula's largest value."""
_UNDERFLOW = 1e-150
"""A smaller value, such as a Boltzmann factor in the cold, may have lost its complex step."""
_ADVICE = "Use none of abs, float, math or .real on what varies, but for comparing its .real."


def is_complex(value: Any) -> bool:
    """Whether a formula of real numbers has an imaginary part beyond round-off."""
    return bool(np.any(np.abs(np.imag(value)) > 1e-9 * np.abs(value)))


def refusal(error: TypeError) -> Exception:
    """What to raise for the `error` of a class's formula: a refusal if a complex step caused it."""
    must = "The model must take complex numbers, since frgrun differentiates by a complex step"
    if function := re.match(r"ufunc '(\w+)' not supported", str(error)):
        return ConfigError(
            f"{must}, and the function {function[1]} takes none. Write it out, with functions such "
            "as np.exp, np.log, np.sqrt and np.where."
        )
    return ConfigError(f"{must} ({error}). {_ADVICE}") if "complex" in str(error) else error


def check_complex_step(
    equation: PotentialModel,
    kappa: float,
    known: dict[str, Any],
    precision: float,
    excused: float = 0.0,
) -> None:
    """At the `known` entries of a `Point`, all of which are moved at once. The step may have the
    relative error `precision`, and may fail at the part `excused` of the points."""

    def outputs(step: Any) -> dict[str, np.ndarray]:
        at = _moved(known, step)
        found = {
            f"the rate of {name}": rate[0] + rate[1] if isinstance(rate, tuple) else rate
            for name, rate in equation.flow(kappa, at).items()
        }
        if (mass := equation.regulator_mass(kappa * (1 + step), at)) is not None:
            found["regulator_mass"] = mass
        return {name: np.asarray(value) for name, value in found.items()}

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        try:
            stepped = outputs(np.complex128(STEP))
        except TypeError as error:
            raise refusal(error) from None
        real = [outputs(np.float64(step)) for step in (-_LONG, -_SHORT, 0, _SHORT, _LONG)]
        for name in (name for name in stepped if all(name in each for each in real)):
            far_left, left, value, right, far_right = (each[name] for each in real)
            slope = (right - left) / (2 * _SHORT)
            doubt = np.abs((far_right - far_left) / (2 * _LONG) - slope)
            doubt += np.abs(right + left - 2 * value) / _SHORT
            largest = np.abs(value[np.isfinite(value)]).max(initial=0.0)
            allowed = _CLEARLY * doubt + precision * np.abs(slope) + _ROUND_OFF * largest
            allowed += _UNDERFLOW
            if np.mean(np.abs(derivative(stepped[name]) - slope) > allowed) > excused:
                advice = "It is complex itself, and must be real." if is_complex(value) else _ADVICE
                raise ConfigError(
                    f"frgrun differentiates by a complex step, and that fails for {name} at kappa "
                    f"= {kappa:.3g}. {advice}"
                )


def _moved(known: dict[str, Any], step: Any, offset: int = 0) -> Point:
    """Each value times 1 + `step` times a weight of its own."""
    return Point(
        {
            name: _moved(vars(value), step, offset + 17 * k + 1)
            if isinstance(value, Point)
            else value * (1 + step * np.cos(offset + k))
            for k, (name, value) in enumerate(known.items())
            if not name.startswith("_")
        }
    )
