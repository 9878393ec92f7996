"""The Wetterich equation on constant fields with the local ansatz: the LPA equation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frgrun.equations import spectra
from frgrun.equations.loops import scalar_loop
from frgrun.equations.slope import Local, SlopeEquation
from frgrun.equations.truncated import Truncated
from frgrun.regulators import Loop

_MOST_COMPONENTS = 100
_LARGE = 1000
"""From this many sites on, a square or cubic lattice can go too flat for a flow in the field."""


@dataclass(frozen=True, kw_only=True)
class WetterichLattice(Truncated, SlopeEquation):
    """dU/dkappa = <dr/dkappa (G(U'') + (N - 1) G(U' / phi))> / 2.

    G(M) = 1 / (eigenvalue + r + M), and < > is the mean over the lattice's momenta.
    """

    method_label: ClassVar[str] = "LPA"
    sensitivity_factor: ClassVar[float | None] = 8.0

    def alternative(self, exact_known: bool) -> str:
        better = "Use equation=wetterich_lattice_bmw, which goes beyond LPA. "
        return (better * (self.n_components == 1) + super().alternative(exact_known)).strip()

    @property
    def orders(self) -> tuple[int, ...]:
        return (2,) if self.n_components == 1 else (2, 1)

    def rates(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        kinetic, weights = self._loop(kappa)
        inverse_propagators = self._masses(phi, jets) + kinetic
        if not inverse_propagators.flat[inverse_propagators.argmin()].real > 0:  # `min` is slower.
            return np.full((len(phi), 1), np.nan)
        loops = weights / inverse_propagators
        if loops.shape[2] > 1:
            loops = loops.sum(axis=2, keepdims=True)
        return loops[0] if len(loops) == 1 else loops[0] + (self.n_components - 1) * loops[1]

    def smallest_eigenvalues(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        return self._masses(phi, jets).min(axis=(0, 2)) + np.min(self._loop(kappa)[0])

    def tolerances(self) -> dict[str, float]:
        exact = {"magnetization": 1e-5, "susceptibility": 1e-5}
        # On up to three sites LPA can be exact, so the solver's error is all.
        return super().tolerances() | (exact if self.features.n_modes <= 3 else {})

    def limitation(self) -> str | None:
        if self.n_components <= _MOST_COMPONENTS:
            return None
        return (
            f"Above about {_MOST_COMPONENTS} components, a potential that is not convex can form a "
            "shock in U' that is too sharp for frgrun. Lower equation.n_components."
        )

    def flows_as_slope(self, banded: bool) -> bool:
        large = self.dim > 1 and self.features.n_modes >= _LARGE
        if not (banded and large and self.even and self.bare.smooth):
            return False
        return self.bare.instability > 0 and self._zero_mode_is_softest

    def local_rate(self, kappa: float, local: Local) -> tuple[Any, np.ndarray]:
        return scalar_loop(self._spectrum(kappa), local, self.n_components, None)

    def shift(self, kappa: float) -> tuple[float, float]:
        return self._spectrum(kappa)[:2]

    @property
    def rounding(self) -> float:
        return 1 / (self.features.n_modes * self.window()[1])

    def slope_restarts(self) -> np.ndarray:
        return self.regulator.jumps(self._levels[0])

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        return spectra.of_large_lattice(self.features.eigenvalues)

    @cached_property
    def _spectrum(self) -> spectra.Spectrum:
        return spectra.discrete(self.regulator, *self._levels)

    @cached_property
    def _zero_mode_is_softest(self) -> bool:
        """If not, the pole jumps from mode to mode, and no coordinate removes it."""
        levels = np.append(0, np.geomspace(1e-3, 4 * self.dim, 40))
        profile = self.regulator.profile(levels)
        kinetic = np.array([levels + profile(kappa)[0] for kappa in np.geomspace(1e-2, 10, 40)])
        return bool(np.all(kinetic[:, 0] <= kinetic.min(axis=1) * (1 + 1e-12)))

    def _masses(self, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """(radial or Goldstone, point, 1)."""
        if self.n_components == 1:
            return jets
        goldstone = np.divide(jets[1], phi[:, None], out=jets[0].copy(), where=phi[:, None] != 0)
        return np.stack([jets[0], goldstone])

    @cached_property
    def _loop(self) -> Loop:
        eigenvalues, counts = np.unique(self.features.eigenvalues, return_counts=True)
        return self.regulator.loop(eigenvalues, counts / (2 * counts.sum()))


class InTheField(WetterichLattice):
    """The same at any size, for those who need its grid of fields."""

    def flows_as_slope(self, banded: bool) -> bool:
        return False
