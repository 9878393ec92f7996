"""Fields on the periodic unit interval, by their real Fourier coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from frgrun.features.base import Features
from frgrun.parameters import Count


@dataclass(frozen=True)
class Fourier(Features):
    """Coefficients of 1, sqrt(2) cos(2 pi p x) and sqrt(2) sin(2 pi p x), for p = 1 to `p_max`.

    The constant comes first, then the cosine and the sine of each p in turn.
    """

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
        """The fields that interpolate evenly spaced `samples`, (field, point), cut at `p_max`."""
        n_points = samples.shape[1]
        # A mode counts fully below Nyquist's frequency, half at it, and not at all above.
        share = np.sign(n_points - 2 * self.wavenumbers) / 2 + 0.5
        return self.from_modes(samples @ self.on_grid(n_points) * share / n_points)

    def _waves(self, angles: np.ndarray, first_of_pair: np.ndarray) -> np.ndarray:
        """(point, mode): the two basis functions of each wavenumber, at `angles` = 2 pi p x."""
        return np.sqrt(2) * np.where(first_of_pair, np.cos(angles), np.sin(angles))
