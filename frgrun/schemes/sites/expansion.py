"""The base of the surrogates that are sums of terms on nearby lattice sites.

Their Hessian is sparse, and is held as the `entries` that `loops/propagators.py` defines.
"""

from typing import Any

import numpy as np

from frgrun.loops.propagators import matrices
from frgrun.schemes.functional.expansion import Expansion
from frgrun.schemes.sites.collocation import Part, SiteBasis, in_pieces


class OnSites(Expansion):
    """A subclass supplies the `basis`, and adds the derivatives of its prior mean."""

    equation: Any
    basis: SiteBasis

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return in_pieces(lambda piece: self.basis.gradient(piece, weights), fields)

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        def of_piece(piece: np.ndarray) -> np.ndarray:
            parts = map(Part, self.basis.columns, self.basis.entries(piece))
            entries = np.array([part.times(weights) for part in parts])
            return matrices(entries, self.basis.partners, np.zeros(()))

        return in_pieces(of_piece, fields)

    def _extent(self, fields: np.ndarray) -> np.ndarray:
        """With a fourth column: the largest difference between neighbouring sites. On a large
        lattice one steep bond adds little to the roughness."""
        steepest = self.equation.lattice.steepest_bonds(fields)
        return np.column_stack([super()._extent(fields), steepest])
