"""Collocation and test fields."""

from frgrun.samplers.base import Sampler
from frgrun.samplers.constant_grid import ConstantGrid
from frgrun.samplers.correlated_gaussian import CorrelatedGaussian
from frgrun.samplers.iid_gaussian import IidGaussian
from frgrun.samplers.random_lattice import RandomLattice
from frgrun.samplers.responses import Responses
from frgrun.samplers.visited import Visited

__all__ = [
    "ConstantGrid",
    "CorrelatedGaussian",
    "IidGaussian",
    "RandomLattice",
    "Responses",
    "Sampler",
    "Visited",
]
