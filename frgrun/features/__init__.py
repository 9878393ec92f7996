"""The spaces of fields."""

from frgrun.features.base import Features
from frgrun.features.field_value import FieldPair, FieldValue
from frgrun.features.fourier import Fourier
from frgrun.features.hartley import Hartley
from frgrun.features.lattice import Lattice
from frgrun.features.pointwise import Pointwise

__all__ = ["Features", "FieldPair", "FieldValue", "Fourier", "Hartley", "Lattice", "Pointwise"]
