"""A convolutional kernel: the functional is a sum of one GP over all patches of nearby sites."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.kernels.base import Kernel
from frgrun.parameters import Count, Positive

_LENGTH = 0.3
"""The default `length`, as a part of the largest field."""
_CONSTANT = 1e3
"""The prior variance of the constant term. Gamma's constant grows large along the flow, and with a
small variance the Gaussian terms would ripple to mimic it."""


@dataclass(frozen=True, kw_only=True)
class Patch(Kernel):
    """k(phi, phi') = sum over i, j of k0(patch i of phi, patch j of phi').

    A patch holds the field at `width` neighbouring sites. `__call__` is k0: a squared exponential,
    symmetrised under reversing the patch, plus a constant and a mass term. The default `length`
    follows the extent of the fields, and so the potential.
    """

    width: Count = 3
    length: Positive | None = None

    serves_line: ClassVar[bool] = False
    serves_modes: ClassVar[bool] = False

    @property
    def patch_width(self) -> int:
        return self.width

    def __call__(self, x: Array, y: Array) -> Array:
        rbf = jnp.exp(-jnp.sum((x - y) ** 2) / 2) + jnp.exp(-jnp.sum((x - y[::-1]) ** 2) / 2)
        return rbf / 2 + _CONSTANT + jnp.mean(x**2) * jnp.mean(y**2)

    def unit(self, points: np.ndarray) -> float:
        return self.length or _LENGTH * float(np.abs(points).max())
