"""Litim's regulator."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.regulators.base import Loop, Profile, Regulator


@dataclass(frozen=True)
class Litim(Regulator):
    """r = max(kappa^2 - eigenvalue, 0): every active mode gets the same mass."""

    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        return jnp.where(eigenvalues < kappa**2, kappa**2 - eigenvalues, 0.0)

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.sqrt(np.unique(eigenvalues))

    @property
    def power(self) -> float:
        return 2.0

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        return lambda kappa: (
            np.maximum(kappa**2 - eigenvalues, 0.0),
            2 * kappa * (eigenvalues < kappa**2),
        )

    def loop(self, eigenvalues: np.ndarray, shares: np.ndarray) -> Loop:
        levels, active = eigenvalues.tolist(), np.append(0.0, np.cumsum(shares)).tolist()
        return lambda kappa: (kappa**2, 2 * kappa * active[bisect_left(levels, kappa**2)])


def is_litim(regulator: Regulator) -> bool:
    """Whether the closed forms for Litim's regulator hold. For a subclass they may not."""
    return type(regulator) is Litim
