"""The Wetterich equation on non-constant lattice fields, evaluated site by site in NumPy.

The rate depends on the weights only through the Hessian's entries. So the Jacobian is the chain
rule through these, and needs no automatic differentiation.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.schemes.sites import cores, propagators
from frgrun.solvers.collocation import Collocation

_USUAL_SITES = 36
"""Gamma is extensive, so on more sites than this the absolute tolerance grows with the volume."""


class SiteCollocation(Collocation):
    """The collocation system of an `OnSites` surrogate.

    The fields are split into blocks, which the cores share. The blocks do not depend on the number
    of cores, so neither do the results.
    """

    def __init__(self, surrogate: Any, fields: np.ndarray) -> None:
        self._surrogate, self._fields, equation = surrogate, fields, surrogate.equation
        self._design, self._basis = surrogate.design_of(fields), surrogate.basis
        self.size = max(1.0, equation.lattice.volume / _USUAL_SITES)
        self._loops = propagators.for_lattice(
            equation.lattice, equation.regulator, self._basis.partners
        )

    def initial(self) -> np.ndarray:
        surrogate, fields = self._surrogate, self._fields
        left = surrogate.equation.bare(fields) - surrogate.in_mean(fields)
        return np.sum(left + surrogate.constant, axis=1)

    def remainder(self, state: np.ndarray) -> np.ndarray:
        return self._design @ self._surrogate.weights(state)

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._by_block(state, lambda _, entries: self._loops.rates(kappa, entries))

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        def by_weight(factors: list[np.ndarray], entries: np.ndarray) -> np.ndarray:
            found = np.zeros((entries.shape[1], self._design.shape[1]))
            slopes = np.ascontiguousarray(self._loops.slopes(kappa, entries))
            for columns, part, slope in zip(self._basis.columns, factors, slopes):
                found[:, columns] += np.einsum("cfx,fx->fc", part, slope)
            return found

        return self._by_block(state, by_weight) @ self._surrogate.conditioning.readout

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._by_block(state, lambda _, e: self._loops.smallest_eigenvalues(kappa, e))

    @cached_property
    def _blocks(self) -> list[tuple[list[np.ndarray], np.ndarray]]:
        """For each block of fields: the basis's `entries` and the prior mean's V''.

        Several blocks come in an even number, so that two cores get equal shares.
        """
        surrogate, count = self._surrogate, -(-len(self._fields) // self._loops.block)
        return cores.each(
            lambda fields: (self._basis.entries(fields), surrogate.in_mean(fields, 2)),
            np.array_split(self._fields, count + count % 2 * (count > 1)),
        )

    def _by_block(self, state: np.ndarray, function: Callable[..., np.ndarray]) -> np.ndarray:
        """`function(factors, entries)` of each block at this state, joined along the
        fields."""
        weights = self._surrogate.weights(state)

        def of_block(block: Any) -> np.ndarray:
            factors, curvature = block
            return function(factors, self._surrogate.entries(factors, curvature, weights))

        return np.concatenate(cores.each(of_block, self._blocks))
