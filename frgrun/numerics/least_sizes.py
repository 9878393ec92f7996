"""The least size that the error of a result is relative to.

A result can be 0, or nearly so, because larger terms cancel in it. No grid gives it to a relative
accuracy then, so its error is measured against a small part of its natural size. A result that is
small through a symmetry has no such terms, and gets no least size.
"""

from collections.abc import Callable

import numpy as np

SHARE = 1e-2
"""The part of the natural size that is the least size."""
_OF_LOCAL_WINDOW = 0.1
"""The same for a window that is only a narrow range around the responses, as that of one field in
infinite volume is. Others hold all the wells, and all of a site's fluctuations."""


def of_field(window: tuple[float, float], is_local: bool = False) -> float:
    """For the mean of a field in which the model is not even, so that phi = 0 is no special place.
    Its natural size is the width of the `window` of fields that matter."""
    return float((_OF_LOCAL_WINDOW if is_local else SHARE) * (window[1] - window[0]))


def from_disturbance(result: Callable[[float], np.ndarray]) -> np.ndarray:
    """For a `result(side)` whose inputs are disturbed either way at the sides -1 and 1.

    It is the lesser of the two changes. That exceeds the result itself only near a zero: a result
    that is just steep, like exp(-1000 x), loses less than itself on one side.
    """
    with np.errstate(all="ignore"):
        own = result(0.0)
        changes = np.minimum(np.abs(result(-1.0) - own), np.abs(result(1.0) - own))
    return np.asarray(np.nan_to_num(changes, posinf=0.0))
