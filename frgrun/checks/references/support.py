"""The range of field values on which the references put their grids."""

from collections.abc import Callable

import numpy as np

Bare = Callable[[np.ndarray], np.ndarray]
"""A function of the field, applied to each entry of an array: the bare potential V or an action."""


class Unconverged(Exception):
    """A reference could not reach its own accuracy."""


def support(action: Bare, drop: float) -> tuple[float, float]:
    """The smallest interval outside which exp(-action) is below exp(-drop) times its peak."""
    # The field's scale is unknown, so the search is logarithmic and spans 15 decades.
    offsets = np.geomspace(1e-9, 2e6, 6000)
    phi = np.concatenate([-offsets[::-1], offsets])
    with np.errstate(all="ignore"):
        values = np.nan_to_num(action(phi), nan=np.inf)
    inside = np.flatnonzero(values < values.min() + drop)
    return float(phi[max(inside[0] - 1, 0)]), float(phi[min(inside[-1] + 1, len(phi) - 1)])
