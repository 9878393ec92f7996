"""The squared-exponential kernel, or Gaussian radial basis function (RBF), for smooth functions."""

from dataclasses import dataclass

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.kernels.base import Kernel
from frgrun.parameters import Positive

_LENGTH_ON_LINE = 0.12
"""The default `length` for a function of one variable, as a part of the largest field."""
_LENGTH_IN_MODES = 0.4
"""The same for a function of several modes, where the collocation fields lie further apart."""


@dataclass(frozen=True, kw_only=True)
class Rbf(Kernel):
    """k = exp(-|x - y|^2 / (2 length^2)). The default length follows the extent of the fields."""

    length: Positive | None = None

    def __call__(self, x: Array, y: Array) -> Array:
        return jnp.exp(-jnp.sum((x - y) ** 2) / 2)

    def unit(self, points: np.ndarray) -> float:
        share = _LENGTH_ON_LINE if points.shape[1] == 1 else _LENGTH_IN_MODES
        return self.length or share * float(np.linalg.norm(points, axis=1).max())
