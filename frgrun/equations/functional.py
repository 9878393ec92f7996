"""A flow equation for a functional, as the engine sees it."""

from dataclasses import dataclass
from typing import ClassVar

from frgrun.equations import public
from frgrun.equations.base import FlowEquation


@dataclass(frozen=True, kw_only=True)
class Equation(FlowEquation, public.Equation):
    """The formulas of `frgrun.Equation`, with all that frgrun asks of any equation.

    frgrun's own equations derive from this class. Users' do not, so it is free to grow.
    """

    traced: ClassVar[tuple[str, ...]] = ()
    """The keys that compiled formulas take as arguments, so that a new value compiles nothing."""
