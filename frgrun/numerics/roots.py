"""Many roots at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

_ITERATIONS = 60
"""Enough bisections to reach round-off, should Newton's method never take hold."""
_QUICK, _LAST_STEP = 25, 1e-10


def newton(function: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray | None:
    """The roots of a rising `function`, which gives its value and its slope, to round-off. None
    unless all of them converge soon."""
    with np.errstate(all="ignore"):
        for _ in range(_QUICK):
            value, slope = function(x)
            x = x - (step := value / slope)
            if np.all((np.abs(step) <= _LAST_STEP * np.abs(x)) & (slope > 0)):
                return x
    return None


def safeguarded_newton(
    function: Callable[[np.ndarray], Any], x: np.ndarray, low: Any, high: Any, tolerance: float
) -> np.ndarray:
    """Newton's method from `x`, which bisects where a step would leave the bracket.

    `function` gives a value that rises through 0 between `low` and `high`, and its slope.
    """
    for _ in range(_ITERATIONS):
        value, slope = function(x)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        with np.errstate(all="ignore"):
            newton = x - value / slope
        previous, x = x, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if np.abs(x - previous).max(initial=0) < tolerance:
            break
    return x
