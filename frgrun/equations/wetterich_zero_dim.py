"""The O(N) model in zero dimensions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from frgrun.equations.readout import Curves
from frgrun.equations.wetterich_lattice import WetterichLattice
from frgrun.errors import ConfigError
from frgrun.inputs.potential import PHI4, Potential
from frgrun.results.metrics import VERTICES

CASES = {
    "I": "where(abs(phi) <= 2, -phi**2/2, where(abs(phi) <= 3, -2, (phi**2 - 13)/2))",
    "II": "-phi**2/2 + phi**4/24",
    "III": "phi**2/2 - phi**4/20 + phi**6/720",
    "IV": "where(phi**2 <= 8, -abs(phi)**(2/3), phi**2/2 - 6)",
}
"""The test potentials of Koenigstein et al., arXiv:2108.02504."""
_CENTRED = 1e-6
"""A tilt of Gamma across the window below which 0 counts as its minimum."""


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

    kind: ClassVar[str] = "zero_dim"
    method_label: ClassVar[str] = "GP flow"
    sensitivity_factor: ClassVar[float | None] = None
    drop: ClassVar[float] = 30.0
    moment: ClassVar[int] = 6
    nominal_start: ClassVar[float | None] = 1e6

    @cached_property
    def bare(self) -> Potential:
        if self.case and self.potential != PHI4:
            raise ConfigError("equation.case and equation.potential are both set. Give one.")
        text = CASES[self.case] if self.case else self.potential
        return Potential(text, self.m2, self.lam, self.parameters)

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        parameters = {"case": self.case} if self.case else super().describe_model()[1]
        parameters.pop("n_sites", None)
        return "O(N) model in zero dimensions", parameters | {"n_components": self.n_components}

    @property
    def source(self) -> np.ndarray:
        return np.array(self.sources or [], float)

    def observables(self, curves: Curves) -> dict[str, np.ndarray]:  # type: ignore[override]
        vertices, errors = curves.vertices()
        listed = {"order": np.array([2, 4, 6]), "vertices": vertices, "vertices_error": errors}
        named = {name: np.array(vertex) for name, vertex in zip(VERTICES, vertices)}
        return listed | named | super().observables(curves)

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        doubts = super().set_up_doubts(kappa_uv, kappa_ir, given)
        if abs(self._slope) * np.ptp(self.window()) > _CENTRED:
            doubts.append(
                "The vertices are taken at phi = 0, which is not the minimum of Gamma: its slope "
                f"there is {self._slope:.4g}. For those at the minimum, shift phi in "
                "equation.potential by the magnetization that equation.sources=0 gives."
            )
        return doubts

    def free_loop(self, high: float, low: float) -> float:
        return 0.0

    @cached_property
    def _slope(self) -> float:
        """Of Gamma at 0: the source that holds the field there."""
        return 0.0 if self.even else self.bare.centring_source()

    @property
    def _covered(self) -> np.ndarray:
        return np.append(self.source, self._slope)

    def rates(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        kinetic, weights = self._loop(kappa)
        return super().rates(kappa, phi, jets) - self.n_components * weights / (kinetic + 1)

    def tolerances(self) -> dict[str, float]:
        vertices = (1e-7, 1e-5, 1e-3) if self.bare.smooth else (2e-6, 1e-3, 1e-1)
        found = dict(zip(VERTICES, vertices)) | {"values": 1e-2 if self.bare.smooth else 1e-1}
        return found | ({"magnetization": 1e-5, "susceptibility": 1e-5} if self.sources else {})
