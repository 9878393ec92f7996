"""Surrogates on non-constant lattice fields whose Hessian joins only nearby sites."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from frgrun.equations import WetterichLatticeFields
from frgrun.schemes.functional.expansion import Expansion
from frgrun.schemes.sites import cores, propagators
from frgrun.schemes.sites.collocation import SiteCollocation
from frgrun.solvers.collocation import Collocation

_SITES = 2**12
"""Of the fields that are evaluated at once, which bounds the memory."""


class OnSites(Expansion):
    """The entries of its Hessian, as `propagators` has them, are linear in the weights."""

    equation: WetterichLatticeFields

    @property
    @abstractmethod
    def partners(self) -> np.ndarray:
        """(offset, site)."""

    @property
    @abstractmethod
    def columns(self) -> list[np.ndarray]:
        """For each offset: the weights on which its entries depend."""

    @abstractmethod
    def entry_maps(self, fields: np.ndarray) -> list[np.ndarray]:
        """For each offset, (column, field, site): the entries by those weights."""

    @abstractmethod
    def remainder_gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, site): the gradient, less the prior mean's."""

    def collocate(self, fields: np.ndarray) -> Collocation:
        return SiteCollocation(self, fields)

    def means(self, fields: np.ndarray) -> np.ndarray:
        return np.sum(fields * self._kinetic(fields) / 2 + self.in_mean(fields), axis=1)

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        local = in_parts(lambda part: self.remainder_gradient(part, weights), fields)
        return local + self._kinetic(fields) + self.in_mean(fields, 1)

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        lattice, partners = self.equation.lattice, self.partners
        kinetic = lattice.operator(lattice.eigenvalues)

        def of_part(part: np.ndarray) -> np.ndarray:
            entries = self.entries(self.entry_maps(part), self.in_mean(part, 2), weights)
            return propagators.matrices(entries, partners, kinetic)

        return in_parts(of_part, fields)

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """A constant source has a constant response, so the potential gives m and chi."""
        return self.readout(weights).observables(self.equation.source)

    def in_mean(self, fields: np.ndarray, order: int = 0) -> np.ndarray:
        """(field, site): that derivative of V, if the prior mean holds it."""
        return self.equation.bare(fields, order) if self.mean_kind == "bare" else 0 * fields

    def entries(
        self, maps: list[np.ndarray], curvature: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """(offset, field, site), with the mean's `curvature`."""
        found = np.array([np.tensordot(weights[k], part, 1) for k, part in zip(self.columns, maps)])
        found[0] += curvature / 2
        return found

    def _kinetic(self, fields: np.ndarray) -> np.ndarray:
        lattice = self.equation.lattice
        return lattice.from_modes(lattice.eigenvalues * lattice.to_modes(fields))

    def _extent(self, fields: np.ndarray) -> np.ndarray:
        """The steepest bond too, which on a large lattice adds little to the roughness."""
        cube = fields.reshape(len(fields), *self.equation.lattice.shape)
        bonds = np.array([np.abs(cube - np.roll(cube, 1, axis)) for axis in range(1, cube.ndim)])
        steepest = bonds.max(axis=0).reshape(len(fields), -1).max(axis=1)
        return np.column_stack([super()._extent(fields), steepest])


def in_parts(function: Callable[[np.ndarray], np.ndarray], fields: np.ndarray) -> np.ndarray:
    count = min(len(fields), 1 + fields.size // _SITES)
    return np.concatenate(cores.each(function, np.array_split(fields, count)))
