"""The quark-meson model with two flavours and three colours, in the local potential approximation.

The field is the sigma meson, whose mean is the pion's decay constant f_pi. The source stands for
the quarks' current mass. The defaults, in GeV, are those of Tripolt, Strodthoff, von Smekal and
Wambach, arXiv:1311.0630.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.base import PotentialEquation, bare, quantities
from frgrun.equations.base.derived import Derived, Nearby
from frgrun.equations.base.loop_traits import LoopTraits
from frgrun.equations.base.thermodynamics import RESULTS, TOLERANCES, thermodynamics
from frgrun.errors import ConfigError
from frgrun.loops.continuum import continuum_modes
from frgrun.loops.fermions import fermion_loop
from frgrun.loops.few_energies import few_energies
from frgrun.loops.gas import Gas
from frgrun.loops.local import Local
from frgrun.loops.point import potential_at
from frgrun.loops.scalar import Modes, scalar_loop
from frgrun.parameters import NonNegative, Real
from frgrun.results.declared import Declarations
from frgrun.results.metrics import Datasets

_STATES = 12
"""Two flavours, three colours and two spins; and as many for the antiquarks."""
_DENSE = 3.0
"""Above this mu / T the Fermi surface drives a front through U'."""
_SHARPEST = 1e-3
"""The Fermi surface is given at least this width, as a part of mu. A step would stall the flow."""
_CUTOFFS_IN_GEV = 0.3, 3.0
"""With any other cutoff the user has changed the units, and must name them."""


@dataclass(frozen=True, kw_only=True)
class QuarkMeson(PotentialEquation):
    """At the temperature T and the quarks' chemical potential mu:

        dU/dkappa = integral of d^3q / (2 pi)^3  dr/dkappa / 4
                    { coth(E_s / 2T) / E_s + 3 coth(E_p / 2T) / E_p
                      - 12 [tanh((E_q - mu) / 2T) + tanh((E_q + mu) / 2T)] / E_q }

    The energies squared are q^2 + r, plus U'' for the sigma, U' / phi for the three pions, and
    (yukawa phi)^2 for the quarks.
    """

    m2: Real = 0.630436
    lam: Real = 12.0
    yukawa: NonNegative = 3.2
    temperature: NonNegative = 0.0
    mu: Real = 0.0
    thermodynamics: bool = False
    n_components: float = field(default=4, init=False)

    method_label: ClassVar[str] = "LPA"
    nominal_start: ClassVar[float | None] = 1.0
    default_sources: ClassVar[np.ndarray] = np.array([0.00175])
    ends_by_definition: ClassVar[bool] = True
    is_truncated = is_vetted = depends_on_field = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.thermodynamics and 0 < self.temperature < self.fermi_width:
            raise ConfigError(
                f"equation.thermodynamics needs an equation.temperature of 0, or of at least "
                f"{self.fermi_width:.3g}: frgrun cannot follow a sharper Fermi surface."
            )

    @cached_property
    def _modes(self) -> Modes:
        cutoff = self.scales[0]
        return few_energies(continuum_modes(self.regulator, 3, cutoff, thermal=True), cutoff)

    @cached_property
    def _quark_modes(self) -> Modes:
        cutoff = self.scales[0]
        sharpness = float(np.max(np.abs(self.mu) / np.maximum(self.fermi_width, 1e-300)))
        modes = continuum_modes(self.regulator, 3, cutoff, True, sharpness)
        return few_energies(modes, cutoff, sharpness)

    def flow(self, kappa: float, at: Any) -> dict[str, Any]:
        mesons = scalar_loop(self._modes, kappa, potential_at(at), 4, self.temperature)
        quarks = fermion_loop(
            self._quark_modes, kappa, self.yukawa * at.phi, _STATES, self.fermi_width, self.mu
        )
        return {"U": (mesons.varying + quarks, mesons.constant)}

    def regulator_mass(self, kappa: Any, at: Any) -> Any:
        return self._modes.regulator_mass(kappa)

    @cached_property
    def loop_traits(self) -> LoopTraits:
        n_terms = sum(np.size(each.terms(1.0)[1]) for each in (self._modes, self._quark_modes))
        return LoopTraits(n_momenta=n_terms // 2, soft_goldstones=True, front=self._front)

    @cached_property
    def fermi_width(self) -> Any:
        """The temperature that the quarks are given."""
        return np.maximum(self.temperature, _SHARPEST * abs(self.mu))

    @property
    def _front(self) -> tuple[float, float] | None:
        """Of the Fermi surface, as `LoopTraits` has it."""
        if not (self.yukawa and abs(self.mu) > _DENSE * self.temperature):
            return None
        return abs(self.mu) / self.yukawa, self.fermi_width / self.yukawa

    def declarations(self) -> Declarations:
        declared = super().declarations().with_tolerances(magnetization=1e-4, susceptibility=4e-3)
        names = {"magnetization": "condensate σ", "mass_radial": "sigma mass"}
        names |= {"mass_goldstone": "pion mass"}
        declared = Declarations(
            *(replace(each, label=names.get(each.name, each.label)) for each in declared)
        )
        # The quarks' mass joins the mesons', before the pressure.
        declared = Declarations(
            *(each for each in declared if each != quantities.PRESSURE),
            quantities.mass("mass_fermion", "quark mass"),
            quantities.PRESSURE,
            *(RESULTS if self.thermodynamics else ()),
        )
        is_in_gev = _CUTOFFS_IN_GEV[0] <= self.scales[0] <= _CUTOFFS_IN_GEV[1]
        return quantities.in_spacetime(declared, 4, "GeV" if is_in_gev else "")

    def masses(self, found: Datasets) -> dict[str, np.ndarray]:
        quarks = {"mass_fermion": self.yukawa * np.abs(found["magnetization"])}
        return super().masses(found) | quarks

    @property
    def derived_names(self) -> tuple[str, ...]:
        return tuple(TOLERANCES) if self.thermodynamics else ()

    def derived(self, nearby: Nearby, found: Datasets, tolerance: dict[str, float]) -> Derived:
        state = self.temperature, self.mu
        return thermodynamics(nearby, QuarkMeson._pressures, state, found, tolerance)

    def _pressures(self, found: Datasets) -> np.ndarray:
        """(3, source): the flow's pressure, with the quarks above the cutoff added as a massless
        gas. Then estimates of what that still leaves out, above the cutoff and below the last
        scale. For those the particles are taken as free, with the masses of the nearest scale."""
        (cutoff, last), m = self.scales, np.abs(found["magnetization"])

        def pressure(gas: Gas, sigma: np.ndarray, pion: np.ndarray) -> np.ndarray:
            mesons = gas.bosons(sigma, self.temperature) + 3 * gas.bosons(pion, self.temperature)
            return mesons + _STATES * gas.fermions(self.yukawa * m, self.temperature, self.mu)

        above = Gas(self.regulator, cutoff)
        massless = _STATES * above.fermions(0 * m, self.temperature, self.mu)
        bare = Local(m, (1, 2), np.array([self.bare(m, 1), self.bare(m, 2)])[..., None])
        missed = [pressure(above, *np.sqrt(bare.masses(True).clip(0))) - massless, 0 * m]
        if last:
            masses = found["mass_radial"], found["mass_goldstone"]
            free, below = Gas(self.regulator, last, is_regulated=False), Gas(self.regulator, last)
            states, every = np.array([1, 3, -2 * _STATES]), (*masses, self.yukawa * m)
            missed[1] = pressure(free, *masses) - pressure(below, *masses)
            missed[1] += states @ np.array([below.vacuum(mass) for mass in every])
        return np.array([found["pressure"] + massless, *missed])

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        own = {"temperature": self.temperature, "mu": self.mu, "yukawa": self.yukawa}
        return "Quark-meson model", own | bare.describe(self)[1] | {"cutoff": self.scales[0]}

    @property
    def model_remark(self) -> str:
        return bare.cutoff_remark(self.scales[0])

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        doubts = super().set_up_doubts(kappa_uv, kappa_ir, given) + bare.above_cutoff(
            {"temperature": self.temperature, "mu": self.mu},
            kappa_uv,
            "The defaults are in GeV: is that number in MeV? The key units converts nothing.",
        )
        if self.fermi_width > self.temperature and abs(self.mu) > kappa_ir:
            doubts.append(
                f"The quarks were given the temperature {self.fermi_width:.3g}, since frgrun "
                "cannot follow a sharper Fermi surface. Raise equation.temperature to that."
            )
        return doubts
