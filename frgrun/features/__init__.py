"""The spaces of fields."""

from frgrun.features.base import Features
from frgrun.features.field_value import FieldValue
from frgrun.features.fourier import Fourier
from frgrun.features.hartley import Hartley
from frgrun.features.lattice import Lattice
from frgrun.features.pointwise import Pointwise

__all__ = ["Features", "FieldValue", "Fourier", "Hartley", "Lattice", "Pointwise"]
