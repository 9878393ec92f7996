"""Fields on the periodic unit interval, by their values at evenly spaced points."""

from dataclasses import dataclass

import numpy as np

from frgrun.errors import ConfigError
from frgrun.features.fourier import Fourier
from frgrun.parameters import Count


@dataclass(frozen=True)
class Pointwise(Fourier):
    """Values at x = j / `n_points`, of a field with the Fourier modes up to `p_max`.

    `n_points` is 2 `p_max` + 1 by default. In an integral, each point has the weight 1 /
    `n_points`.
    """

    n_points: Count | None = None

    def __post_init__(self) -> None:
        if self.n_coordinates < self.n_modes:
            raise ConfigError(
                f"features.n_points must be at least 2 features.p_max + 1 = {self.n_modes}."
            )

    @property
    def n_coordinates(self) -> int:
        return self.n_points or self.n_modes

    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        return fields @ self.on_grid(self.n_coordinates) / self.n_coordinates

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        return modes @ self.on_grid(self.n_coordinates).T

    def pull_back(self, derivative: np.ndarray) -> np.ndarray:
        return self.from_modes(derivative) / self.n_coordinates
