"""The flow of a potential of two fields, as a scheme sees it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from frgrun.equations.base import quantities
from frgrun.equations.base.lessons import Lessons
from frgrun.equations.base.model import Model
from frgrun.features import FieldPair
from frgrun.inputs.two_fields import PairPotential
from frgrun.loops.two_fields import PairPoint
from frgrun.parameters import NumberOrFormula, Real
from frgrun.results.declared import KAPPA, SOURCE, Axis, Curve, Declarations, Observable
from frgrun.results.metrics import Datasets

_Components = Annotated[float, Field(ge=1, le=1e4)]
_MIXED_FLOOR = 3e-2
"""The error of chi's entry 12 is relative to at least this part of sqrt(11 times 22)."""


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


def _of_mixing(found: Datasets) -> np.ndarray:
    """The floor of the susceptibility, since two fields need not mix."""
    roots = np.sqrt(np.abs(np.diagonal(found["susceptibility"], axis1=1, axis2=2)))
    roots = np.where(np.isfinite(roots), roots, 0.0)
    return _MIXED_FLOOR * roots[:, :, None] * roots[:, None, :]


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
    arbitrary_constant = ends_by_definition = True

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

    @property
    def premises(self) -> Lessons:
        uneven = frozenset(k for k, is_even in enumerate(self.symmetric) if not is_even)
        return self.lessons | Lessons(uneven=uneven)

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

    @property
    @abstractmethod
    def depends_on_field(self) -> bool:
        """Whether the flow has terms in the fields themselves, as a loop of fermions is."""

    @abstractmethod
    def rate_without_loop(self, kappa: float, phi: Any) -> Any:
        """Roughly those terms."""

    def mean_field(self, phi: Any) -> np.ndarray:
        """Roughly U at the last scale, without the bosons' loop."""
        found, (first, last) = self.bare(phi), self.scales
        if self.depends_on_field:
            nodes, weights = np.polynomial.legendre.leggauss(12)
            for kappa, weight in zip(last + (first - last) * (nodes + 1) / 2, weights / 2):
                found = found - (first - last) * weight * self.rate_without_loop(kappa, phi)
        return found

    def declarations(self) -> Declarations:
        """A source and a magnetization are vectors, and a susceptibility is a matrix."""
        vector, matrix = (SOURCE, "field_number"), (SOURCE, "field_number", "other_field")
        chi = replace(quantities.SUSCEPTIBILITY, axes=matrix, is_symmetric=True, floor=_of_mixing)
        return Declarations(
            quantities.SCALE,
            replace(quantities.SOURCES, axes=vector[1:]),
            *(Axis(name, label="field", is_component=True) for name in matrix[1:]),
            *(Axis("phi1", label="field φ₁"), Axis("phi2", label="field φ₂")),
            *(replace(quantities.MAGNETIZATION, axes=vector), chi),
            *self.declared_masses,
            quantities.PRESSURE,
            Curve("/landscape/path", (KAPPA, *vector)),
            Curve("/landscape/surface", ("phi1", "phi2")),
        )

    @property
    @abstractmethod
    def declared_masses(self) -> list[Observable]: ...

    @abstractmethod
    def masses(self, phi: np.ndarray, source: np.ndarray, hessian: np.ndarray) -> dict[str, Any]:
        """By name, at the minima. The arrays are (source, 2) and (source, 2, 2)."""
