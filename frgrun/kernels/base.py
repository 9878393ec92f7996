"""What the engine asks of every prior, and of one that is given by a kernel's formula."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.kernels import public
from frgrun.kernels.public import Anchors, LineBasis, Mean
from frgrun.parameters import NonNegative

__all__ = ["Anchors", "Kernel", "LineBasis", "Prior"]


@dataclass(frozen=True, kw_only=True)
class Prior:
    """A GP prior. `mean` and `nugget` default to what suits the equation."""

    mean: Mean | None = None
    nugget: NonNegative | None = None

    assumes_even: ClassVar[bool] = False
    serves_line: ClassVar[bool] = True
    """Whether it can be the prior of a potential on constant fields."""
    serves_modes: ClassVar[bool] = True
    """Whether it can be the prior of a functional that is no sum over space."""

    @property
    def line_reach(self) -> int:
        """On how many nodes to each side a potential is conditioned; 0 for all at once."""
        return 0

    @property
    def patch_width(self) -> int:
        """How many neighbouring sites one term of a sum over space sees."""
        return 1

    def anchor_line(self, nodes: np.ndarray, even: bool) -> Anchors:
        """Fix the expansion of a potential that is collocated at `nodes`."""
        raise NotImplementedError

    def line_basis(self, anchors: Anchors) -> LineBasis:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Kernel(public.Kernel, Prior):
    """The formula and expansion of `frgrun.Kernel`, with all that frgrun asks of any prior.

    frgrun's own kernels derive from this class. Users' do not, so it is free to grow.
    """
