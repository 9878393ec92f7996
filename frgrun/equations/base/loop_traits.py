"""What an equation knows of its loop in advance, so that a scheme can prepare for it."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class LoopTraits:
    n_momenta: int = 1
    """How many terms the loop sums at each point, which sets its cost."""
    soft_goldstones: bool = False
    """Whether a broken symmetry makes the susceptibility infinite."""
    front: tuple[float, float] | None = None
    """If a front moves through U', as a Fermi surface makes it do: the largest field that it
    reaches, and its width."""
    above: Callable[[float], float] = lambda kappa: float("inf")
    """kappa -> a bound on one field's fluctuation <phi^2> from all higher scales. It is needed in
    an infinite volume without a cutoff."""
