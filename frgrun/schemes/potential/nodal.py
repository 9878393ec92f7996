"""The surrogate of the dense and banded schemes: a GP that interpolates values at nodes phi.

It describes U, and any further functions of the equation.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.equations.base import FiniteVolumeEquation
from frgrun.kernels.base import Anchors, LineBasis, Prior
from frgrun.numerics.readout import SmoothReadout
from frgrun.schemes.potential import rough
from frgrun.schemes.potential.ansatz import LocalAnsatz
from frgrun.solvers.collocation import Collocation

_CHUNK = 20000
"""Points that are evaluated at once, which bounds the memory."""


class NodalSurrogate(LocalAnsatz):
    """U = prior mean + a GP. If the theory is even, the flow runs on the nodes at phi >= 0, which
    stand for their mirror images too."""

    equation: FiniteVolumeEquation
    kernel: Prior
    patience = 500

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.fields[:, 0].copy()

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes at which the flow runs."""
        return self.nodes[len(self.nodes) // 2 :] if self.equation.even else self.nodes

    @property
    def covered(self) -> tuple[float, float]:
        return self.nodes[0], self.nodes[-1]

    def _anchor(self) -> Anchors:
        # Sampled at the nodes, a kink or a logarithm in V would spoil the order of convergence.
        is_rough = self.equation.bare.has_gap or not self.equation.bare.smooth
        anchors = self.kernel.anchor_line(self.nodes, self.equation.even)
        return anchors | {"rough": np.array(float(is_rough))}

    @cached_property
    def basis(self) -> LineBasis:
        return self.kernel.line_basis(self.anchors)

    @cached_property
    def mean(self) -> Callable[[np.ndarray, int], np.ndarray]:
        """phi, order -> that derivative of the prior mean."""
        if self.kernel.mean not in (None, "bare"):
            return lambda phi, order: np.zeros_like(phi)
        bare = self.equation.bare
        return rough.mean(bare, self.nodes[[0, -1]]) if self.anchors["rough"] else bare

    @cached_property
    def collocation(self) -> Collocation:  # type: ignore[override]
        return self.collocate(self.points[:, None])

    def stencil(self, phi: np.ndarray, order: int) -> Any:
        """(point, unknown): the GP's derivative of that order, from the state."""
        return self.basis.design(phi, order)

    def start(self, phi: np.ndarray) -> np.ndarray:
        """U at the first scale."""
        bare = self.equation.bare
        values = rough.average(bare, phi, self.nodes) if self.anchors["rough"] else bare(phi)
        return values + self.constant

    def readout(self, weights: np.ndarray) -> SmoothReadout:
        columns = weights.reshape(-1, self.equation.contents.n_functions)

        def functions(phi: np.ndarray, order: int) -> np.ndarray:
            result = _chunked(phi, lambda part: self.basis.design(part, order) @ columns)
            result[:, 0] += self.mean(phi, order)
            return result

        return SmoothReadout(self.nodes, functions, self.equation.even, self.equation.volume)

    def potentials(self, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        of_potential = weights.reshape(len(weights), -1, self.equation.contents.n_functions)[
            :, :, 0
        ]
        return (self.basis.design(phi, 0) @ of_potential.T).T + self.mean(phi, 0)

    def std(self, fields: np.ndarray) -> np.ndarray:
        """The sum of the sites' standard deviations: exact for a constant field, else a bound."""
        return np.sqrt([self._variance(*np.unique(field, return_counts=True)) for field in fields])

    def _variance(self, phi: np.ndarray, counts: np.ndarray) -> float:
        """The variance at a field that takes each value `phi` on `counts` sites."""
        return float(counts @ np.sqrt(_chunked(phi, self.basis.unexplained))) ** 2


def _chunked(phi: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    parts = np.split(phi, range(_CHUNK, len(phi), _CHUNK))
    return np.concatenate([function(part) for part in parts])
