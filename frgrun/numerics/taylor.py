"""Truncated Taylor series: those of a function known only by its values, and their arithmetic.

A series is an array whose first axis counts the powers.
"""

from collections.abc import Callable
from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import chebyshev

_POINTS = 14
"""Through which a polynomial is laid."""
_WIDTHS = 0.5 ** np.arange(-1, 22, 1.5)
"""Of the intervals that are tried, in units of the point itself or of 1, whichever is larger."""


def of_function(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, breaks: np.ndarray, order: int
) -> np.ndarray:
    """(power, point): the series around each `x`, of a function that is smooth between `breaks`.

    Those are sorted, and enclose all `x`. Each series is that of a Chebyshev interpolant on an
    interval around its point. A long interval misses detail and a short one amplifies round-off,
    so the one with the least estimated error is taken.
    """
    piece = breaks.searchsorted(x)
    low, high = breaks[piece - 1], breaks[piece]
    widths = np.minimum(np.outer(_WIDTHS, np.maximum(x, 1)), high - low)
    starts = np.clip(x - widths / 2, low, high - widths)
    nodes, to_coefficients = _interpolation()
    values = function(starts[..., None] + widths[..., None] * (1 + nodes) / 2)
    coefficients = values @ to_coefficients
    unseen = np.abs(coefficients[..., -2:]).sum(axis=-1) + 1e-16 * np.abs(values).max(axis=-1)
    best = np.argmin(unseen / widths**order, axis=0), np.arange(len(x))
    series, width = coefficients[best].T, widths[best]
    place = 2 * (x - starts[best]) / width - 1
    return np.array([
        chebyshev.chebval(place, chebyshev.chebder(series, k), tensor=False)
        * (2 / width) ** k / factorial(k)
        for k in range(order + 1)
    ])  # fmt: skip


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([sum(a[j] * b[k - j] for j in range(k + 1)) for k in range(len(a))])


def reciprocal(a: np.ndarray) -> np.ndarray:
    found = [1 / a[0]]
    for k in range(1, len(a)):
        found.append(-found[0] * sum(a[k - j] * found[j] for j in range(k)))
    return np.array(found)


@cache
def _interpolation() -> tuple[np.ndarray, np.ndarray]:
    """Nodes from -1 to 1, and the map from values there to Chebyshev coefficients."""
    nodes = chebyshev.chebpts1(_POINTS)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, _POINTS - 1)).T
