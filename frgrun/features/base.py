"""The coordinates of a field, and its expansion in eigenfunctions of the Laplacian.

Users see coordinates. Equations see modes: coefficients in a real orthonormal eigenbasis, in which
every regulator is diagonal.
"""

from abc import ABC, abstractmethod

import numpy as np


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
