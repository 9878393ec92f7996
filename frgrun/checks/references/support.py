"""The range of field values on which the references put their grids."""

from collections.abc import Callable

import numpy as np

Bare = Callable[[np.ndarray], np.ndarray]
"""The bare potential. References use its values only."""


class Unconverged(Exception):
    """A reference could not reach its own accuracy."""


def support(action: Bare, drop: float, centre: float = 0.0) -> tuple[float, float]:
    """The smallest interval outside which `action` exceeds its minimum by `drop`."""
    offsets = np.geomspace(1e-9, 2e6, 6000)
    phi = centre + np.concatenate([-offsets[::-1], offsets])
    with np.errstate(all="ignore"):
        values = np.nan_to_num(action(phi), nan=np.inf)
    inside = np.flatnonzero(values < values.min() + drop)
    return float(phi[max(inside[0] - 1, 0)]), float(phi[min(inside[-1] + 1, len(phi) - 1)])
