"""The GP posterior of a functional, in the form that the equation and the kernel call for."""

from typing import Any

from frgrun.equations import Equation, FlowEquation
from frgrun.equations.base import PotentialEquation
from frgrun.equations.interacting import Interacting
from frgrun.errors import ConfigError
from frgrun.kernels import Prior, Quadratic
from frgrun.surrogates.base import Surrogate
from frgrun.surrogates.local import LocalSurrogate
from frgrun.surrogates.modes import QuadraticSurrogate, WholeFieldSurrogate
from frgrun.surrogates.potential import PotentialSurrogate

__all__ = ["Surrogate", "form"]


def form(equation: FlowEquation, kernel: Prior) -> type[Surrogate]:
    """The class of surrogate for this pair. A pair that cannot work is refused."""
    chosen: Any
    if isinstance(equation, PotentialEquation):
        chosen = PotentialSurrogate
    elif isinstance(equation, Interacting):
        chosen = LocalSurrogate
    elif isinstance(equation, Equation):
        chosen = QuadraticSurrogate if isinstance(kernel, Quadratic) else WholeFieldSurrogate
    else:
        raise ConfigError("equation._target_ must be a subclass of frgrun.Equation.")
    chosen.check(equation, kernel)
    if kernel.assumes_even and not equation.even:
        raise ConfigError(
            f"kernel: {type(kernel).__name__} assumes an even potential, and equation.potential "
            "is not even. kernel=matern does not assume it."
        )
    return chosen
