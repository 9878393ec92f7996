"""What equations derive from. Each is a `Model`, and of one of four kinds:

- `PotentialEquation`: the flow of a potential U(phi), with any couplings and further functions.
  A `FiniteVolumeEquation` is one on a finite lattice.
- `AtRest`: a flow in units of the scale, whose fixed point is wanted. A `ScalingEquation` knows a
  path to it. A `FixedPointOfFlow` seeks that of a `PotentialEquation`, from a guess.
- `Equation`: the flow of a whole functional, on fields that vary in space.
- `LatticeFlow`: such a flow on a lattice, of which nothing is known but its start and its rate.
"""

from frgrun.equations.base.at_rest import AtRest
from frgrun.equations.base.finite_volume import FiniteVolumeEquation
from frgrun.equations.base.functional import Equation, Interacting
from frgrun.equations.base.model import Model
from frgrun.equations.base.on_sites import LatticeFlow
from frgrun.equations.base.pair import PairEquation
from frgrun.equations.base.potential import PotentialEquation
from frgrun.equations.base.scaling import ScalingEquation
from frgrun.equations.base.stationary import FixedPointOfFlow

__all__ = [
    "AtRest",
    "Equation",
    "FiniteVolumeEquation",
    "FixedPointOfFlow",
    "Interacting",
    "LatticeFlow",
    "Model",
    "PairEquation",
    "PotentialEquation",
    "ScalingEquation",
]
