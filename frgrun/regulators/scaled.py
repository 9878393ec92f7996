"""Any regulator at another strength."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array
from frgrun.regulators.base import Profile, Regulator


@dataclass(frozen=True)
class Scaled(Regulator):
    """`strength` times r. It stands for the key `regulator.strength`."""

    plain: Regulator
    strength: float

    traced: ClassVar[tuple[str, ...]] = ("strength",)

    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        return self.strength * self.plain(kappa, eigenvalues)

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        return self.plain.jumps(eigenvalues)

    @property
    def power(self) -> float:
        return self.plain.power

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        plain = self.plain.profile(eigenvalues)

        def evaluate(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            r, r_dot = plain(kappa)
            return self.strength * r, self.strength * r_dot

        return evaluate


def split_strength(regulator: Regulator) -> tuple[Regulator, float]:
    """The regulator at strength 1, and its strength."""
    if isinstance(regulator, Scaled):
        return regulator.plain, regulator.strength
    return regulator, 1.0
