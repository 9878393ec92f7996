"""The types of the parameters of equations, kernels and the other configurable classes.

pydantic checks the config against these types before any work.
"""

import re
from typing import Annotated, Any

from pydantic import Field, PlainValidator

_LARGEST = 1e100
"""The bound on a parameter's size, so that the product of a few parameters cannot overflow."""

Real = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, le=_LARGEST, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, le=_LARGEST, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1, le=10**15)]


def _number_or_formula(value: Any) -> float | str:
    """A number or a spelling of infinity as a float; any other text unchanged, as a formula."""
    if isinstance(value, str):
        infinite = re.fullmatch(r"\s*([-+]?)(\.?inf|infinity|\u221e)\s*", value, re.IGNORECASE)
        return float(f"{infinite[1]}inf") if infinite else value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("it should be a number, inf or a formula")
    if not (abs(value) <= _LARGEST or abs(value) == float("inf")):
        raise ValueError("it should be a number between -1e100 and 1e100, inf or a formula")
    return float(value)


NumberOrFormula = Annotated[float | str, PlainValidator(_number_or_formula)]
"""A user's parameter of a formula. It may be infinite, for a limit."""


def _real_or_formula(value: Any) -> float | str:
    if isinstance(found := _number_or_formula(value), float) and abs(found) > _LARGEST:
        raise ValueError("it should be a finite number or a formula")
    return found


RealOrFormula = Annotated[float | str, PlainValidator(_real_or_formula)]
