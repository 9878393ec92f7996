"""The exponential regulator."""

from dataclasses import dataclass

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.parameters import Positive
from frgrun.regulators.base import Profile, Regulator

_GONE = 300.0
"""Above this x, x / (e^x - 1) is 0 to round-off."""


@dataclass(frozen=True)
class Exponential(Regulator):
    """r = eigenvalue^alpha / (exp((eigenvalue / kappa^2)^alpha) - 1), or kappa^(2 alpha) at 0."""

    alpha: Positive = 1.0

    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        kappa = jnp.maximum(kappa, 1e-300)
        # x / (e^x - 1) is 1 to round-off below this range and 0 above it.
        log_x = self.alpha * (jnp.log(jnp.maximum(eigenvalues, 1e-300)) - 2 * jnp.log(kappa))
        x = jnp.exp(jnp.clip(jnp.where(eigenvalues > 0, log_x, -50.0), -40.0, 5.7))
        shape = jnp.where(x < 1e-4, 1 - x / 2 + x**2 / 12, x / jnp.expm1(x))
        return kappa ** (2 * self.alpha) * shape

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        powers = eigenvalues**self.alpha

        def evaluate(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            kappa = max(kappa, 1e-300)
            mass = kappa ** (2 * self.alpha)
            x = np.maximum(np.minimum(powers, _GONE * mass) / max(mass, 1e-300), 1e-20)
            shape = x / np.expm1(x)
            return mass * shape, 2 * self.alpha * mass / kappa * shape * (shape + x)

        return evaluate

    @property
    def power(self) -> float:
        return 2 * self.alpha
