"""A functional PDE that is not an FRG flow: Kolmogorov's equation for the stochastic heat equation.

For d phi = -(1 - Laplacian) phi dt + noise dW, let u(t, phi) be the expected |phi(t)|^2 when
starting from phi. It runs forward in time, which frgrun calls kappa:

    du/dt = -<(1 - Laplacian) phi, du/dphi> + noise^2 Tr(d^2u/dphi^2) / 2
"""

from dataclasses import dataclass

import jax.numpy as jnp

import frgrun


@dataclass(frozen=True)
class Kolmogorov(frgrun.Equation):
    noise: float = 1.0

    def rate(self, kappa, field, value, gradient, hessian):
        damping = 1 + self.features.eigenvalues
        return -(damping * field) @ gradient + self.noise**2 * jnp.trace(hessian) / 2

    def initial(self, kappa, field):
        return field @ field

    def exact(self, kappa, field):  # Optional. It counts time from 0.
        damping = 1 + self.features.eigenvalues
        decay = jnp.exp(-2 * damping * kappa)
        return decay @ field**2 + self.noise**2 * jnp.sum((1 - decay) / (2 * damping))
