"""Many integrals over one interval, each on panels that adapt to its own peaks."""

from collections.abc import Callable

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_DEEPEST, _MOST_PANELS = 40, 4000
"""The most halvings of a panel, and the most open panels for each integral."""


def integrals(
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray],
    edges: np.ndarray,
    allowed: np.ndarray,
) -> np.ndarray:
    """(part, integral), by Gauss's rule. A panel is halved until that changes it by less than is
    `allowed`, (part, integral). One that never settles makes its integral NaN.

    `integrand` takes points (panel, node) and each panel's integral, and gives (part, panel, node).
    """

    def summed(low: np.ndarray, width: np.ndarray, which: np.ndarray) -> np.ndarray:
        points = low[:, None] + width[:, None] * (_NODES + 1) / 2
        return np.asarray(integrand(points, which) @ _WEIGHTS * width / 2)

    count = allowed.shape[1]
    which = np.repeat(np.arange(count), len(edges) - 1)
    low, width = np.tile(edges[:-1], count), np.tile(np.diff(edges), count)
    whole, total = summed(low, width, which), np.zeros(allowed.shape, complex)
    for _ in range(_DEEPEST):
        low, width, which = (
            np.append(low, low + width / 2),
            np.tile(width / 2, 2),
            np.tile(which, 2),
        )
        halves = summed(low, width, which)
        finer = np.add(*np.split(halves, 2, axis=1))
        owner = which[: finer.shape[1]]
        is_open = np.any(np.abs(finer - whole) > allowed[:, owner], axis=0)
        np.add.at(total.T, owner[~is_open], finer.T[~is_open])
        kept = np.tile(is_open, 2)
        low, width, which, whole = low[kept], width[kept], which[kept], halves[:, kept]
        if not 0 < len(which) <= _MOST_PANELS * count:
            break
    total[:, which] = np.nan
    return total
