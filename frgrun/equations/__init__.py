"""The equations, each in a module that holds its physics and nothing else.

A new one is a module here and a file in `configs/equation/`."""

from frgrun.equations.base import Equation, Model
from frgrun.equations.fixed_point import FixedPoint
from frgrun.equations.functional_flow import FunctionalFlow
from frgrun.equations.polchinski_gaussian import PolchinskiGaussian
from frgrun.equations.potential_flow import PotentialFlow
from frgrun.equations.quark_meson import QuarkMeson
from frgrun.equations.wetterich_continuum import WetterichContinuum
from frgrun.equations.wetterich_gaussian import WetterichGaussian
from frgrun.equations.wetterich_infinite import WetterichInfinite
from frgrun.equations.wetterich_lattice import WetterichLattice
from frgrun.equations.wetterich_lattice_bmw import WetterichLatticeBmw
from frgrun.equations.wetterich_lattice_fields import WetterichLatticeFields
from frgrun.equations.wetterich_two_fields import WetterichTwoFields
from frgrun.equations.wetterich_zero_dim import WetterichZeroDim

__all__ = [
    "Equation",
    "FixedPoint",
    "FunctionalFlow",
    "Model",
    "PolchinskiGaussian",
    "PotentialFlow",
    "QuarkMeson",
    "WetterichContinuum",
    "WetterichGaussian",
    "WetterichInfinite",
    "WetterichLattice",
    "WetterichLatticeBmw",
    "WetterichLatticeFields",
    "WetterichTwoFields",
    "WetterichZeroDim",
]
