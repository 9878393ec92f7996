"""What a sampler supplies. Random fields are drawn from the generator that it is given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.base import Equation, Model, PotentialEquation
from frgrun.errors import ConfigError
from frgrun.numerics.readout import Readout
from frgrun.parameters import Count

Generator = np.random.Generator


@dataclass(frozen=True, kw_only=True)
class Sampler(ABC):
    """Fields are (field, coordinate). Its methods get only equations that passed its `check`."""

    n: Count | None = None

    widening: ClassVar[str] = "use a sampler whose fields are larger or rougher"
    """How to cover more fields."""

    @property
    def widening_advice(self) -> str:
        """For a field beyond those of a run."""
        return f"To cover it, run again and {self.widening}."

    @classmethod
    def check(cls, equation: Model) -> None:
        """Refuse an equation that these fields cannot serve."""
        if not isinstance(equation, Equation):
            raise ConfigError(
                "sampler: this equation is solved on constant fields. Use sampler=constant_grid, "
                "or equation=wetterich_lattice_fields for non-constant ones."
            )

    def settled(self, equation: Model) -> "Sampler":
        """As the collocation sampler of a run that is about to start, with its choices made."""
        return self

    def pilot(self, equation: Any) -> PotentialEquation | None:
        """A flow on constant fields whose potential it needs, before it can draw."""
        return None

    def guided(self, potential: Readout) -> "Sampler":
        """With that potential."""
        return self

    def choices(self) -> dict[str, Any]:
        """The keys that `settled` may have filled in."""
        return {}

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The range of constant fields that it was told to cover."""
        return None

    def cuts(self, window: tuple[float, float]) -> bool:
        """Whether that leaves out part of this range."""
        return self.bounds is not None and self.bounds[1] < max(map(abs, window))

    def count(self, equation: Model) -> int:
        return self.n or 1000

    @abstractmethod
    def draw(self, equation: Any, rng: Generator, n: int) -> np.ndarray: ...

    def held_out(self, equation: Any, rng: Generator, fields: np.ndarray) -> np.ndarray:
        """Fields of the same kind as the collocation `fields`, but not among them."""
        return self.draw(equation, rng, 100)
