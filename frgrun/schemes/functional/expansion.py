"""The base of the surrogates on non-constant fields: a GP with finitely many basis functions.

    Gamma[phi] = prior mean[phi] + design[phi] . weights

A field has too many coordinates for a grid, so the weights are fitted by regression to the values
at scattered fields. `engine/conditioning.py` does the linear algebra.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frgrun.engine.conditioning import Conditioning
from frgrun.engine.surrogate import ConditionedSurrogate
from frgrun.equations import Equation
from frgrun.kernels import Prior
from frgrun.solvers.collocation import Collocation

_PLOTTED_FIELDS = 50
"""How many fields of each ensemble are also stored in space, for figures."""


class Expansion(ConditionedSurrogate):
    """A subclass supplies the basis functions, the prior mean and their derivatives."""

    equation: Equation

    patience = 30
    default_nugget: ClassVar[float]
    """The number added to the Gram matrix's diagonal, unless the kernel sets its own."""

    @staticmethod
    def check(equation: Any, kernel: Prior) -> None:
        """Refuse a kernel that does not fit."""

    @staticmethod
    @abstractmethod
    def floats(equation: Any, kernel: Any, n_fields: int, n_scales: int) -> float:
        """An estimate of the numbers that a run holds in memory at once."""

    @abstractmethod
    def design(self, fields: np.ndarray) -> np.ndarray:
        """(field, weight): the design matrix, which holds each basis function at each field."""

    @abstractmethod
    def means(self, fields: np.ndarray) -> np.ndarray:
        """(field,): the prior mean."""

    def unexplained(self, fields: np.ndarray) -> np.ndarray:
        """(field,): the prior variance that the expansion leaves out."""
        return np.zeros(len(fields))

    @property
    def mean_kind(self) -> str:
        """The prior mean: "bare" for the initial action, "kinetic" for its gradient term, or
        "zero"."""
        return str(self.kernel.mean or self.equation.prior_mean)

    @cached_property
    def conditioning(self) -> Conditioning:
        return Conditioning(self._own_design, self.nugget)

    @property
    def nugget(self) -> float:
        return float(self.default_nugget if self.kernel.nugget is None else self.kernel.nugget)

    @cached_property
    def collocation(self) -> Collocation:  # type: ignore[override]
        return self.collocate(self.fields)

    def design_of(self, fields: np.ndarray) -> np.ndarray:
        """`design`, but cached for the collocation fields."""
        return self._own_design if fields is self.fields else self.design(fields)

    def pictures(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        return {"profiles": self.equation.features.profiles(fields[:_PLOTTED_FIELDS])}

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights @ self.design_of(fields).T + self.means(fields)

    def std(self, fields: np.ndarray) -> np.ndarray:
        return np.sqrt(self.conditioning.variance(self.design(fields)) + self.unexplained(fields))

    def outside(self, fields: np.ndarray) -> np.ndarray:
        return np.any(self._extent(fields) > self._bounds, axis=1)

    @property
    def covered(self) -> tuple[float, float]:
        return -self._bounds[1], self._bounds[0]

    @cached_property
    def _bounds(self) -> np.ndarray:
        """The largest `_extent` among the collocation fields, with a margin for round-off."""
        largest = self._extent(self.fields).max(axis=0)
        return largest + 1e-9 * np.abs(largest) + 1e-20

    def _extent(self, fields: np.ndarray) -> np.ndarray:
        """(field, 3): the highest value in space, minus the lowest, and the roughness, which is the
        integral of the squared gradient."""
        features = self.equation.features
        profiles = features.profiles(fields)
        ends = np.array([profiles.max(axis=1), -profiles.min(axis=1)])
        if self._has_both_signs:
            ends[:] = ends.max(axis=0)
        return np.column_stack([*ends, features.to_modes(fields) ** 2 @ features.eigenvalues])

    @property
    def _has_both_signs(self) -> bool:
        """Whether a field is covered if its negative is."""
        return self.equation.even or self.equation.separable

    @cached_property
    def _own_design(self) -> np.ndarray:
        return self.design(self.fields)
