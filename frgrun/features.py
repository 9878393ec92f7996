"""The coordinates of a field, and its expansion in eigenfunctions of the Laplacian.

Users see coordinates. Equations see modes: coefficients in a real orthonormal eigenbasis, in which
every regulator is diagonal.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from frgrun.errors import ConfigError
from frgrun.parameters import Count


class Features(ABC):
    """A space of fields. Arrays of fields have the shape (field, coordinate) or (field, mode)."""

    @property
    @abstractmethod
    def n_modes(self) -> int: ...

    @property
    def n_coordinates(self) -> int:
        return self.n_modes

    @property
    @abstractmethod
    def volume(self) -> float: ...

    @property
    @abstractmethod
    def wavenumbers(self) -> np.ndarray:
        """|p| of each mode; mode 0 is the constant."""

    @property
    @abstractmethod
    def eigenvalues(self) -> np.ndarray:
        """Of minus the Laplacian, for each mode."""

    @property
    @abstractmethod
    def quadrature(self) -> np.ndarray:
        """(point, mode): the modes at equally weighted points that integrate local potentials."""

    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        return fields

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        return modes

    def pull_back(self, derivative: np.ndarray) -> np.ndarray:
        """Turn the last axis from derivatives by modes into derivatives by coordinates."""
        return self.from_modes(derivative)

    def constant(self, values: np.ndarray) -> np.ndarray:
        """The constant fields with these values."""
        return self.from_modes(np.outer(values, np.eye(1, self.n_modes)) * np.sqrt(self.volume))

    def profiles(self, fields: np.ndarray) -> np.ndarray:
        """(field, point): the fields in space."""
        return self.to_modes(fields) @ self.quadrature.T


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


@dataclass(frozen=True)
class Hartley(Fourier):
    """Coefficients of cos(2 pi p x) + sin(2 pi p x) for p = 0, 1, -1, ..., `p_max`, -`p_max`."""

    def _waves(self, angles: np.ndarray, first_of_pair: np.ndarray) -> np.ndarray:
        return np.cos(angles) + np.where(first_of_pair, 1, -1) * np.sin(angles)


@dataclass(frozen=True)
class Pointwise(Fourier):
    """Samples at x = j / `n_points` (2 `p_max` + 1 by default), each of weight 1 / `n_points`."""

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


@dataclass(frozen=True)
class Lattice(Features):
    """Site values, in C order, on a periodic lattice of unit spacing. Its modes are Hartley's."""

    n_sites: Count = 32
    dim: Annotated[int, Field(ge=1, le=3)] = 1

    @property
    def n_modes(self) -> int:
        return self.n_sites**self.dim

    @property
    def volume(self) -> float:
        return float(self.n_modes)

    @cached_property
    def momenta(self) -> np.ndarray:
        """(mode, direction): |p| in each direction, sorted, so equal rows are equivalent modes."""
        p = np.indices((self.n_sites,) * self.dim).reshape(self.dim, -1).T
        return np.sort(np.minimum(p, self.n_sites - p), axis=1)

    @cached_property
    def wavenumbers(self) -> np.ndarray:
        return np.linalg.norm(self.momenta, axis=1)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        eigenvalues = np.sum(4 * np.sin(np.pi * self.momenta / self.n_sites) ** 2, axis=1)
        # Accidental degeneracies must be exact, or each would give two jumps an ulp apart.
        order = np.argsort(eigenvalues)
        new = np.append(True, np.diff(eigenvalues[order]) > 1e-13)
        eigenvalues[order] = eigenvalues[order][new][np.cumsum(new) - 1]
        return eigenvalues

    @cached_property
    def quadrature(self) -> np.ndarray:
        return self.from_modes(np.eye(self.n_modes))

    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        cube = fields.reshape(-1, *(self.n_sites,) * self.dim)
        spectrum = np.fft.fftn(cube, axes=range(1, self.dim + 1), norm="ortho")
        return (spectrum.real - spectrum.imag).reshape(fields.shape)

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        return self.to_modes(modes)

    def constant(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values[:, None], (len(values), self.n_modes))

    def profiles(self, fields: np.ndarray) -> np.ndarray:
        return fields
