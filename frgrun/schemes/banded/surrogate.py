"""A potential whose every node is conditioned on its neighbours: a finite-difference stencil."""

from functools import cached_property

import numpy as np
import scipy

from frgrun.numerics import jacobians
from frgrun.schemes.potential.collocation import NodalCollocation
from frgrun.schemes.potential.nodal import NodalSurrogate
from frgrun.windows.edges import edge_curvature, edge_error

_SMALL = 40_000
"""Below this many entries, a dense product costs less than the overhead of a sparse one."""


class BandedSurrogate(NodalSurrogate):
    """Its weights are the functions' values at the nodes, less the prior mean."""

    def collocate(self, fields: np.ndarray) -> NodalCollocation:
        return _BandedCollocation(self, fields[:, 0])

    def edge_errors(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The flow holds U'' fixed at an edge. That error reaches a field phi by the weight that
        the edge has under the source U'(phi)."""
        ends, potential = self.nodes[[0, -1]], self.readout(weights).potential
        phi = np.array([fields.min(axis=1), fields.max(axis=1)]).clip(*ends)
        values, slopes = (potential(phi.ravel(), order).reshape(phi.shape) for order in (0, 1))
        rise = potential(ends)[:, None] - values - slopes * (ends[:, None] - phi)
        bare, n = self.equation.bare, round(self.equation.n_components)
        missed, length = np.transpose([edge_error(bare, a, b, n) for a, b in (ends[::-1], ends)])
        of_hessian = missed[:, None] * np.exp(-rise.clip(min=0))
        of_gradient = of_hessian * length[:, None] / (np.ptp(ends) / 2)
        return np.array([of_gradient.max(axis=0), of_hessian.max(axis=0)])


class _BandedCollocation(NodalCollocation):
    def __init__(self, surrogate: BandedSurrogate, phi: np.ndarray) -> None:
        super().__init__(surrogate, phi)
        self._reach = surrogate.kernel.line_reach
        self.bandwidth = (self._reach + 1) * self._equation.contents.n_functions - 1
        self._stacked = scipy.sparse.vstack(self._stencils, format="csr")
        if self._mean.size * len(phi) < _SMALL:
            self._stacked = self._stacked.toarray()
        # At an edge the GP has no curvature, so U'' is what the prior mean is given there.
        curvature, ends = self._mean[self._orders.index(2), :, 0], surrogate.nodes[[0, -1]]
        for inner, edge in (ends, ends[::-1]):
            if np.any(at_edge := phi == edge):
                curvature[at_edge] = edge_curvature(self._equation.bare, inner, edge)

    def _chain(self, sensitivities: np.ndarray) -> np.ndarray:
        return self._jacobian(sensitivities)

    @cached_property
    def _jacobian(self) -> jacobians.Banded:
        return jacobians.Banded(self._stencils, self._reach, self._equation.contents.n_functions)
