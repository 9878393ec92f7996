"""Fields with independent normal modes."""

from dataclasses import dataclass

import numpy as np

from frgrun.equations import Model
from frgrun.features import Hartley
from frgrun.parameters import NonNegative, Positive
from frgrun.samplers.base import Generator, Sampler


@dataclass(frozen=True, kw_only=True)
class IidGaussian(Sampler):
    """Normal modes times scale / max(shift + |p|, 1)^decay; for p != 0, also times `nonconstant`.

    With Hartley features p and -p share their coefficient, as in the paper.
    """

    scale: Positive = 1.0
    decay: NonNegative = 1.0
    shift: NonNegative = 0.0
    nonconstant: NonNegative = 1.0

    def draw(self, equation: Model, rng: Generator, n: int) -> np.ndarray:
        features = equation.features
        p = features.wavenumbers
        source = p if isinstance(features, Hartley) else np.arange(features.n_modes)
        envelope = self.scale / np.maximum(self.shift + p, 1) ** self.decay
        envelope[1:] *= self.nonconstant
        return features.from_modes(self._normal(rng, n, source.max() + 1)[:, source] * envelope)

    def _normal(self, rng: Generator, n: int, size: int) -> np.ndarray:
        return rng.standard_normal((n, size))
