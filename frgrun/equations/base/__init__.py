"""What equations derive from. Each is a `Model`, and of one of three kinds:

- `PotentialEquation`: the flow of a potential U(phi), and of any further functions of phi.
- `ScalingEquation`: a flow in units of the scale, whose fixed point is wanted.
- `Equation`: the flow of a whole functional, on fields that vary in space.
"""

from frgrun.equations.base.functional import Equation, Interacting
from frgrun.equations.base.model import Model
from frgrun.equations.base.potential import PotentialEquation
from frgrun.equations.base.scaling import ScalingEquation

__all__ = ["Equation", "Interacting", "Model", "PotentialEquation", "ScalingEquation"]
