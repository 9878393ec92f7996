"""The extremes among neighbouring nodes. SciPy's `ndimage` has them too, but importing it would
add a few percent to a whole run."""

import numpy as np


def largest_nearby(values: np.ndarray) -> np.ndarray:
    """At each node, the largest value within one step along every axis, diagonals included."""
    for axis in range(values.ndim):
        before = values.swapaxes(0, axis)
        found = before.copy()
        np.maximum(found[1:], before[:-1], out=found[1:])
        np.maximum(found[:-1], before[1:], out=found[:-1])
        values = found.swapaxes(0, axis)
    return values


def least_nearby(values: np.ndarray) -> np.ndarray:
    return -largest_nearby(-values)
