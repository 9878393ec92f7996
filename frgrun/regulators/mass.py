"""The mass regulator of Callan and Symanzik."""

from dataclasses import dataclass

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.regulators.base import Profile, Regulator


@dataclass(frozen=True)
class Mass(Regulator):
    """r = kappa^2 for every mode."""

    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        return kappa**2 * jnp.ones_like(eigenvalues)

    @property
    def power(self) -> float:
        return 2.0

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        ones = np.ones(len(eigenvalues))
        return lambda kappa: (kappa**2 * ones, 2 * kappa * ones)
