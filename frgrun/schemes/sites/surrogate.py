"""Surrogates on non-constant lattice fields whose Hessian joins only nearby sites.

Such a Hessian is sparse, and is held as the `entries` that `propagators.py` defines. An "offset" is
a displacement on the lattice, and a site's "partner" is the site at that displacement from it.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from frgrun.equations import WetterichLatticeFields
from frgrun.numerics.least_sizes import of_field
from frgrun.schemes.functional.expansion import Expansion
from frgrun.schemes.sites import cores, propagators
from frgrun.schemes.sites.collocation import SiteCollocation
from frgrun.solvers.collocation import Collocation

_SITES_AT_ONCE = 2**12
"""The number of sites, over all fields, that are evaluated at once. This bounds the memory."""


class SiteBasis(Protocol):
    """The derivatives of basis functions that each depend on a few nearby sites."""

    partners: np.ndarray
    """(offset, site): the index of each site's partner."""
    columns: list[np.ndarray]
    """For each offset: the indices of the weights on which its entries depend."""

    def entries(self, fields: np.ndarray) -> list[np.ndarray]:
        """For each offset, (column, field, site): the factor of each such weight in the entries."""

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, site): the gradient, less the prior mean's."""


class OnSites(Expansion):
    """A subclass's `basis` says how the Hessian's entries follow, linearly, from the weights."""

    equation: WetterichLatticeFields
    basis: SiteBasis

    def collocate(self, fields: np.ndarray) -> Collocation:
        return SiteCollocation(self, fields)

    def means(self, fields: np.ndarray) -> np.ndarray:
        return np.sum(fields * self._kinetic(fields) / 2 + self.in_mean(fields), axis=1)

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        local = in_parts(lambda part: self.basis.gradient(part, weights), fields)
        return local + self._kinetic(fields) + self.in_mean(fields, 1)

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        lattice, partners = self.equation.lattice, self.basis.partners
        kinetic = lattice.operator(lattice.eigenvalues)

        def of_part(part: np.ndarray) -> np.ndarray:
            entries = self.entries(self.basis.entries(part), self.in_mean(part, 2), weights)
            return propagators.matrices(entries, partners, kinetic)

        return in_parts(of_part, fields)

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """A constant source has a constant response, so the potential gives m and chi."""
        return self.readout(weights).observables(self.equation.source)

    def least_sizes(
        self, weights: np.ndarray, found: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        if self.equation.even:
            return {}
        size = of_field(self.equation.usual_fields())
        return {"magnetization": np.full_like(found["magnetization"], size)}

    def in_mean(self, fields: np.ndarray, order: int = 0) -> np.ndarray:
        """(field, site): the bare potential's derivative of this `order` if the prior mean includes
        that potential, and else 0."""
        return self.equation.bare(fields, order) if self.mean_kind == "bare" else 0 * fields

    def entries(
        self, factors: list[np.ndarray], curvature: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """(offset, field, site): the Hessian's entries, from the `factors` that `basis.entries`
        gave. `curvature` is the prior mean's V''."""
        by_offset = zip(self.basis.columns, factors)
        found = np.array([np.tensordot(weights[k], part, 1) for k, part in by_offset])
        found[0] += curvature / 2
        return found

    def _kinetic(self, fields: np.ndarray) -> np.ndarray:
        """(field, site): minus the lattice Laplacian of each field."""
        lattice = self.equation.lattice
        return lattice.from_modes(lattice.eigenvalues * lattice.to_modes(fields))

    def _extent(self, fields: np.ndarray) -> np.ndarray:
        """With a fourth column: the largest difference between neighbouring sites. On a large
        lattice one steep bond adds little to the roughness."""
        cube = fields.reshape(len(fields), *self.equation.lattice.shape)
        bonds = np.array([np.abs(cube - np.roll(cube, 1, axis)) for axis in range(1, cube.ndim)])
        steepest = bonds.max(axis=0).reshape(len(fields), -1).max(axis=1)
        return np.column_stack([super()._extent(fields), steepest])


def in_parts(function: Callable[[np.ndarray], np.ndarray], fields: np.ndarray) -> np.ndarray:
    """`function(fields)`, evaluated on a few fields at a time and on several cores."""
    count = min(len(fields), 1 + fields.size // _SITES_AT_ONCE)
    return np.concatenate(cores.each(function, np.array_split(fields, count)))
