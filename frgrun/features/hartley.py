"""Fields on the periodic unit interval, by the coefficients of their Hartley transform."""

from dataclasses import dataclass

import numpy as np

from frgrun.features.fourier import Fourier


@dataclass(frozen=True)
class Hartley(Fourier):
    """Coefficients of cos(2 pi p x) + sin(2 pi p x) for p = 0, 1, -1, ..., `p_max`, -`p_max`."""

    def _waves(self, angles: np.ndarray, first_of_pair: np.ndarray) -> np.ndarray:
        return np.cos(angles) + np.where(first_of_pair, 1, -1) * np.sin(angles)
