"""The flows. A new one is a subclass of `Equation` here and a file in `configs/equation/`."""

from frgrun.equations.base import Equation, FlowEquation
from frgrun.equations.bmw import WetterichLatticeBmw
from frgrun.equations.gaussian import PolchinskiGaussian, WetterichGaussian
from frgrun.equations.interacting import WetterichContinuum, WetterichLatticeFields
from frgrun.equations.lpa import WetterichLattice, WetterichZeroDim

__all__ = [
    "Equation",
    "FlowEquation",
    "PolchinskiGaussian",
    "WetterichContinuum",
    "WetterichGaussian",
    "WetterichLattice",
    "WetterichLatticeBmw",
    "WetterichLatticeFields",
    "WetterichZeroDim",
]
