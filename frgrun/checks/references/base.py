"""What a reference is given, and what it says of itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, TypeGuard

import numpy as np

from frgrun.equations import FlowEquation, WetterichZeroDim
from frgrun.equations.truncated import Truncated

WHOLE = 1e-3
"""A flow that ends above this scale stops short of the theory that is solved exactly."""


@dataclass(frozen=True)
class Request:
    """The run's equation, its stored scales, and its fields by ensemble.

    `constant` is what the run added to the bare potential.
    """

    equation: Any
    scales: np.ndarray
    fields: dict[str, np.ndarray]
    rng: np.random.Generator
    sweeps: int | None = None
    constant: float = 0.0


class Reference(ABC):
    """A subclass in any module of this package is found."""

    names: ClassVar[tuple[str, ...]]
    """What `references=` calls it. Its results go under the first, unless another is asked for."""

    @staticmethod
    def by_default(equation: FlowEquation) -> bool:
        return True

    @staticmethod
    @abstractmethod
    def serves(equation: FlowEquation, kappa_ir: float) -> bool: ...

    @staticmethod
    @abstractmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        """The datasets of `/reference/NAME`, under the names that the run's own have."""


def on_constant_lattice_fields(equation: FlowEquation) -> TypeGuard[Truncated]:
    """Whether it approximates m and chi of a lattice theory. Zero dimensions have quadrature."""
    return isinstance(equation, Truncated) and not isinstance(equation, WetterichZeroDim)
