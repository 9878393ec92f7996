"""The `SiteBasis` of a kernel on patches of neighbouring sites of a ring."""

from collections.abc import Sequence
from dataclasses import dataclass
from threading import Lock
from typing import Any, ClassVar

import numpy as np

from frgrun.autodiff import Array
from frgrun.features import Lattice
from frgrun.kernels import Kernel
from frgrun.kernels.base import Anchors
from frgrun.schemes.functional.local import LocalSurrogate

_JAX_LOCK = Lock()
"""Two threads would compile the same program twice, and gain nothing."""


@dataclass(frozen=True)
class _Space:
    """All that the basis functions need of an equation. So all equations share their programs."""

    features: Lattice
    separable: ClassVar[bool] = False


class Patches:
    """`LocalSurrogate`'s basis functions, differentiated by JAX. Every weight enters at every
    offset."""

    def __init__(self, lattice: Lattice, kernel: Kernel, anchors: Anchors) -> None:
        self._anchors = {name: anchors[name] for name in ("unit", "even", "centres", "whitening")}
        self._local = LocalSurrogate(_Space(lattice), kernel, np.empty(0), 0.0, self._anchors)
        self.partners = self._local.neighbours.T
        self.columns = [np.arange(anchors["whitening"].shape[1])] * len(self.partners)

    def design(self, fields: np.ndarray) -> np.ndarray:
        with _JAX_LOCK:
            return self._local.design(fields)

    def at_sites(
        self, fields: np.ndarray, orders: Sequence[int], precision: type
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(self.columns[0], self._at_sites(fields, k).astype(precision)) for k in orders]

    def _at_sites(self, fields: np.ndarray, order: int) -> np.ndarray:
        if order == 1:
            return self._each(fields, _slopes).transpose(2, 0, 1)
        # On a ring that is shorter than a patch, a site is its own partner at further offsets.
        pairs = zip(self.partners, self.entries(fields))
        return np.asarray(2 * sum(part for partner, part in pairs if partner[0] == 0))

    def entries(self, fields: np.ndarray) -> list[np.ndarray]:
        band = self._each(fields, _band)
        band[:, 0] /= 2
        return list(np.ascontiguousarray(band.transpose(1, 3, 0, 2)))

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._each(fields, _gradient, weights[self.columns[0]])

    def _each(self, fields: np.ndarray, function: Any, *shared: Any) -> np.ndarray:
        with _JAX_LOCK:
            return self._local.each(fields, function, self._anchors, *shared)


def _slopes(surrogate: LocalSurrogate, field: Array, anchors: Anchors) -> Array:
    return surrogate.basis_derivatives(field, anchors)[1]


def _gradient(surrogate: LocalSurrogate, field: Array, anchors: Anchors, weights: Array) -> Array:
    return _slopes(surrogate, field, anchors) @ weights


def _band(surrogate: LocalSurrogate, field: Array, anchors: Anchors) -> Array:
    return surrogate.basis_derivatives(field, anchors)[2]
