"""A list of numbers that is written as one number, or as a range such as linspace(0, 1, 11)."""

import re
from typing import Any

import numpy as np

_FUNCTIONS = ("linspace", "geomspace", "logspace", "range")
_MAX_COUNT = 10_000
_USAGE = (
    "write a list, or linspace(first, last, count), geomspace(first, last, count), "
    "logspace(first exponent, last exponent, count) or range(first, stop, step)"
)


def expand(value: Any) -> Any:
    """The list that a number or a range stands for. Any other type is returned unchanged.

    The functions are NumPy's. `range` leaves out its end, as in Python and Hydra.
    """
    if isinstance(value, int | float) and not isinstance(value, bool):
        return [value]
    if not isinstance(value, str):
        return value
    call = re.fullmatch(rf"\s*({'|'.join(_FUNCTIONS)})\s*\((.*)\)\s*", value)
    if not call:
        raise ValueError(_USAGE)
    try:
        first, last, third = map(float, call[2].split(","))
    except ValueError:
        raise ValueError(_USAGE) from None
    if call[1] == "range":
        # Without the margin, round-off would decide whether 0.3 is in range(0, 0.3, 0.1).
        count = np.ceil((last - first) / third - 1e-9) if third else 0.0
        last = first + (count - 1) * third
    else:
        count = third
    if not (1 <= count <= _MAX_COUNT and count == int(count)):
        raise ValueError(f"a range must have a whole number of 1 to {_MAX_COUNT} values")
    if call[1] == "geomspace" and not first * last > 0:
        raise ValueError("the ends of geomspace must have one sign, and not be 0")
    with np.errstate(all="ignore"):
        values = getattr(np, call[1].replace("range", "linspace"))(first, last, int(count))
    if call[1] in ("linspace", "range"):
        values[np.abs(values) < 1e-14 * np.abs(values).max()] = 0.0
    return [float(f"{number:.14g}") for number in values]
