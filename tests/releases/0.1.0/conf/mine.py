"""Pieces that reuse the config files or the classes of frgrun's own."""

from dataclasses import dataclass

import jax.numpy as jnp

import frgrun
from frgrun.regulators import Exponential


@dataclass(frozen=True)
class Strong(frgrun.Regulator):
    strength: float = 5.0

    def __call__(self, kappa, eigenvalues):
        return self.strength * kappa**2 * jnp.ones_like(eigenvalues)


@dataclass(frozen=True)
class Flat(Exponential):
    """The same r as `Strong`."""

    def __call__(self, kappa, eigenvalues):
        return 5 * kappa**2 * jnp.ones_like(eigenvalues)


@dataclass(frozen=True)
class Drift(frgrun.Equation):
    """du/dkappa = `step`. It has the keys of equation=wetterich_lattice_fields."""

    m2: float
    lam: float
    potential: str
    parameters: dict
    n_sites: int
    dim: int
    n_components: int
    step: float = 2.0

    def rate(self, kappa, field, value, gradient, hessian):
        return self.step

    def initial(self, kappa, field):
        return field @ field
