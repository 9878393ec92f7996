"""The kernel of arXiv:2512.20956 for the potential of the continuum phi^4 theory."""

from dataclasses import dataclass
from typing import ClassVar

from frgrun.autodiff import Array, jnp
from frgrun.kernels.base import Kernel
from frgrun.parameters import Positive


@dataclass(frozen=True, kw_only=True)
class LocalAdditive(Kernel):
    """k(x, y) = 1 + u v + (u v)^2 + exp(-(u - v)^2 / (2 sigma^2)), with u = |x|^2 and v = |y|^2.

    The polynomial terms stand for a constant, phi^2 and phi^4, and the Gaussian for a smooth rest.
    """

    sigma: Positive = 10.0

    assumes_even: ClassVar[bool] = True
    serves_modes: ClassVar[bool] = False

    def __call__(self, x: Array, y: Array) -> Array:
        u, v = x @ x, y @ y
        return 1 + u * v + (u * v) ** 2 + jnp.exp(-((u - v) ** 2) / (2 * self.sigma**2))
