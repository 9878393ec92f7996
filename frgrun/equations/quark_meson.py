"""The quark-meson model with two flavours and three colours, in the local potential approximation.

The field is the sigma meson, whose mean is the pion's decay constant f_pi. The source stands for
the quarks' current mass. The defaults, in GeV, are those of Tripolt, Strodthoff, von Smekal and
Wambach, arXiv:1311.0630.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.base import PotentialEquation, bare
from frgrun.errors import ConfigError
from frgrun.loops.continuum import continuum_modes
from frgrun.loops.point import potential_at
from frgrun.loops.scalar import Modes, occupation, scalar_loop
from frgrun.parameters import NonNegative, Real
from frgrun.regulators import is_litim
from frgrun.results.metrics import Datasets

_DENSE = 3.0
"""Above this mu / T the Fermi surface drives a front through U'."""
_SHARPEST = 1e-3
"""The Fermi surface is given at least this width, as a part of mu. A step would stall the flow."""


@dataclass(frozen=True, kw_only=True)
class QuarkMeson(PotentialEquation):
    """At the temperature T and the quarks' chemical potential mu, with Litim's regulator:

        dU/dkappa = kappa^4 / (12 pi^2) { coth(E_s / 2T) / E_s + 3 coth(E_p / 2T) / E_p
                      - 12 [tanh((E_q - mu) / 2T) + tanh((E_q + mu) / 2T)] / E_q }

    The energies squared are kappa^2 plus U'' for the sigma, U' / phi for the three pions, and
    (yukawa phi)^2 for the quarks.
    """

    m2: Real = 0.630436
    lam: Real = 12.0
    yukawa: NonNegative = 3.2
    temperature: NonNegative = 0.0
    mu: Real = 0.0
    n_components: float = field(default=4, init=False)

    method_label: ClassVar[str] = "LPA"
    nominal_start: ClassVar[float | None] = 1.0
    default_sources: ClassVar[np.ndarray] = np.array([0.00175])
    ends_by_definition: ClassVar[bool] = True
    is_truncated = is_vetted = depends_on_field = soft_goldstones = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_litim(self.regulator):
            raise ConfigError(
                "regulator: the quarks' loop is that of regulator=litim at strength 1. "
                "For another, write the flow with equation=potential_flow."
            )

    @cached_property
    def _modes(self) -> Modes:
        return continuum_modes(self.regulator, 3, self.scales[0], thermal=True)

    def flow(self, kappa: float, at: Any) -> dict[str, Any]:
        mesons = scalar_loop(self._modes, kappa, potential_at(at), 4, self.temperature)
        energy, empty = np.sqrt(kappa**2 + (self.yukawa * at.phi) ** 2), 1.0
        if width := self.fermi_width:
            empty -= occupation(energy - self.mu, width, 1) + occupation(energy + self.mu, width, 1)
        quarks = -2 * kappa**4 / np.pi**2 * empty / energy
        return {"U": (mesons.varying + quarks, mesons.constant)}

    def regulator_mass(self, kappa: Any, at: Any) -> Any:
        return self._modes.regulator_mass(kappa)

    @property
    def fermi_width(self) -> float:
        """The temperature that the quarks are given."""
        return max(self.temperature, _SHARPEST * abs(self.mu))

    @property
    def has_front(self) -> bool:
        return abs(self.mu) > _DENSE * self.temperature

    def masses(self, found: Datasets) -> dict[str, np.ndarray]:
        quarks = {"mass_fermion": self.yukawa * np.abs(found["magnetization"])}
        return super().masses(found) | quarks

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        own = {"temperature": self.temperature, "mu": self.mu, "yukawa": self.yukawa}
        return "Quark-meson model", own | bare.describe(self)[1] | {"cutoff": self.scales[0]}

    @property
    def model_remark(self) -> str:
        return bare.cutoff_remark(self.scales[0])

    def tolerances(self) -> dict[str, float]:
        return {"magnetization": 1e-4, "susceptibility": 4e-3, "values": 1e-2}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        doubts = super().set_up_doubts(kappa_uv, kappa_ir, given) + bare.above_cutoff(
            {"temperature": self.temperature, "mu": self.mu},
            kappa_uv,
            "The model is in GeV: is that number in MeV?",
        )
        if self.fermi_width > self.temperature and abs(self.mu) > kappa_ir:
            doubts.append(
                f"The quarks were given the temperature {self.fermi_width:.3g}, since frgrun "
                "cannot follow a sharper Fermi surface. Raise equation.temperature to that."
            )
        return doubts
