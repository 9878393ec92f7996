"""The surrogate on a ring that is a sum over patches of neighbouring sites."""

from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from frgrun.autodiff import Array
from frgrun.equations import WetterichLatticeFields
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.kernels.base import Anchors
from frgrun.schemes.functional.local import LocalSurrogate
from frgrun.schemes.sites.surrogate import OnSites

_JAX_LOCK = Lock()
"""Two threads would compile the same program twice, and gain nothing."""


class RingSurrogate(OnSites, LocalSurrogate):
    """`LocalSurrogate`'s basis, with the closed-form flow of `OnSites`.

    JAX gives each basis function's band of the Hessian once. The flow then needs no JAX.
    """

    equation: WetterichLatticeFields

    @staticmethod
    def check(equation: Any, kernel: Prior) -> None:
        if equation.dim > 1:
            raise ConfigError(
                f"kernel: {type(kernel).__name__} cannot serve equation.dim={equation.dim} on "
                "non-constant fields. Use kernel=cluster."
            )
        LocalSurrogate.check(equation, kernel)

    @cached_property
    def basis(self) -> "_Patches":  # type: ignore[override]
        return _Patches(self)


class _Patches:
    """The `SiteBasis` of a sum over patches. Every weight enters at every offset."""

    def __init__(self, surrogate: LocalSurrogate) -> None:
        self._each, self._anchors = surrogate.each, surrogate.anchors
        self.partners = surrogate.neighbours.T
        self.columns = [np.arange(self._anchors["whitening"].shape[1])] * len(self.partners)

    def entries(self, fields: np.ndarray) -> list[np.ndarray]:
        with _JAX_LOCK:
            band = self._each(fields, _band, self._anchors)
        band[:, 0] /= 2
        return list(np.ascontiguousarray(band.transpose(1, 3, 0, 2)))

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        with _JAX_LOCK:
            return self._each(fields, _gradient, self._anchors, weights)


def _gradient(surrogate: LocalSurrogate, field: Array, anchors: Anchors, weights: Array) -> Array:
    return surrogate.basis_derivatives(field, anchors)[1] @ weights


def _band(surrogate: LocalSurrogate, field: Array, anchors: Anchors) -> Array:
    return surrogate.basis_derivatives(field, anchors)[2]
