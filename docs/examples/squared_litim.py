"""A regulator of one's own. frgrun supplies its derivative by kappa."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

import frgrun


@dataclass(frozen=True)
class SquaredLitim(frgrun.Regulator):
    """r = amplitude kappa^2 max(1 - eigenvalue / kappa^2, 0)^2."""

    amplitude: float = 1.0

    power = 2.0  # Optional: r vanishes as kappa^2, which helps the solver near 0.

    def __call__(self, kappa, eigenvalues):
        return self.amplitude * jnp.maximum(kappa - eigenvalues / kappa, 0.0) ** 2

    def jumps(self, eigenvalues):  # Optional: the scales at which r is not smooth.
        return np.sqrt(np.unique(eigenvalues))
