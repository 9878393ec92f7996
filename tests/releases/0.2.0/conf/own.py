"""Pieces written to the manual of 0.2.0."""

from dataclasses import dataclass

import jax.numpy as jnp

import frgrun


@dataclass(frozen=True)
class Plain(frgrun.Regulator):
    """It has no field `strength`, so frgrun multiplies it by that key."""

    def __call__(self, kappa, eigenvalues):
        return kappa**2 * jnp.ones_like(eigenvalues)


@dataclass(frozen=True)
class Squared(frgrun.Regulator):
    """Its own `strength` has no default, and enters as its square."""

    strength: float

    def __call__(self, kappa, eigenvalues):
        return (self.strength * kappa) ** 2 * jnp.ones_like(eigenvalues)


@dataclass(frozen=True)
class Doubtful(frgrun.Equation):
    m2: float = 1.0

    def rate(self, kappa, field, value, gradient, hessian):
        return self.m2

    def initial(self, kappa, field):
        return field @ field

    def set_up_doubts(self, kappa_uv, kappa_ir, given):
        return [f"It starts at {kappa_uv:g}."]
