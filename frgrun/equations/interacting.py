"""Interacting theories on non-constant fields, with the full matrix Wetterich equation."""

from dataclasses import dataclass

from frgrun.autodiff import Array, jnp
from frgrun.equations.theory import Theory
from frgrun.equations.wetterich import Wetterich
from frgrun.errors import ConfigError


@dataclass(frozen=True, kw_only=True)
class Interacting(Theory, Wetterich):
    """The flow starts from the bare action, and its surrogate is a sum of local terms."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.bare.smooth:
            raise ConfigError(
                "equation.potential has a kink, and flows on non-constant fields need two "
                "continuous derivatives. Smooth it, or use equation=wetterich_lattice "
                "kernel=matern."
            )

    def check_mean(self, mean: str | None) -> None:
        if (mean or self.prior_mean) == "zero":
            raise ConfigError(
                "kernel.mean: the gradient term must be in the prior mean. Use bare or kinetic."
            )

    def initial(self, kappa: Array, field: Array) -> Array:
        potential = self.bare(self.features.quadrature @ field, xp=jnp)
        return self.features.eigenvalues @ field**2 / 2 + self.features.volume * potential.mean()
