"""Regulators r(kappa, eigenvalue), diagonal in the eigenbasis of the Laplacian."""

from frgrun.regulators.base import Loop, Profile, Regulator, value_and_rate
from frgrun.regulators.exponential import Exponential
from frgrun.regulators.formula import Formula, freezes_zero_mode
from frgrun.regulators.litim import Litim, is_litim
from frgrun.regulators.mass import Mass
from frgrun.regulators.scaled import Scaled, split_strength, typical_strength

__all__ = [
    "Exponential",
    "Formula",
    "Litim",
    "Loop",
    "Mass",
    "Profile",
    "Regulator",
    "Scaled",
    "freezes_zero_mode",
    "is_litim",
    "split_strength",
    "typical_strength",
    "value_and_rate",
]
