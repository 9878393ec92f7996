"""The GP posterior of a functional, in the form that the equation and the kernel call for."""

from frgrun.engine.surrogates.base import Surrogate
from frgrun.engine.surrogates.local import LocalSurrogate
from frgrun.engine.surrogates.modes import QuadraticSurrogate, WholeFieldSurrogate
from frgrun.engine.surrogates.potential import PotentialSurrogate
from frgrun.engine.surrogates.scaling import ScalingSurrogate
from frgrun.engine.surrogates.sites.cluster import ClusterSurrogate
from frgrun.engine.surrogates.sites.ring import RingSurrogate
from frgrun.engine.surrogates.slope import SlopeSurrogate
from frgrun.equations import FlowEquation
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.kernels.base import Anchors

__all__ = ["Surrogate", "form"]

_FORMS = (
    ScalingSurrogate,
    SlopeSurrogate,
    PotentialSurrogate,
    ClusterSurrogate,
    RingSurrogate,
    LocalSurrogate,
    QuadraticSurrogate,
    WholeFieldSurrogate,
)
"""From the one that assumes most to the one that assumes least."""


def form(equation: FlowEquation, kernel: Prior, stored: Anchors | None = None) -> type[Surrogate]:
    """The first class of surrogate that serves this pair, and that can have `stored` those."""
    for candidate in _FORMS:
        if candidate.serves(equation, kernel) and (stored is None or candidate.wrote(stored)):
            return candidate
    raise ConfigError("equation._target_ must be a subclass of frgrun.Equation.")
