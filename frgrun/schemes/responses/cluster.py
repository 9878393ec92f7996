"""The surrogate that is a cluster expansion: a sum over single sites, pairs and triples."""

from functools import cached_property

import numpy as np

from frgrun.equations import WetterichLatticeFields
from frgrun.kernels import Cluster
from frgrun.kernels.base import Anchors
from frgrun.kernels.products import Products
from frgrun.kernels.site_functions import WithPotential
from frgrun.schemes.responses.surrogate import EffectiveAction
from frgrun.schemes.sites.collocation import in_pieces


class ClusterSurrogate(EffectiveAction):
    """Each basis function is a product of functions of a cluster's sites, summed over the lattice.
    `Products` evaluates them and their derivatives."""

    kernel: Cluster

    default_nugget = 1e-6

    @staticmethod
    def floats(
        equation: WetterichLatticeFields, kernel: Cluster, n_fields: int, n_scales: int
    ) -> float:
        """Mostly each basis function's Hessian entries, at a few offsets; and dense Hessians."""
        sites, offsets = equation.features.n_modes, 1.5 + 1.25 * equation.dim
        features = len(kernel.expansion(equation.lattice, equation.even)[1])
        per_feature = (n_fields + 250) * sites * offsets + 8 * n_fields + 2 * n_scales
        return features * per_feature + 80 * sites**2

    def _anchor(self) -> Anchors:
        return self.kernel.anchor(self.fields, self.equation.lattice, self.equation.even)

    @cached_property
    def basis(self) -> Products:  # type: ignore[override]
        functions = WithPotential(self.anchors, self.equation.bare)
        return Products(self.anchors, self.equation.lattice, functions)

    def design(self, fields: np.ndarray) -> np.ndarray:
        return in_pieces(self.basis.design, fields)
