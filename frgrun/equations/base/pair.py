"""The flow of a potential of two fields, as a scheme sees it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from frgrun.equations.base.model import Model
from frgrun.features import FieldPair
from frgrun.inputs.two_fields import PairPotential
from frgrun.loops.two_fields import PairPoint
from frgrun.parameters import NumberOrFormula, Real

_Components = Annotated[float, Field(ge=1, le=1e4)]


def _as_two(value: Any) -> Any:
    if not (isinstance(value, list) and len(value) == 2):
        raise ValueError("write one number for each field, as in [3,1]")
    return value


def _as_pairs(value: Any) -> Any:
    """One pair may stand for the list that holds it."""
    is_flat = isinstance(value, list) and not any(isinstance(each, list) for each in value)
    pairs = [value] if is_flat else value
    if not (isinstance(pairs, list) and all(isinstance(p, list) and len(p) == 2 for p in pairs)):
        raise ValueError("write pairs, one number for each field, as in [[0.1,0.2],[0.1,0]]")
    return pairs


@dataclass(frozen=True, kw_only=True)
class PairEquation(Model, ABC):
    """Each field is the length of a vector with so many `n_components`, or a real number if that
    is 1. Arrays of fields are (2, ...)."""

    n_components: Annotated[list[_Components], BeforeValidator(_as_two)]
    potential: str
    parameters: dict[str, NumberOrFormula] = field(default_factory=dict)
    sources: Annotated[list[list[Real]], BeforeValidator(_as_pairs), Field(min_length=1)]
    scales: tuple[float, float] = field(default=(1.0, 0.0), repr=False)
    """The first and the last; frgrun fills them in."""

    space = FieldPair
    kind: ClassVar[str] = "two_fields"
    arbitrary_constant = True

    @cached_property
    def bare(self) -> PairPotential:
        return PairPotential(self.potential, self.parameters)

    @property
    def source(self) -> np.ndarray:
        """(source, 2)."""
        return np.array(self.sources, float)

    @property
    def flows_without_sources(self) -> bool:
        return True

    @abstractmethod
    def flow(self, kappa: float, at: PairPoint) -> Any:
        """dU/dkappa."""

    @abstractmethod
    def gap(self, kappa: float) -> tuple[float, float]:
        """A mass squared with which U + gap phi^2 / 2 stays convex, and its derivative by kappa."""

    @abstractmethod
    def loop_size(self, kappa: float) -> float:
        """The size of what one mode below this scale adds to U. It is one over the volume in which
        the fields fluctuate together."""

    @property
    @abstractmethod
    def has_cutoff(self) -> bool:
        """Whether the first scale is part of the model. If not, it should be infinite."""

    @property
    @abstractmethod
    def symmetric(self) -> tuple[bool, ...]:
        """Whether U stays even in each field."""

    @property
    @abstractmethod
    def reads_mixed_derivative(self) -> bool:
        """Whether the flow depends on the radial propagator's entry 12."""

    @abstractmethod
    def mean_field(self, phi: Any) -> np.ndarray:
        """Roughly U at the last scale, without the bosons' loop."""

    @abstractmethod
    def masses(self, phi: np.ndarray, source: np.ndarray, hessian: np.ndarray) -> dict[str, Any]:
        """By name, at the minima. The arrays are (source, 2) and (source, 2, 2)."""
