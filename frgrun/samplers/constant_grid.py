"""Constant fields on an evenly spaced grid, across a range that is called the window."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from frgrun.equations.base import Interacting, Model, PotentialEquation
from frgrun.errors import ConfigError
from frgrun.parameters import Positive
from frgrun.samplers.base import Generator, Sampler
from frgrun.windows import window
from frgrun.windows.edges import on_hump


@dataclass(frozen=True, kw_only=True)
class ConstantGrid(Sampler):
    """`n` constant fields on [-window, window], or on [0, window] if not `signed`.

    The window defaults to `preferred_window` if neither edge lies on a hump of V, and else to what
    the potential needs.
    """

    n: Annotated[int, Field(ge=24, le=10**15)] | None = None
    window: Positive | None = None
    preferred_window: Positive | None = None
    signed: bool = True

    widening: ClassVar[str] = "add a larger source to equation.sources, or raise sampler.window"

    @classmethod
    def check(cls, equation: Model) -> None:
        if not equation.takes_constant_fields:
            raise ConfigError(
                "sampler: constant fields do not determine this equation's other modes. "
                "Use sampler=correlated_gaussian or iid_gaussian."
            )

    def settled(self, equation: Model) -> "ConstantGrid":
        """With `preferred_window` as the window, if none is set and no edge lies on a hump of V."""
        edge, bare = self.preferred_window, equation.local_potential
        if self.window or not (edge and bare):
            return self
        serves = not (on_hump(bare, -edge, edge) or on_hump(bare, edge, -edge))
        return replace(self, window=edge) if serves else self

    def choices(self) -> dict[str, Any]:
        return {"window": self.window}

    @property
    def bounds(self) -> tuple[float, float] | None:
        return (-self.window, self.window) if self.window else None

    def count(self, equation: Model) -> int:
        return self.n or 200

    def draw(self, equation: PotentialEquation | Interacting, rng: Generator, n: int) -> np.ndarray:
        low, high = self.bounds or window(equation)
        nodes = np.linspace(low if self.signed else 0.0, high, n)
        if self.signed and low == -high:
            nodes = (nodes - nodes[::-1]) / 2
        return equation.features.constant(nodes)

    def held_out(self, equation: Model, rng: Generator, fields: np.ndarray) -> np.ndarray:
        """Midway between nodes, where interpolation is at its worst."""
        nodes = equation.features.profiles(fields)[:, 0]
        midpoints = (nodes[1:] + nodes[:-1]) / 2
        return equation.features.constant(midpoints[:: 1 + len(nodes) // 200])
