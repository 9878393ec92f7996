"""The surrogate on a ring that is a sum over patches of neighbouring sites."""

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

    @property
    def partners(self) -> np.ndarray:
        return self._neighbours.T

    @property
    def columns(self) -> list[np.ndarray]:
        return [np.arange(self.anchors["whitening"].shape[1])] * self.kernel.patch_width

    def entry_maps(self, fields: np.ndarray) -> list[np.ndarray]:
        with _JAX_LOCK:
            band = self.each(fields, RingSurrogate._band, self.anchors)
        band[:, 0] /= 2
        return list(np.ascontiguousarray(band.transpose(1, 3, 0, 2)))

    def remainder_gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        with _JAX_LOCK:
            return self.each(fields, RingSurrogate._site_gradient, self.anchors, weights)

    def _site_gradient(self, field: Array, anchors: Anchors, weights: Array) -> Array:
        return self._basis_derivatives(field, anchors)[1] @ weights

    def _band(self, field: Array, anchors: Anchors) -> Array:
        return self._basis_derivatives(field, anchors)[2]
