"""A field that is one number."""

from dataclasses import dataclass

import numpy as np

from frgrun.features.base import Features


@dataclass(frozen=True)
class FieldValue(Features):
    """The value of a constant field, where there is no lattice: in zero dimensions, in infinite
    volume and at a fixed point. Gamma is then U, the action per volume."""

    n_modes = 1
    volume = 1.0
    wavenumbers = eigenvalues = np.zeros(1)
    quadrature = np.ones((1, 1))


@dataclass(frozen=True)
class FieldPair(FieldValue):
    """The values of two constant fields."""

    n_modes = 2
    wavenumbers = eigenvalues = np.zeros(2)
    quadrature = np.eye(2)
    first_coordinate_number = 1

    def compact(self, constants: np.ndarray) -> np.ndarray:
        return constants

    def from_compact(self, stored: np.ndarray) -> np.ndarray:
        return stored
