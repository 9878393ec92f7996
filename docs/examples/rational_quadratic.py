"""A kernel of one's own. frgrun expands it, differentiates it and symmetrises it if need be."""

from dataclasses import dataclass

import jax.numpy as jnp

import frgrun


@dataclass(frozen=True)
class RationalQuadratic(frgrun.Kernel):
    """k = (1 + |x - y|^2 / (2 alpha length^2))^-alpha."""

    length: float = 1.0
    alpha: float = 2.0

    def __call__(self, x, y):
        return (1 + jnp.sum((x - y) ** 2) / (2 * self.alpha * self.length**2)) ** -self.alpha
