"""Real Fourier coefficients on the unit interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frgrun.features.base import Features
from frgrun.parameters import Count


@dataclass(frozen=True)
class Fourier(Features):
    """Coefficients of 1, sqrt2 cos(2 pi x), sqrt2 sin(2 pi x), ... on [0, 1], up to `p_max`."""

    p_max: Count = 20

    @property
    def n_modes(self) -> int:
        return 2 * self.p_max + 1

    @property
    def volume(self) -> float:
        return 1.0

    @cached_property
    def wavenumbers(self) -> np.ndarray:
        return (np.arange(self.n_modes) + 1) // 2

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return (2 * np.pi * self.wavenumbers) ** 2

    @cached_property
    def quadrature(self) -> np.ndarray:
        # More than 4 p_max points integrate phi^4 exactly.
        return self.on_grid(max(4 * self.p_max + 4, 16))

    def on_grid(self, n_points: int) -> np.ndarray:
        """(point, mode): the modes at x = 0, 1/n, ..., 1 - 1/n."""
        angles = 2 * np.pi * np.outer(np.arange(n_points) / n_points, self.wavenumbers)
        modes = self._waves(angles, np.arange(self.n_modes) % 2 == 1)
        modes[:, 0] = 1.0
        return modes

    def from_samples(self, samples: np.ndarray) -> np.ndarray:
        """The fields whose trigonometric interpolants have these samples, cut at `p_max`."""
        n_points = samples.shape[1]
        share = np.sign(n_points - 2 * self.wavenumbers) / 2 + 0.5  # Half at Nyquist's frequency.
        return self.from_modes(samples @ self.on_grid(n_points) * share / n_points)

    def _waves(self, angles: np.ndarray, first_of_pair: np.ndarray) -> np.ndarray:
        return np.sqrt(2) * np.where(first_of_pair, np.cos(angles), np.sin(angles))
