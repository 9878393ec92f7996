"""A kernel on patches of neighbouring lattice sites."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.kernels.base import Kernel
from frgrun.parameters import Count, Positive

_LENGTH = 0.3
"""The default, as a part of the largest field."""
_CONSTANT = 1e3
"""Gamma's constant grows large along the flow. Were it costly, the RBF would ripple to mimic it."""


@dataclass(frozen=True, kw_only=True)
class Patch(Kernel):
    """k0 of k(phi, phi') = sum_ij k0(patch_i phi, patch_j phi'), with `width` sites to a patch.

    It is an RBF, symmetrised under reflection, plus a constant and a mass term. The default length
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
