"""The Wilson-Polchinski flow of the free field."""

from dataclasses import dataclass
from typing import Any, ClassVar

from frgrun.autodiff import Array, jnp
from frgrun.equations.base import Equation
from frgrun.parameters import Positive


@dataclass(frozen=True, kw_only=True)
class PolchinskiGaussian(Equation):
    """dW/dkappa = Tr[dR/dkappa (W^(2) + W^(1) W^(1))] / 2, for the free action -Laplacian + m2.

    W generates the connected correlators, W^(n) is its n-th derivative, and R is the regulator.
    These are the paper's signs, which belong to an imaginary source.
    """

    m2: Positive = 1.0

    separable: ClassVar[bool] = True
    traced: ClassVar[tuple[str, ...]] = ("m2",)

    def rate(
        self, kappa: Array, field: Array, value: Array, gradient: Array, hessian: Array
    ) -> Array:
        _, r_dot = self.regulator.with_derivative(kappa, self.features.eigenvalues)
        diagonal = hessian if hessian.ndim == 1 else jnp.diag(hessian)
        return r_dot @ (diagonal + gradient**2) / 2

    def initial(self, kappa: Array, field: Array) -> Array:
        r, _ = self.regulator.with_derivative(kappa, self.features.eigenvalues)
        free = self.features.eigenvalues + self.m2
        return -jnp.sum(field**2 / (free + r) + jnp.log1p(r / free)) / 2

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        parameters = super().describe_model()[1] | {"modes": self.features.n_modes}
        return "Free field, Wilson-Polchinski flow", parameters

    def tolerances(self) -> dict[str, float]:
        return {"values": 1e-7}
