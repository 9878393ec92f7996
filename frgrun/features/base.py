"""How a field is written as a vector of numbers.

Users see a field's coordinates, such as its values at the sites. Equations see its modes: the
coefficients in a real orthonormal basis of the Laplacian's eigenfunctions, in which every regulator
is diagonal. Unless a subclass says otherwise, the two are the same.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np


class Features(ABC):
    """A space of fields. Arrays of fields have the shape (field, coordinate) or (field, mode)."""

    first_coordinate_number: ClassVar[int] = 0
    """What the first coordinate is called in tables."""

    @property
    @abstractmethod
    def n_modes(self) -> int:
        """The number of eigenfunctions that a field is expanded in."""

    @property
    def n_coordinates(self) -> int:
        return self.n_modes

    @property
    @abstractmethod
    def volume(self) -> float:
        """The integral of 1 over space; on a lattice, the number of sites."""

    @property
    @abstractmethod
    def wavenumbers(self) -> np.ndarray:
        """(mode,): |p| in units of 2 pi over the system's length. Mode 0 is the constant."""

    @property
    @abstractmethod
    def eigenvalues(self) -> np.ndarray:
        """(mode,): the eigenvalues of minus the Laplacian, which are p^2 in the continuum."""

    @property
    @abstractmethod
    def quadrature(self) -> np.ndarray:
        """(point, mode): the eigenfunctions at the points of an equally weighted quadrature rule.

        The integral of V(phi(x)) is the volume times the mean of V over these points.
        """

    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        return fields

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        return modes

    def pull_back(self, derivative: np.ndarray) -> np.ndarray:
        """Turn the last axis from derivatives by modes into derivatives by coordinates."""
        return self.from_modes(derivative)

    def constant(self, values: np.ndarray) -> np.ndarray:
        """(field, coordinate): the constant fields with these `values`."""
        return self.from_modes(np.outer(values, np.eye(1, self.n_modes)) * np.sqrt(self.volume))

    def compact(self, constants: np.ndarray) -> np.ndarray:
        """Constant fields as they are stored: by their first coordinate alone, if that fixes the
        others."""
        return constants[:, 0]

    def from_compact(self, stored: np.ndarray) -> np.ndarray:
        return self.constant(stored)

    def profiles(self, fields: np.ndarray) -> np.ndarray:
        """(field, point): the fields' values at the points of `quadrature`."""
        return self.to_modes(fields) @ self.quadrature.T
