"""The types of the pieces' parameters. The config is checked against them before any work."""

import re
from typing import Annotated, Any

from pydantic import Field, PlainValidator

Real = Annotated[float, Field(ge=-1e100, le=1e100, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, le=1e100, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, le=1e100, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1, le=10**15)]


def _number_or_formula(value: Any) -> float | str:
    if isinstance(value, str):
        infinite = re.fullmatch(r"\s*([-+]?)(\.?inf|infinity|\u221e)\s*", value, re.IGNORECASE)
        return float(f"{infinite[1]}inf") if infinite else value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("it should be a number, inf or a formula")
    if not (abs(value) <= 1e100 or abs(value) == float("inf")):
        raise ValueError("it should be a number between -1e100 and 1e100, inf or a formula")
    return float(value)


NumberOrFormula = Annotated[float | str, PlainValidator(_number_or_formula)]
"""A user's parameter of a formula. It may be infinite, for a limit."""
