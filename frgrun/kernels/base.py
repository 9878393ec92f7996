"""The base classes of the priors.

frgrun forms no Gram matrix of all fields. It writes each GP as a finite sum of basis functions with
independent standard normal weights. The "anchors" are the arrays that fix those functions, and a
"design" matrix holds their values, (point, weight). "Line" means the axis of one field value, on
which a potential U(phi) lives.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.kernels import public
from frgrun.kernels.public import Anchors, LineBasis, Mean
from frgrun.parameters import NonNegative

__all__ = ["Anchors", "Kernel", "LineBasis", "Prior"]


@dataclass(frozen=True, kw_only=True)
class Prior:
    """A GP prior. Its keys `mean` and `nugget` default to what suits the equation.

    `mean` names the prior mean. `nugget` is a variance of noise on the values at the collocation
    fields, which regularises the fit.
    """

    mean: Mean | None = None
    nugget: NonNegative | None = None

    assumes_even: ClassVar[bool] = False
    """Whether the prior holds only functions that are even in the field."""
    serves_line: ClassVar[bool] = True
    """Whether the prior suits a potential on constant fields."""
    serves_modes: ClassVar[bool] = True
    """Whether the prior suits a functional of all modes at once, which is no sum of local terms."""
    is_on_sites: ClassVar[bool] = False
    """Whether the prior is a sum of terms on nearby lattice sites."""

    @property
    def line_reach(self) -> int:
        """The half-width of a potential's stencil, in nodes; 0 if it depends on all nodes."""
        return 0

    @property
    def patch_width(self) -> int:
        """How many neighbouring sites one term of a sum over space sees."""
        return 1

    def anchor_line(self, nodes: np.ndarray, even: bool) -> Anchors:
        """Fix the expansion of a potential that is collocated at `nodes`."""
        raise NotImplementedError

    def line_basis(self, anchors: Anchors) -> LineBasis:
        """The basis functions of a potential, given the anchors from `anchor_line`."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Kernel(public.Kernel, Prior):
    """The formula and expansion of `frgrun.Kernel`, with all that frgrun asks of any prior.

    frgrun's own kernels derive from this class. Users' do not, so it is free to grow.
    """
