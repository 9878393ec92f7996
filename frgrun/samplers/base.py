"""The interface of samplers, which choose the collocation fields where the equation is imposed.

The surrogate is accurate only among fields like these, so the sampler sets what a run covers.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.base import Equation, LatticeFlow, Model
from frgrun.errors import ConfigError
from frgrun.parameters import Count

Generator = np.random.Generator


@dataclass(frozen=True, kw_only=True)
class Sampler(ABC):
    """Draws `n` fields, as an array (field, coordinate), from the random generator that it is
    given.

    Its methods get only equations that have passed `check`.
    """

    n: Count | None = None

    widening: ClassVar[str] = "use a sampler whose fields are larger or rougher"
    """Advice on how to cover more fields, which completes the sentence in `widening_advice`."""

    @property
    def widening_advice(self) -> str:
        """What to tell a user whose field lies beyond those of a run."""
        return f"To cover it, run again and {self.widening}."

    @classmethod
    def check(cls, equation: Model) -> None:
        """Refuse an equation that these fields cannot serve."""
        if not isinstance(equation, Equation | LatticeFlow):
            raise ConfigError(
                "sampler: this equation is solved on constant fields. Use sampler=constant_grid, "
                "or equation=wetterich_lattice_fields for non-constant ones."
            )

    def settled(self, equation: Model) -> "Sampler":
        """This sampler with the defaults that depend on the equation filled in, for collocation."""
        return self

    def choices(self) -> dict[str, Any]:
        """The keys that `settled` may have filled in."""
        return {}

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The range of constant fields that the sampler was told to cover, if any."""
        return None

    def cuts(self, window: tuple[float, float]) -> bool:
        """Whether `bounds` leave out part of the `window`."""
        return self.bounds is not None and self.bounds[1] < max(map(abs, window))

    def count(self, equation: Model) -> int:
        """The number of fields to draw: `n`, or a default that suits the equation."""
        return self.n or 1000

    @abstractmethod
    def draw(self, equation: Any, rng: Generator, n: int) -> np.ndarray:
        """(field, coordinate): `n` fields."""

    def held_out(self, equation: Any, rng: Generator, fields: np.ndarray) -> np.ndarray:
        """Fields of the same kind as the collocation `fields`, but not among them."""
        return self.draw(equation, rng, 100)
