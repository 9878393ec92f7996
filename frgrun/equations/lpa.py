"""The Wetterich equation on constant fields with the local ansatz: the LPA equation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from frgrun.equations.base import PotentialEquation
from frgrun.errors import ConfigError
from frgrun.potential import PHI4, Potential
from frgrun.regulators import Loop

CASES = {
    "I": "where(abs(phi) <= 2, -phi**2/2, where(abs(phi) <= 3, -2, (phi**2 - 13)/2))",
    "II": "-phi**2/2 + phi**4/24",
    "III": "phi**2/2 - phi**4/20 + phi**6/720",
    "IV": "where(phi**2 <= 8, -abs(phi)**(2/3), phi**2/2 - 6)",
}
"""The test potentials of Koenigstein et al., arXiv:2108.02504."""


@dataclass(frozen=True, kw_only=True)
class WetterichLattice(PotentialEquation):
    """dU/dkappa = <dr/dkappa (G(U'') + (N - 1) G(U' / phi))> / 2.

    G(M) = 1 / (eigenvalue + r + M), and < > is the mean over the lattice's momenta.
    """

    kind: ClassVar[str] = "lattice"
    approximation: ClassVar[str | None] = "LPA"
    sensitivity_factor: ClassVar[float] = 8.0

    def alternative(self) -> str:
        better = "Use equation=wetterich_lattice_bmw, which goes beyond LPA. "
        return better * (self.n_components == 1) + super().alternative()

    @property
    def orders(self) -> tuple[int, ...]:
        return (2,) if self.n_components == 1 else (2, 1)

    def rates(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        kinetic, weights = self._loop(kappa)
        inverse_propagators = self._masses(phi, jets) + kinetic
        if not inverse_propagators.min() > 0:
            return np.full((len(phi), 1), np.nan)
        loops = weights / inverse_propagators
        if loops.shape[2] > 1:
            loops = loops.sum(axis=2, keepdims=True)
        return loops[0] if len(loops) == 1 else loops[0] + (self.n_components - 1) * loops[1]

    def sensitivities(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        kinetic, weights = self._loop(kappa)
        slopes = np.sum(-weights / (self._masses(phi, jets) + kinetic) ** 2, axis=2)
        if self.n_components > 1:
            goldstone = (self.n_components - 1) * slopes[1]
            slopes[0] += goldstone * (phi == 0)
            slopes[1] = goldstone / np.where(phi == 0, np.inf, phi)
        return slopes[:, :, None, None]

    def smallest_eigenvalues(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        return self._masses(phi, jets).min(axis=(0, 2)) + np.min(self._loop(kappa)[0])

    def tolerances(self) -> dict[str, float]:
        shared = {"values": 1e-2, "truncation": 0.1}
        if self.features.n_modes <= 3:  # There LPA can be exact, so the solver's error is all.
            return {"magnetization": 1e-5, "susceptibility": 1e-5} | shared
        return {"magnetization": 2e-5, "susceptibility": 1e-3} | shared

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


@dataclass(frozen=True, kw_only=True)
class WetterichZeroDim(WetterichLattice):
    """The O(N) model on one site, where the LPA equation is exact.

    Its potential is `case`, else `potential`. The constant of Gamma is that of the free field of
    unit mass, whose loop is subtracted so that it does not swamp the values.
    """

    case: Literal["I", "II", "III", "IV"] | None = None
    m2: Annotated[float, Field(allow_inf_nan=False)] = -1.0
    n_sites: Literal[1] = 1
    dim: Literal[1] = 1
    sources: None = None

    kind: ClassVar[str] = "zero_dim"
    approximation: ClassVar[str | None] = None
    moment: ClassVar[int] = 6
    nominal_start: ClassVar[float | None] = 1e6

    @cached_property
    def bare(self) -> Potential:
        if self.case and self.potential != PHI4:
            raise ConfigError("equation.case and equation.potential are both set. Give one.")
        text = CASES[self.case] if self.case else self.potential
        return Potential(text, self.m2, self.lam, self.parameters)

    @cached_property
    def source(self) -> np.ndarray:
        """Vertices need only the source that holds the field at 0."""
        return np.array([] if self.even else [self.bare.centring_source()])

    def doubts(self) -> list[str]:
        if self.even or abs(self.source[0]) < 1e-6 / np.ptp(self.window()):
            return []
        return [
            f"The vertices are taken at phi = 0, which is not the minimum of Gamma: its slope "
            f"there is {self.source[0]:.4g}. For those at the minimum, shift phi in "
            "equation.potential by the mean field, which kernel=matern equation=wetterich_lattice "
            "equation.n_sites=1 'equation.sources=[0]' gives as the magnetization."
        ]

    def free_loop(self, high: float, low: float) -> float:
        return 0.0

    def window(self, drop: float = 30.0) -> tuple[float, float]:
        return super().window(drop)

    def rates(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        kinetic, weights = self._loop(kappa)
        return super().rates(kappa, phi, jets) - self.n_components * weights / (kinetic + 1)

    def tolerances(self) -> dict[str, float]:
        if self.bare.smooth:
            return {"gamma2": 1e-7, "gamma4": 1e-5, "gamma6": 1e-3, "values": 1e-2}
        return {"gamma2": 2e-6, "gamma4": 1e-3, "gamma6": 1e-1, "values": 1e-1}
