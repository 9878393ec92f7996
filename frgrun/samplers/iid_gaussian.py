"""Gaussian random fields whose modes are independent."""

from dataclasses import dataclass

import numpy as np

from frgrun.equations import Model
from frgrun.features import Hartley
from frgrun.parameters import NonNegative, Positive
from frgrun.samplers.base import Generator, Sampler


@dataclass(frozen=True, kw_only=True)
class IidGaussian(Sampler):
    """The mode of wavenumber p is normal, with the deviation scale / max(shift + |p|, 1)^decay.

    For p != 0 that is multiplied by `nonconstant`. With Hartley features p and -p share their
    coefficient, as in the paper.
    """

    scale: Positive = 1.0
    decay: NonNegative = 1.0
    shift: NonNegative = 0.0
    nonconstant: NonNegative = 1.0

    def draw(self, equation: Model, rng: Generator, n: int) -> np.ndarray:
        features = equation.features
        p = features.wavenumbers
        column = p if isinstance(features, Hartley) else np.arange(features.n_modes)
        envelope = self.scale / np.maximum(self.shift + p, 1) ** self.decay
        envelope[1:] *= self.nonconstant
        return features.from_modes(self._normal(rng, n, column.max() + 1)[:, column] * envelope)

    def _normal(self, rng: Generator, n: int, size: int) -> np.ndarray:
        """(n, size): the random numbers, before they are scaled by wavenumber."""
        return rng.standard_normal((n, size))
