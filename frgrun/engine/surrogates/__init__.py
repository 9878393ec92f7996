"""The GP posterior of a functional, in the form that the equation and the kernel call for."""

from frgrun.engine.surrogates.base import Surrogate
from frgrun.engine.surrogates.local import LocalSurrogate
from frgrun.engine.surrogates.modes import QuadraticSurrogate, WholeFieldSurrogate
from frgrun.engine.surrogates.potential import PotentialSurrogate
from frgrun.equations import FlowEquation
from frgrun.errors import ConfigError
from frgrun.kernels import Prior

__all__ = ["Surrogate", "form"]

_FORMS = (PotentialSurrogate, LocalSurrogate, QuadraticSurrogate, WholeFieldSurrogate)
"""From the one that assumes most to the one that assumes least."""


def form(equation: FlowEquation, kernel: Prior) -> type[Surrogate]:
    """The first class of surrogate that serves this pair."""
    for candidate in _FORMS:
        if candidate.serves(equation, kernel):
            return candidate
    raise ConfigError("equation._target_ must be a subclass of frgrun.Equation.")
