"""The types of the pieces' parameters. The config is checked against them before any work."""

from typing import Annotated

from pydantic import Field

Real = Annotated[float, Field(ge=-1e100, le=1e100, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, le=1e100, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, le=1e100, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1, le=10**15)]
