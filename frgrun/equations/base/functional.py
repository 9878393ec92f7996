"""Flows of a whole functional Gamma[phi], on fields that vary in space. They are written in JAX."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from frgrun.autodiff import Array, jax, jnp
from frgrun.equations.base import bare, public
from frgrun.equations.base.model import Model
from frgrun.errors import ConfigError
from frgrun.features import Features
from frgrun.inputs.potential import PHI4, Potential
from frgrun.parameters import NumberOrFormula, Real

_DROP = 8.0
"""Where a site's weight exp(-V) has fallen by this many e-folds, the usual fields end."""


@dataclass(frozen=True, kw_only=True)
class Equation(Model, public.Equation):
    """The formulas of `frgrun.Equation`, with all that frgrun asks of any equation.

    frgrun's own equations derive from this class. Users' do not, so it is free to grow.
    """

    space: ClassVar[type[Features] | None] = None
    takes_constant_fields: ClassVar[bool] = False
    traced: ClassVar[tuple[str, ...]] = ()
    """The keys that compiled formulas take as arguments, so that a new value compiles nothing."""


@dataclass(frozen=True, kw_only=True)
class Wetterich(Equation):
    """d Gamma / d kappa = Tr[(Gamma^(2) + R)^-1 dR/dkappa] / 2, where R is the regulator."""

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


@dataclass(frozen=True, kw_only=True)
class Interacting(Wetterich):
    """Wetterich's flow from the bare action, the integral of (grad phi)^2 / 2 + V(phi)."""

    m2: Real = -1.5
    lam: Real = 1.0
    potential: str = PHI4
    parameters: dict[str, NumberOrFormula] = field(default_factory=dict)

    prior_mean: ClassVar[str] = "bare"
    arbitrary_constant: ClassVar[bool] = True
    takes_constant_fields: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.bare.check_stable()
        if not self.bare.smooth:
            raise ConfigError(
                "equation.potential has a kink, and flows on non-constant fields need two "
                "continuous derivatives. Smooth it, or use equation=wetterich_lattice "
                "kernel=matern."
            )

    @cached_property
    def bare(self) -> Potential:
        return Potential(self.potential, self.m2, self.lam, self.parameters)

    @property
    def local_potential(self) -> Potential:
        return self.bare

    def initial(self, kappa: Array, field: Array) -> Array:
        potential = self.bare(self.features.quadrature @ field, xp=jnp)
        return self.features.eigenvalues @ field**2 / 2 + self.features.volume * potential.mean()

    def usual_fields(self) -> tuple[float, float]:
        """The range of values that the field takes without a source."""
        return self.bare.reach(0.0, _DROP)

    @property
    def even(self) -> bool:
        return self.bare.even and not self.lessons.uneven

    @property
    def power(self) -> float:
        return self.regulator.power

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        return bare.describe(self)

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        return bare.doubts(self, kappa_uv, kappa_ir, given)
