"""The Wetterich flow of the free field."""

from dataclasses import dataclass
from typing import Any, ClassVar

from frgrun.autodiff import Array, jnp
from frgrun.equations.base.functional import Wetterich
from frgrun.parameters import Positive


@dataclass(frozen=True, kw_only=True)
class WetterichGaussian(Wetterich):
    """The Wetterich equation with Gamma^(2) = gamma (-Laplacian + m2)."""

    m2: Positive = 1.0
    gamma: Positive = 1e-3

    separable: ClassVar[bool] = True
    traced: ClassVar[tuple[str, ...]] = ("m2", "gamma")

    def initial(self, kappa: Array, field: Array) -> Array:
        r, _ = self.regulator.with_derivative(kappa, self.features.eigenvalues)
        free = self.gamma * (self.features.eigenvalues + self.m2)
        return jnp.sum(free * field**2 + jnp.log1p(r / free)) / 2

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        parameters = super().describe_model()[1] | {"modes": self.features.n_modes}
        return "Free field, Wetterich flow", parameters

    def tolerances(self) -> dict[str, float]:
        return {"values": 1e-7}
