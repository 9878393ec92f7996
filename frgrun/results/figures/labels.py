"""Words on a figure, made from the declaration of a result or an axis."""

from typing import Any

import numpy as np

from frgrun.results.declared import Quantity
from frgrun.results.metrics import source_text

_LONGEST_SYMBOL = 2


def words(quantity: Quantity) -> str:
    """Its label, without the unit."""
    return quantity.label.strip() or quantity.name


def symbol(quantity: Quantity) -> str:
    """The symbol in which its label ends, as in "scale κ"; or else the whole label."""
    last = words(quantity).split()[-1]
    return last if len(last) <= _LONGEST_SYMBOL else words(quantity)


def point(axis: Quantity, value: Any) -> str:
    """As in "κ = 0.2 GeV"."""
    unit = axis.unit if np.any(value) else ""
    return f"{symbol(axis)} = {source_text(value, 3)} {unit}".rstrip()
