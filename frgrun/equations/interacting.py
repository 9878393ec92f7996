"""Interacting theories on non-constant fields, with the full matrix Wetterich equation."""

from dataclasses import dataclass
from typing import ClassVar

from frgrun.autodiff import Array, jnp
from frgrun.equations.base import OnLattice, Theory
from frgrun.equations.wetterich import Wetterich
from frgrun.errors import ConfigError
from frgrun.features import Fourier
from frgrun.parameters import Real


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

    def initial(self, kappa: Array, field: Array) -> Array:
        potential = self.bare(self.features.quadrature @ field, xp=jnp)
        return self.features.eigenvalues @ field**2 / 2 + self.features.volume * potential.mean()


@dataclass(frozen=True, kw_only=True)
class WetterichContinuum(Interacting):
    """On the periodic unit interval."""

    kind: ClassVar[str] = "continuum"
    prior_mean: ClassVar[str] = "kinetic"

    def __post_init__(self) -> None:
        if not isinstance(self.features, Fourier):
            raise ConfigError(
                "features: wetterich_continuum needs fourier, hartley or pointwise. "
                "For a lattice, use equation=wetterich_lattice_fields."
            )
        super().__post_init__()

    def tolerances(self) -> dict[str, float]:
        return {"values": 2e-2}


@dataclass(frozen=True, kw_only=True)
class WetterichLatticeFields(OnLattice, Interacting):
    """On a ring of sites."""

    m2: Real = -0.5

    kind: ClassVar[str] = "fields"
    nominal_start: ClassVar[float | None] = 1000.0

    def __post_init__(self) -> None:
        if self.dim > 1 or self.n_components > 1:
            raise ConfigError(
                "equation.dim and equation.n_components must be 1 on non-constant fields. "
                "equation=wetterich_lattice takes other values."
            )
        super().__post_init__()

    def window(self) -> tuple[float, float]:
        return self.bare.reach(0.0, 1.0 if self.bare.deep else 5.0)

    def tolerances(self) -> dict[str, float]:
        return {"values": 1e-2}
