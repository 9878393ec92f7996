"""Newton's method on the grid of two sources, made safe beside the kinks of W."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SETTLED = 1e-8
"""A descent ends at a step below this part of a cell, unless it is told otherwise."""
_MOST_STEPS = 40
_LONGEST_STEP = 2.0
"""In cells."""


class Slopes(NamedTuple):
    """Of the function of J that is minimised, at some points."""

    gradient: np.ndarray
    hessian: np.ndarray
    per_cell: np.ndarray
    """(point, 2): how much J changes across a cell there."""


def descend(
    starts: np.ndarray,
    cell: np.ndarray,
    slopes: Callable[[np.ndarray, np.ndarray], Slopes],
    settled: float = SETTLED,
) -> np.ndarray:
    """The x of the minimum nearest to each start, or of the grid's edge on the way to it.

    `cell` is the spacing of x along each axis. `slopes(x, k)` is asked at the places x of those
    descents k that still move. The limit on a step halves whenever the way turns back.
    """
    x, active = starts.copy(), np.arange(len(starts))
    limit, before = np.full(len(x), _LONGEST_STEP), np.zeros_like(x)
    for _ in range(_MOST_STEPS):
        step = _newton_step(x[active], slopes(x[active], active))
        limit[active] /= np.where(np.sum(step * before[active], axis=1) < 0, 2, 1)
        length = np.abs(step).max(axis=1)
        before[active] = step = step * np.minimum(1, limit[active] / (length + 1e-300))[:, None]
        x[active] = np.clip(x[active] + step * cell, -1, 1)
        if not len(active := active[np.abs(step).max(axis=1) > settled]):
            break
    return x


def _newton_step(x: np.ndarray, slopes: Slopes) -> np.ndarray:
    """In cells. Negative curvatures count by their size, and no step leads over the edge."""
    gradient, hessian, unit = slopes
    is_free = (np.abs(x) < 1) | (gradient * x > 0)
    hessian = hessian * np.where(is_free.all(axis=1)[:, None, None], 1, np.eye(2))
    hessian = hessian * unit[:, :, None] * unit[:, None, :]
    scale = np.sqrt(np.abs(np.diagonal(hessian, axis1=1, axis2=2))) + 1e-150
    values, vectors = np.linalg.eigh(hessian / scale[:, :, None] / scale[:, None, :])
    along = np.einsum("pi,pij->pj", is_free * gradient * unit / scale, vectors)
    return np.asarray(-np.einsum("pij,pj->pi", vectors, along / (np.abs(values) + 1e-12)) / scale)
