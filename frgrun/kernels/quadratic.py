"""The additive quadratic kernel, which holds the solutions of the Gaussian flows exactly."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array
from frgrun.kernels.base import Prior


@dataclass(frozen=True, kw_only=True)
class Quadratic(Prior):
    """k(c, c') = sum over p of (c_p c'_p + 1)^2, where c_p is the field's coefficient of mode p.

    No term couples two modes, so the Hessian of each of its functions is diagonal.
    """

    serves_line: ClassVar[bool] = False

    def design(self, modes: np.ndarray) -> np.ndarray:
        """(field, weight): the exact basis, which is a constant, all sqrt(2) c_p and all c_p^2."""
        constant = np.full((len(modes), 1), np.sqrt(modes.shape[1]))
        return np.hstack([constant, np.sqrt(2) * modes, modes**2])

    def derivatives(self, modes: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Value, gradient and the Hessian's diagonal at one field."""
        linear, square = np.sqrt(2) * weights[1 : len(modes) + 1], weights[len(modes) + 1 :]
        value = np.sqrt(len(modes)) * weights[0] + modes @ (linear + square * modes)
        return value, linear + 2 * square * modes, 2 * square
