"""The O(N) model on a finite lattice, in the local potential approximation (LPA)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.base import FiniteVolumeEquation, bare
from frgrun.equations.base.lattice import OnLattice
from frgrun.equations.base.model import POOR_TRUNCATION
from frgrun.loops.lattice import few_levels_of, lattice_modes, levels_of
from frgrun.loops.local import Local, Rates
from frgrun.loops.scalar import Modes, scalar_loop
from frgrun.parameters import Real
from frgrun.regulators import is_litim
from frgrun.results.declared import SOURCE, Axis, Curve, Declarations

_LARGE = 1000
"""From this many sites on, a square or cubic lattice can order as an infinite one does."""


@dataclass(frozen=True, kw_only=True)
class WetterichLattice(OnLattice, FiniteVolumeEquation):
    """LPA keeps the bare gradient term, and lets only the potential per site flow:

        dU/dkappa = <dr/dkappa [G(U'') + (N - 1) G(U' / phi)]> / 2

    Here G(M) = 1 / (eigenvalue + r + M), and < > is the mean over the lattice's momenta.
    """

    m2: Real = -1.5
    lam: Real = 1.0

    kind: ClassVar[str] = "lattice"
    method_label: ClassVar[str] = "LPA"
    nominal_start: ClassVar[float | None] = 100.0
    default_sources: ClassVar[np.ndarray] = bare.PAPERS_SOURCES
    is_vetted = True

    def rates(self, kappa: float, local: Local) -> Rates:
        return scalar_loop(self._modes, kappa, local, self.n_components)

    def regulator_mass(self, kappa: Any, at: Any) -> Any:
        return self._modes.regulator_mass(kappa)

    def kinks(self) -> np.ndarray:
        return np.asarray(self.regulator.jumps(self._levels[0]))

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        return (few_levels_of if self.can_go_flat else levels_of)(self.features.eigenvalues)

    @cached_property
    def _modes(self) -> Modes:
        return lattice_modes(self.regulator, *self._levels)

    @property
    def volume(self) -> float:
        return self.lattice.volume

    @cached_property
    def can_go_flat(self) -> bool:  # type: ignore[override]
        """A flat part needs a double well, and a regulator that leaves q = 0 the softest mode."""
        large = self.dim > 1 and self.volume >= _LARGE
        if not (large and self.even and self.bare.smooth and self.bare.instability > 0):
            return False
        levels = np.append(0, np.geomspace(1e-3, 4 * self.dim, 40))
        profile = self.regulator.profile(levels)
        kinetic = np.array([levels + profile(kappa)[0] for kappa in np.geomspace(1e-2, 10, 40)])
        return bool(np.all(kinetic[:, 0] <= kinetic.min(axis=1) * (1 + 1e-12)))

    @property
    def is_truncated(self) -> bool:
        """On up to three sites there is one nonzero eigenvalue. Litim's regulator then leaves
        independent sites above it and a single mode below, and LPA loses nothing."""
        return self.volume > (3 if is_litim(self.regulator) else 1)

    def declarations(self) -> Declarations:
        # Where LPA can be exact, the solver's error is all.
        m, chi = (1e-5, 1e-5) if self.volume <= 3 else (2e-5, 1e-3)
        declared = super().declarations().with_tolerances(magnetization=m, susceptibility=chi)
        # In LPA only the transfer matrix gives this curve.
        propagator = Curve("inverse_propagator", (SOURCE, "momentum"))
        return declared.with_more(Axis("momentum", label="momentum |p|"), propagator)

    def tolerances(self) -> dict[str, float]:
        return super().tolerances() | {"truncation": POOR_TRUNCATION}

    def beyond_truncation(self, exact_is_known: bool) -> str:
        if self.n_components > 1:
            return super().beyond_truncation(exact_is_known)
        bmw = "Use equation=wetterich_lattice_bmw, which goes beyond LPA."
        exact = (
            "On a ring, 'references=[transfer_matrix]' gives the exact results."
            if self.dim == 1
            else "'references=[monte_carlo]' gives results without a truncation."
        )
        better = [] if self.contents.by_momentum else [bmw]
        return " ".join(better if exact_is_known else [*better, exact])

    def breakdown(self) -> str | None:
        return bare.shock_at_large_n(self.n_components)
