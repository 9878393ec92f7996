"""An effective action on lattice fields: the bare action, plus terms on nearby sites."""

from typing import NamedTuple

import numpy as np

from frgrun.equations import WetterichLatticeFields
from frgrun.equations.base.on_sites import Jet
from frgrun.loops import propagators
from frgrun.numerics import cores
from frgrun.numerics.least_sizes import of_field
from frgrun.schemes.sites.collocation import Block, Part, SiteCollocation, split
from frgrun.schemes.sites.expansion import OnSites
from frgrun.solvers.collocation import Collocation

_USUAL_SITES = 36
"""Gamma is extensive, so on more sites than this the absolute tolerance grows with the volume."""


class EffectiveAction(OnSites):
    equation: WetterichLatticeFields

    def collocate(self, fields: np.ndarray) -> Collocation:
        return _WetterichCollocation(self, fields)

    def means(self, fields: np.ndarray) -> np.ndarray:
        return np.sum(fields * self._kinetic(fields) / 2 + self.in_mean(fields), axis=1)

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return super().gradient(fields, weights) + self._kinetic(fields) + self.in_mean(fields, 1)

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        lattice, found = self.equation.lattice, super().hessian(fields, weights)
        found += lattice.operator(lattice.eigenvalues)
        sites = np.arange(lattice.n_modes)
        found[:, sites, sites] += self.in_mean(fields, 2)
        return found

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

    def _kinetic(self, fields: np.ndarray) -> np.ndarray:
        """(field, site): minus the lattice Laplacian of each field."""
        lattice = self.equation.lattice
        return lattice.from_modes(lattice.eigenvalues * lattice.to_modes(fields))


class _Loop(NamedTuple):
    """The Wetterich loop in closed form, as a `SiteRate`. `curvature` is the prior mean's V''."""

    loop: propagators.Propagators
    curvature: np.ndarray

    def rates(self, kappa: float, jet: Jet) -> np.ndarray:
        return self.loop.rates(kappa, self._entries(jet))

    def slopes(self, kappa: float, jet: Jet) -> Jet:
        return {"entries": self.loop.slopes(kappa, self._entries(jet))}

    def smallest_eigenvalues(self, kappa: float, jet: Jet) -> np.ndarray:
        return self.loop.smallest_eigenvalues(kappa, self._entries(jet))

    def _entries(self, jet: Jet) -> np.ndarray:
        entries = jet["entries"].copy()
        entries[0] += self.curvature / 2
        return entries


class _WetterichCollocation(SiteCollocation[_Loop]):
    _surrogate: EffectiveAction

    def __init__(self, surrogate: EffectiveAction, fields: np.ndarray) -> None:
        super().__init__(surrogate, fields)
        self.size = max(1.0, surrogate.equation.lattice.volume / _USUAL_SITES)

    def initial(self) -> np.ndarray:
        surrogate, fields = self._surrogate, self._fields
        left = surrogate.equation.bare(fields) - surrogate.in_mean(fields)
        return np.sum(left + surrogate.constant, axis=1)

    def _make_blocks(self) -> list[Block[_Loop]]:
        surrogate, basis = self._surrogate, self._surrogate.basis
        equation = surrogate.equation
        loop = propagators.for_lattice(equation.lattice, equation.regulator, basis.partners)

        def block(fields: np.ndarray) -> Block[_Loop]:
            entries = list(map(Part, basis.columns, basis.entries(fields)))
            return Block({"entries": entries}, _Loop(loop, surrogate.in_mean(fields, 2)))

        return cores.each(block, split(self._fields, loop.block))
