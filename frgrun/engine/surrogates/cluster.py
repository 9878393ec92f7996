"""The surrogate that is a sum over single sites, pairs and triples of a lattice."""

from functools import cached_property

import numpy as np

from frgrun.engine.surrogates import propagators
from frgrun.engine.surrogates.on_sites import OnSites, in_parts
from frgrun.equations import FlowEquation, WetterichLatticeFields
from frgrun.kernels import Cluster, Prior
from frgrun.kernels.base import Anchors
from frgrun.kernels.products import Products


class ClusterSurrogate(OnSites):
    kernel: Cluster

    default_nugget = 1e-6

    @staticmethod
    def serves(equation: FlowEquation, kernel: Prior) -> bool:
        return isinstance(equation, WetterichLatticeFields) and isinstance(kernel, Cluster)

    @staticmethod
    def check(equation: WetterichLatticeFields, kernel: Prior) -> None:
        equation.check_mean(kernel.mean)

    @staticmethod
    def floats(
        equation: WetterichLatticeFields, kernel: Cluster, n_fields: int, n_scales: int
    ) -> float:
        """Mostly the Hessian's entries by feature. A feature has them at about 4 dim offsets."""
        sites, features = (
            equation.features.n_modes,
            len(kernel.expansion(equation.lattice, equation.even)[1]),
        )
        dense = 0 if propagators.is_banded(equation.lattice, equation.regulator) else 100 * sites**2
        maps = (n_fields + 250) * sites * features * 4 * equation.dim
        return maps + dense + 150 * sites**2 + (8 * n_fields + 2 * n_scales) * features

    def _anchor(self) -> Anchors:
        return self.kernel.anchor(self.fields, self.equation.lattice, self.equation.even)

    @cached_property
    def _products(self) -> Products:
        return Products(self.anchors, self.equation.lattice)

    @property
    def partners(self) -> np.ndarray:
        return self._products.partners

    @property
    def columns(self) -> list[np.ndarray]:
        return self._products.columns

    def entry_maps(self, fields: np.ndarray) -> list[np.ndarray]:
        return self._products.entries(fields)

    def design(self, fields: np.ndarray) -> np.ndarray:
        return in_parts(self._products.design, fields)

    def remainder_gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._products.gradient(fields, weights)
