"""A convolutional kernel: the functional is a sum of one GP over all patches of nearby sites."""

from dataclasses import asdict, dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.kernels.base import Anchors, Kernel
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
    is_on_sites: ClassVar[bool] = True

    @property
    def patch_width(self) -> int:
        return self.width

    def __call__(self, x: Array, y: Array) -> Array:
        return (_squared_exponential(x, y) + _squared_exponential(x, y[::-1])) / 2 + _smooth(x, y)

    def as_anchored(self, anchors: Anchors) -> "Patch":
        """Without the symmetry under reversal, unless the anchor `mirrored` is set."""
        return self if anchors["mirrored"] else _OneWay(**asdict(self))

    def unit(self, points: np.ndarray) -> float:
        return self.length or _LENGTH * float(np.abs(points).max())


@dataclass(frozen=True, kw_only=True)
class _OneWay(Patch):
    def __call__(self, x: Array, y: Array) -> Array:
        return _squared_exponential(x, y) + _smooth(x, y)


def _squared_exponential(x: Array, y: Array) -> Array:
    return jnp.exp(-jnp.sum((x - y) ** 2) / 2)


def _smooth(x: Array, y: Array) -> Array:
    return _CONSTANT + jnp.mean(x**2) * jnp.mean(y**2)
