"""Any regulator at another strength."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array
from frgrun.regulators.base import Profile, Regulator, value_and_rate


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


def typical_strength(regulator: Regulator) -> float:
    """The strength at which r is about half of q^2 where q^2 r is largest. Exponents are usually
    stationary near it, however the shape is stretched or scaled."""
    y = np.geomspace(1e-3, 1e3, 601)
    r = value_and_rate(split_strength(regulator)[0], 1.0, y)[0]
    peak = int(np.argmax(y * r * (1 - 1e-9 * y)))
    peak = peak if 0 < peak < len(y) - 1 else len(y) // 2  # A power law has no peak.
    return float(y[peak] / r[peak] / 2)
