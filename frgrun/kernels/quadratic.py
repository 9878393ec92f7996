"""The additive quadratic kernel of the Gaussian flows."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array
from frgrun.kernels.base import Prior


@dataclass(frozen=True, kw_only=True)
class Quadratic(Prior):
    """k = sum_p (c_p c'_p + 1)^2 over the modes. Its Hessian is diagonal."""

    serves_line: ClassVar[bool] = False

    def design(self, modes: np.ndarray) -> np.ndarray:
        """(field, weight): the exact expansion, a constant, sqrt2 c_p and c_p^2."""
        constant = np.full((len(modes), 1), np.sqrt(modes.shape[1]))
        return np.hstack([constant, np.sqrt(2) * modes, modes**2])

    def derivatives(self, modes: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Value, gradient and the Hessian's diagonal at one field."""
        linear, square = np.sqrt(2) * weights[1 : len(modes) + 1], weights[len(modes) + 1 :]
        value = np.sqrt(len(modes)) * weights[0] + modes @ (linear + square * modes)
        return value, linear + 2 * square * modes, 2 * square
