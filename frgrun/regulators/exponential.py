"""The exponential regulator."""

from dataclasses import dataclass

from frgrun.autodiff import Array, jnp
from frgrun.parameters import Positive
from frgrun.regulators.base import Regulator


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

    @property
    def power(self) -> float:
        return 2 * self.alpha
