"""The Wetterich equation for a functional."""

from dataclasses import dataclass

from frgrun.autodiff import Array, jax, jnp
from frgrun.equations.functional import Equation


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
        inverse_factor = jax.lax.linalg.triangular_solve(
            factor, jnp.eye(len(r)), left_side=True, lower=True
        )
        return jnp.sum(r_dot * inverse_factor**2) / 2

    def smallest_eigenvalue(self, kappa: Array, hessian: Array) -> Array:
        r, _ = self.regulator.with_derivative(kappa, self.features.eigenvalues)
        if hessian.ndim == 1:
            return jnp.min(hessian + r)
        return jnp.linalg.eigvalsh(hessian + jnp.diag(r))[0]
