"""The O(N) model in zero dimensions: an ordinary integral, and the usual test of FRG solvers."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from frgrun.equations.base import FiniteVolumeEquation, bare
from frgrun.errors import ConfigError
from frgrun.inputs.potential import PHI4, Potential
from frgrun.loops.lattice import lattice_modes
from frgrun.loops.local import Local, Rates
from frgrun.loops.scalar import Modes, scalar_loop
from frgrun.numerics.readout import Readout
from frgrun.parameters import Real
from frgrun.results.declared import Axis, Curve, Declarations, Observable
from frgrun.results.metrics import Datasets

CASES = {
    "I": "where(abs(phi) <= 2, -phi**2/2, where(abs(phi) <= 3, -2, (phi**2 - 13)/2))",
    "II": "-phi**2/2 + phi**4/24",
    "III": "phi**2/2 - phi**4/20 + phi**6/720",
    "IV": "where(phi**2 <= 8, -abs(phi)**(2/3), phi**2/2 - 6)",
}
"""The test potentials of Koenigstein et al., arXiv:2108.02504."""
_CENTRED = 1e-6
"""If Gamma's slope at 0, times the range of the field, is below this, then 0 is its minimum."""
VERTICES = ("gamma2", "gamma4", "gamma6")
"""The derivatives Gamma^(n) of the effective action at 0."""
_VERTEX_FLOOR = 1e-2
"""The error of Gamma^(n) is relative to at least this fraction of |Gamma^(2)|^(n/2)."""


def _floor(order: int, found: Datasets) -> np.ndarray:
    return _VERTEX_FLOOR * np.abs(found["gamma2"]) ** (order // 2)


@dataclass(frozen=True, kw_only=True)
class WetterichZeroDim(FiniteVolumeEquation):
    """With the regulator r(kappa) and N components, the exact flow is

        dU/dkappa = dr/dkappa [1 / (r + U'') + (N - 1) / (r + U' / phi) - N / (r + 1)] / 2

    The last term is the loop of a free field of unit mass. It is subtracted so that the constant
    of U stays small. U starts as the test potential `case`, or else as `potential`. The results are
    the vertices U'', U^(4) and U^(6) at phi = 0, and the responses to any sources.
    """

    case: Literal["I", "II", "III", "IV"] | None = None
    m2: Annotated[float, Field(allow_inf_nan=False)] = -1.0
    lam: Real = 1.0
    n_components: Annotated[int, Field(ge=1, le=10**6)] = 1

    kind: ClassVar[str] = "zero_dim"
    nominal_start: ClassVar[float | None] = 1e6
    default_sources: ClassVar[np.ndarray] = np.empty(0)
    highest_moment: ClassVar[int] = 6
    is_vetted = True
    volume = 1.0

    @cached_property
    def bare(self) -> Potential:
        if self.case and self.potential != PHI4:
            raise ConfigError("equation.case and equation.potential are both set. Give one.")
        text = CASES[self.case] if self.case else self.potential
        return Potential(text, self.m2, self.lam, self.parameters)

    @cached_property
    def _mode(self) -> Modes:
        return lattice_modes(self.regulator, levels=np.zeros(1), shares=np.ones(1))

    def rates(self, kappa: float, local: Local) -> Rates:
        loop = scalar_loop(self._mode, kappa, local, self.n_components)
        r, half_r_dot = self._mode.terms(kappa)
        return Rates(loop.varying, loop.constant - self.n_components * half_r_dot / (r + 1))

    def regulator_mass(self, kappa: Any, at: Any) -> Any:
        return self._mode.regulator_mass(kappa)

    def declarations(self) -> Declarations:
        tolerances = (1e-7, 1e-5, 1e-3) if self.bare.smooth else (2e-6, 1e-3, 1e-1)
        labels, floors = ("Γ⁽²⁾", "Γ⁽⁴⁾", "Γ⁽⁶⁾"), (partial(_floor, order) for order in (2, 4, 6))
        vertices = (
            Observable(name, label=label, tolerance=tolerance, floor=floor)
            for name, label, tolerance, floor in zip(VERTICES, labels, tolerances, floors)
        )
        responses = super().declarations().with_tolerances(susceptibility=1e-5)
        return Declarations(*vertices, Axis("order"), Curve("vertices", ("order",)), *responses)

    def observables_of(self, potential: Readout) -> dict[str, np.ndarray]:
        vertices, errors = potential.vertices()
        listed = {"order": np.array([2, 4, 6]), "vertices": vertices, "vertices_error": errors}
        named = {name: np.array(vertex) for name, vertex in zip(VERTICES, vertices)}
        return listed | named | super().observables_of(potential)

    @cached_property
    def _slope_at_zero(self) -> float:
        """Of Gamma: the source that holds the field at 0."""
        return 0.0 if self.even else self.bare.centring_source()

    @property
    def sources_that_matter(self) -> np.ndarray:
        return np.append(self.source, self._slope_at_zero)

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        parameters = {"case": self.case} if self.case else bare.describe(self)[1]
        return "O(N) model in zero dimensions", parameters | {"n_components": self.n_components}

    def tolerances(self) -> dict[str, float]:
        return super().tolerances() | {"values": 1e-2 if self.bare.smooth else 1e-1}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        doubts, slope = super().set_up_doubts(kappa_uv, kappa_ir, given), self._slope_at_zero
        if slope and abs(slope) * np.ptp(self.bare.reach(0.0, 30.0)) > _CENTRED:
            doubts.append(
                "The vertices are taken at phi = 0, which is not the minimum of Gamma: its slope "
                f"there is {slope:.4g}. For those at the minimum, shift phi in "
                "equation.potential by the magnetization that equation.sources=0 gives."
            )
        return doubts

    def breakdown(self) -> str | None:
        return bare.shock_at_large_n(self.n_components)
