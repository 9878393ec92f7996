"""The interface of a reference: an independent solution that a run is compared with."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from frgrun.equations import Model

WHOLE = 1e-3
"""A flow that ends below this kappa counts as having integrated out all fluctuations. Only then can
it be compared with an exact solution of the unregulated theory."""


@dataclass(frozen=True)
class Request:
    """What a reference is told about the run.

    `scales` are the stored values of kappa, in the order of the flow. `fields` maps each ensemble,
    such as "test" or "collocation", to an array (field, coordinate). `rng` and `sweeps` are for
    Monte Carlo. `constant` is what the run added to the bare potential.
    """

    equation: Any
    scales: np.ndarray
    fields: dict[str, np.ndarray]
    rng: np.random.Generator
    sweeps: int | None = None
    constant: float = 0.0


class Reference(ABC):
    """One independent method. A subclass in any module of this package is found automatically."""

    names: ClassVar[tuple[str, ...]]
    """The names by which `references=` selects this class. The default selection uses the first."""

    @staticmethod
    def by_default(equation: Model) -> bool:
        """Whether the method is cheap enough to run without being asked for."""
        return True

    @staticmethod
    @abstractmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        """Whether this reference exists for the equation, with a flow that ends at `kappa_ir`."""

    @staticmethod
    @abstractmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        """The datasets of `/reference/NAME`, under the names that the run's own have."""
