"""The paper's kernel for the potential of the continuum phi^4 theory."""

from dataclasses import dataclass
from typing import ClassVar

from frgrun.autodiff import Array, jnp
from frgrun.kernels.base import Kernel
from frgrun.parameters import Positive


@dataclass(frozen=True, kw_only=True)
class LocalAdditive(Kernel):
    """k = 1 + u v + (u v)^2 + exp(-(u - v)^2 / (2 sigma^2)), with u and v the squared fields."""

    sigma: Positive = 10.0

    assumes_even: ClassVar[bool] = True
    serves_modes: ClassVar[bool] = False

    def __call__(self, x: Array, y: Array) -> Array:
        u, v = x @ x, y @ y
        return 1 + u * v + (u * v) ** 2 + jnp.exp(-((u - v) ** 2) / (2 * self.sigma**2))
