"""The quark-meson model with two flavours and three colours, in LPA."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from frgrun.equations.loops import occupation
from frgrun.equations.slope import Local
from frgrun.equations.wetterich_infinite import WetterichInfinite
from frgrun.errors import ConfigError
from frgrun.parameters import NonNegative, Real
from frgrun.regulators import Litim

_SOURCE = 0.00175
_FRONT = 3.0
"""Above this mu / T the Fermi surface drives a front through U'."""
_SHARPEST = 1e-3
"""The Fermi surface is given at least this width, as a part of mu. A step would stall the flow."""


@dataclass(frozen=True, kw_only=True)
class QuarkMeson(WetterichInfinite):
    """The O(4) model in three directions at a temperature, plus, with E^2 = kappa^2 + (h phi)^2,

        - kappa^4 / (pi^2 E) [tanh((E - mu) / 2T) + tanh((E + mu) / 2T)]

    The defaults, in GeV, are those of Tripolt, Strodthoff, von Smekal and Wambach, arXiv:1311.0630.
    """

    m2: Real = 0.630436
    lam: Real = 12.0
    yukawa: NonNegative = 3.2
    temperature: NonNegative = 0.0
    mu: Real = 0.0
    dim: Literal[3] = field(default=3, init=False)
    n_components: Literal[4] = field(default=4, init=False)
    lattice: bool = field(default=False, init=False)

    ends_by_definition: ClassVar[bool] = True
    units_hint: ClassVar[str] = "The model is in GeV: is that number in MeV?"

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.regulator) is not Litim:
            raise ConfigError(
                "regulator: the quarks' loop is that of regulator=litim at strength 1. "
                "For another, write the flow with equation=potential_flow."
            )

    def local_rate(self, kappa: float, local: Local) -> tuple[Any, np.ndarray]:
        constant, mesons = super().local_rate(kappa, local)
        energy, empty = np.sqrt(kappa**2 + (self.yukawa * local.phi) ** 2), 1.0
        if width := self.fermi_width:
            empty -= occupation(energy - self.mu, width, 1) + occupation(energy + self.mu, width, 1)
        return constant, mesons - 2 * kappa**4 / np.pi**2 * empty / energy

    @property
    def has_front(self) -> bool:
        return abs(self.mu) > _FRONT * self.temperature

    @property
    def sees_field(self) -> bool:
        return True

    @property
    def source(self) -> np.ndarray:
        return np.array(self.sources or [_SOURCE], float)

    def masses(self, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return super().masses(found) | {
            "mass_fermion": self.yukawa * np.abs(found["magnetization"])
        }

    def tolerances(self) -> dict[str, float]:
        return {"magnetization": 1e-4, "susceptibility": 4e-3, "values": 1e-2}

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        shown = {"temperature": self.temperature, "mu": self.mu, "yukawa": self.yukawa}
        parameters = super().describe_model()[1]
        return "Quark-meson model", shown | {
            key: value for key, value in parameters.items() if key not in ("dim", "n_components")
        }

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        doubts = super().set_up_doubts(kappa_uv, kappa_ir, given)
        if self.fermi_width > self.temperature and abs(self.mu) > kappa_ir:
            doubts.append(
                f"The quarks were given the temperature {self.fermi_width:.3g}, since frgrun "
                "cannot follow a sharper Fermi surface. Raise equation.temperature to that."
            )
        return doubts

    @property
    def energies(self) -> dict[str, float]:
        return {"temperature": self.temperature, "mu": self.mu}

    @property
    def fermi_width(self) -> float:
        return max(self.temperature, _SHARPEST * abs(self.mu))
