"""The Wetterich equation for a functional."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from frgrun.autodiff import Array
from frgrun.equations.base import Equation


@dataclass(frozen=True, kw_only=True)
class Wetterich(Equation):
    """d Gamma / d kappa = Tr[(Gamma^(2) + R)^-1 dR/dkappa] / 2."""

    def rate(
        self, kappa: Array, field: Array, value: Array, gradient: Array, hessian: Array
    ) -> Array:
        r, r_dot = self.regulator.with_derivative(kappa, self.features.eigenvalues)
        if hessian.ndim == 1:
            return jnp.sum(r_dot / jnp.where(hessian + r > 0, hessian + r, jnp.nan)) / 2
        # Cholesky gives NaN for a matrix that is not positive definite, as a pole should.
        factor = jnp.linalg.cholesky(hessian + jnp.diag(r))
        inverse_factor = solve_triangular(factor, jnp.eye(len(r)), lower=True)
        return jnp.sum(r_dot * inverse_factor**2) / 2

    def smallest_eigenvalue(self, kappa: Array, hessian: Array) -> Array:
        r, _ = self.regulator.with_derivative(kappa, self.features.eigenvalues)
        if hessian.ndim == 1:
            return jnp.min(hessian + r)
        return jnp.linalg.eigvalsh(hessian + jnp.diag(r))[0]
