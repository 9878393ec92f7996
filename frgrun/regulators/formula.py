"""A regulator whose shape the user types."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.inputs.shape import Shape
from frgrun.parameters import RealOrFormula
from frgrun.regulators.base import Profile, Regulator
from frgrun.regulators.scaled import split_strength


@dataclass(frozen=True)
class Formula(Regulator):
    """r = kappa^2 F(y), with y = eigenvalue / kappa^2. The `shape` is F, as a formula in y."""

    shape: RealOrFormula = "exp(-y)"

    def __post_init__(self) -> None:
        _ = self.parsed  # A shape that does not regulate is refused here.

    @cached_property
    def parsed(self) -> Shape:
        return Shape(str(self.shape))

    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        return self.with_derivative(kappa, eigenvalues)[0]

    def with_derivative(self, kappa: Array, eigenvalues: Array) -> tuple[Array, Array]:
        return self._by(jnp, kappa, jnp.asarray(eigenvalues))

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        return lambda kappa: self._by(np, kappa, eigenvalues)

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.sqrt(np.unique(np.divide.outer(eigenvalues, self.parsed.kinks)))

    @property
    def power(self) -> float:
        return 2.0

    def _by(self, xp: Any, kappa: Any, eigenvalues: Any) -> tuple[Any, Any]:
        """r and dr/dkappa, by NumPy or by JAX."""
        values, growth = self.parsed(eigenvalues / xp.maximum(kappa**2, 1e-200), xp)
        return kappa**2 * values, 2 * kappa * growth


def freezes_zero_mode(regulator: Regulator) -> bool:
    """Whether r is infinite at the eigenvalue 0, as a power law is."""
    plain = split_strength(regulator)[0]
    return isinstance(plain, Formula) and not plain.parsed.is_bounded
