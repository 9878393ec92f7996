"""A potential as a finite expansion in the kernel's features, fitted to its values at the nodes."""

from functools import cached_property

import numpy as np

from frgrun.engine.conditioning import Conditioning
from frgrun.engine.surrogate import ConditionedSurrogate
from frgrun.numerics import jacobians
from frgrun.schemes.potential.collocation import NodalCollocation
from frgrun.schemes.potential.nodal import NodalSurrogate

_DEFAULT_NUGGET = 1e-11
"""The paper's."""


class DenseSurrogate(NodalSurrogate, ConditionedSurrogate):
    @cached_property
    def conditioning(self) -> Conditioning:
        return self.condition(self.basis.design(self.points, 0))

    def condition(self, design: np.ndarray) -> Conditioning:
        """For features with these values at the points. A point counts for its mirror image too."""
        nugget = _DEFAULT_NUGGET if self.kernel.nugget is None else self.kernel.nugget
        return Conditioning(design, nugget, 1.0 + self.equation.even * (self.points != 0))

    def collocate(self, fields: np.ndarray) -> NodalCollocation:
        return _DenseCollocation(self, fields[:, 0])

    def stencil(self, phi: np.ndarray, order: int) -> np.ndarray:
        return self.basis.design(phi, order) @ self.conditioning.readout

    def _variance(self, phi: np.ndarray, counts: np.ndarray) -> float:
        of_weights = self.conditioning.variance((counts @ self.basis.design(phi, 0))[None])[0]
        return super()._variance(phi, counts) + of_weights


class _DenseCollocation(NodalCollocation):
    def __init__(self, surrogate: DenseSurrogate, phi: np.ndarray) -> None:
        super().__init__(surrogate, phi)
        self._stacked = np.vstack(self._stencils)

    def _chain(self, sensitivities: np.ndarray) -> np.ndarray:
        by_order = self._stacked.reshape(len(sensitivities), len(self._phi), -1)
        return jacobians.dense(sensitivities, by_order)
