"""The squared-exponential kernel."""

from dataclasses import dataclass

import numpy as np

from frgrun.autodiff import Array, jnp
from frgrun.kernels.base import Kernel
from frgrun.parameters import Positive

_ON_LINE, _IN_MODES = 0.12, 0.4
"""Default lengths, as parts of the largest field. Fields lie sparser in more dimensions."""


@dataclass(frozen=True, kw_only=True)
class Rbf(Kernel):
    """k = exp(-|x - y|^2 / (2 length^2)). The default length follows the extent of the fields."""

    length: Positive | None = None

    def __call__(self, x: Array, y: Array) -> Array:
        return jnp.exp(-jnp.sum((x - y) ** 2) / 2)

    def unit(self, points: np.ndarray) -> float:
        share = _ON_LINE if points.shape[1] == 1 else _IN_MODES
        return self.length or share * float(np.linalg.norm(points, axis=1).max())
