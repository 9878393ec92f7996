"""The quark-meson model with two flavours and three colours, in the local potential approximation.

The field is the sigma meson, whose mean is the pion's decay constant f_pi. The source stands for
the quarks' current mass. The defaults, in GeV, are those of Tripolt, Strodthoff, von Smekal and
Wambach, arXiv:1311.0630.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base import bare, quantities
from frgrun.equations.base.loop_traits import LoopTraits
from frgrun.equations.base.matter import Matter
from frgrun.equations.base.mean_field import MeanField
from frgrun.equations.base.stacking import Unstackable
from frgrun.equations.base.two_point import Decays
from frgrun.equations.base.typed import TypedFlow
from frgrun.equations.polyakov import GLUE, T0_IN_GEV, Colours, Glue, glue_of
from frgrun.equations.quark_matter import QUARKS, STATES, MissingModes, in_baryons
from frgrun.errors import ConfigError
from frgrun.inputs.system import System
from frgrun.loops import self_energy
from frgrun.loops.continuum import continuum_modes
from frgrun.loops.fermions import FREE, Statistics, fermion_loop
from frgrun.loops.few_energies import few_energies
from frgrun.loops.local import Local, Rates
from frgrun.loops.point import Point, potential_at
from frgrun.loops.scalar import Modes, scalar_loop
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.numerics.readout import Readout
from frgrun.parameters import NonNegative, Real, RealOrFormula
from frgrun.results.declared import Declarations, Observable
from frgrun.results.metrics import Datasets

_DENSE = 3.0
"""Above this mu / T the Fermi surface drives a front through U'."""
_SHARPEST = 1e-3
"""The Fermi surface is given at least this width, as a part of mu. A step would stall the flow."""
_CUTOFFS_IN_GEV = 0.3, 3.0
"""With any other cutoff the user has changed the units, and must name them."""
_RATE = "mesons + quarks"
_LOOPS = {"polyakov_loop": "Polyakov loop L", "polyakov_conjugate": "conjugate loop"}
_SMALL_LOOP, _VECTOR_SIZE = 0.1, 0.1
"""The error of a loop is relative to the first number at least. The second part of the cutoff is
the vector field's usual size, and its error is relative to as small a part of that."""
_NO_LOOP = (
    "In cold, dense matter LPA drives the loop to negative values, where it has none. Raise "
    "equation.temperature, or hold the loop with equation.polyakov_loop and polyakov_conjugate."
)
_NO_VECTOR = "A negative equation.vector_coupling can make matter collapse."


@dataclass(frozen=True, kw_only=True)
class QuarkMeson(TypedFlow):
    """At the temperature T and the quarks' chemical potential mu:

        dU/dkappa = integral of d^3q / (2 pi)^3  dr/dkappa / 4
                    { coth(E_s / 2T) / E_s + 3 coth(E_p / 2T) / E_p
                      - 12 [tanh((E_q - mu) / 2T) + tanh((E_q + mu) / 2T)] / E_q }

    The energies squared are q^2 + r, plus U'' for the sigma, U' / phi for the three pions, and
    (yukawa phi)^2 for the quarks. In the `rate`, the two lines are `mesons` and `quarks`.

    Each of its three mean fields is found by frgrun if its key is None, and else held there. The
    `vector_field` w lowers the quarks' mu, and adds w^2 / 2G to the pressure.
    """

    m2: Real = 0.630436
    lam: Real = 12.0
    yukawa: NonNegative = 3.2
    temperature: NonNegative = 0.0
    mu: Real = 0.0
    thermodynamics: bool = False
    rate: str = _RATE
    polyakov: bool = False
    glue: RealOrFormula = GLUE
    polyakov_loop: Real | None = None
    polyakov_conjugate: Real | None = None
    vector_coupling: Real = 0.0
    vector_field: Real | None = None
    n_components: float = field(default=4, init=False)

    method_label: ClassVar[str] = "LPA"
    nominal_start: ClassVar[float | None] = 1.0
    default_sources: ClassVar[np.ndarray] = np.array([0.00175])
    ends_by_definition: ClassVar[bool] = True
    is_truncated = depends_on_field = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.thermodynamics:
            self._check_fermi_surface()
        self._names_in_formulas  # noqa: B018  They are parsed now.

    def _check_fermi_surface(self) -> None:
        if 0 < self.temperature < self.fermi_width:
            raise ConfigError(
                f"Thermodynamics needs an equation.temperature of 0, or of at least "
                f"{self.fermi_width:.3g}: frgrun cannot follow a sharper Fermi surface."
            )

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        found = super().with_flow_ends(kappa_uv, kappa_ir)
        needs_t0 = self.polyakov and "T0" in self._glue.names - self.parameters.keys()
        if needs_t0 and not found._is_in_gev:
            raise ConfigError(
                f"The default T0 of equation.glue is {T0_IN_GEV} GeV, and with the cutoff "
                f"{kappa_uv:g} the unit may be another. Give equation.parameters.T0."
            )
        return found

    # The flow.

    @cached_property
    def is_vetted(self) -> bool:  # type: ignore[override]
        return "".join(self.rate.split()) == "".join(_RATE.split())

    @property
    def is_textbook(self) -> bool:
        """Whether it has the rate above, with no mean field."""
        return self.is_vetted and not (self.polyakov or self.vector_coupling)

    @property
    def power(self) -> float:
        return super().power if self.is_vetted else 1.0

    @cached_property
    def _modes(self) -> Modes:
        cutoff = self.scales[0]
        return few_energies(continuum_modes(self.regulator, 3, cutoff, thermal=True), cutoff)

    @cached_property
    def _quark_modes(self) -> Modes:
        cutoff = self.scales[0]
        sharpness = float(np.max(np.abs(self._mu) / np.maximum(self._front_width, 1e-300)))
        modes = continuum_modes(self.regulator, 3, cutoff, True, sharpness)
        return few_energies(modes, cutoff, sharpness)

    def _loops(self, kappa: float, at: Any) -> tuple[Rates, Any]:
        mesons = scalar_loop(self._modes, kappa, potential_at(at), 4, self.temperature)
        state = self.fermi_width, self._mu, self._statistics
        return mesons, fermion_loop(self._quark_modes, kappa, self.yukawa * at.phi, STATES, *state)

    def own_variables(self, kappa: float, at: Any) -> dict[str, Any]:
        mesons, quarks = self._loops(kappa, at)
        return {"mesons": mesons.varying + mesons.constant, "quarks": quarks}

    def flow(self, kappa: float, at: Any) -> dict[str, Any]:
        if not self.is_vetted:
            return self.formulas.rates(kappa, at, self.own_variables(kappa, at))
        mesons, quarks = self._loops(kappa, at)
        return {"U": (mesons.varying + quarks, mesons.constant)}

    @cached_property
    def formulas(self) -> System:
        return self._parsed(by_flow=False)

    def _parsed(self, by_flow: bool) -> System:
        known = {"T": self.temperature, "mu": self._mu, "yukawa": self.yukawa}
        known |= dict(zip(("L", "Lbar"), self._loop_values)) if self.polyakov else {}
        parameters = known | bare.named_parameters(self)
        return System(self.rate, parameters, by_flow=by_flow, own_variables=("mesons", "quarks"))

    def stacked(self, equations: Sequence[Self]) -> Self:
        found = super().stacked(equations)
        if not self.is_vetted:
            if self.formulas.integrals:  # Their arrays are large already.
                raise Unstackable
            vars(found)["formulas"] = found._parsed(by_flow=True)
        return found

    def regulator_mass(self, kappa: Any, at: Any) -> Any:
        return self._modes.regulator_mass(kappa)

    @cached_property
    def loop_traits(self) -> LoopTraits:
        n_terms = sum(np.size(each.terms(1.0)[1]) for each in (self._modes, self._quark_modes))
        return LoopTraits(n_momenta=n_terms // 2, soft_goldstones=True, front=self._front)

    @cached_property
    def fermi_width(self) -> Any:
        """The temperature that the quarks are given."""
        return np.maximum(self.temperature, _SHARPEST * abs(self._mu))

    @property
    def _front_width(self) -> Any:
        """Confined quarks come in threes, whose Fermi surface is three times as sharp."""
        return self.fermi_width / np.where(self.polyakov & (self.temperature > 0), 3, 1)

    @property
    def _front(self) -> tuple[float, float] | None:
        """Of the Fermi surface, as `LoopTraits` has it."""
        if not (self.yukawa and abs(self._mu) > _DENSE * self.temperature):
            return None
        return abs(self._mu) / self.yukawa, float(self._front_width) / self.yukawa

    # The mean fields.

    @cached_property
    def _mu(self) -> Any:
        """The chemical potential that the quarks feel."""
        if self.vector_field is None:
            return self.mu
        return self.mu - self.vector_field * (self.vector_coupling != 0)

    @property
    def _loop_values(self) -> list[Any]:
        """One that is yet to be found counts as 1; or at T = 0 as 0, its limit in the cold."""
        given = (getattr(self, name) for name in _LOOPS)
        return [float(np.any(self.temperature)) if each is None else each for each in given]

    @cached_property
    def _statistics(self) -> Statistics:
        """At T = 0 the loop has no effect, and must not sharpen the Fermi surface."""
        if not self.polyakov:
            return FREE
        return Colours(*(np.where(self.temperature > 0, v, 1.0)[()] for v in self._loop_values))

    @cached_property
    def _glue(self) -> Glue:
        parameters = {"T0": T0_IN_GEV} | bare.named_parameters(self)
        return glue_of(str(self.glue), tuple(parameters.items()))

    @property
    def mean_fields(self) -> tuple[MeanField, ...]:
        found = []
        free = [name for name in _LOOPS if getattr(self, name) is None]
        if self.polyakov and self.temperature and free:
            starts = self._loop_starts()
            found += [MeanField(f"equation.{name}", name, starts, 1.0, _NO_LOOP) for name in free]
        if self.vector_coupling and self.vector_field is None:
            size = _VECTOR_SIZE * self.scales[0]
            found.append(
                MeanField("equation.vector_field", "vector_field", (0.0,), size, _NO_VECTOR)
            )
        return tuple(found)

    def _loop_starts(self) -> tuple[float, ...]:
        free, confined = (replace(self._missing, statistics=Colours(x, x)) for x in (1.0, 0.0))
        return self._glue.starts(self.temperature, self._mu, free.all_quarks - confined.all_quarks)

    @property
    def _mean_fields_pressure(self) -> float:
        found, loops = 0.0, self._loop_values
        if self.vector_coupling:
            found += (self.vector_field or 0.0) ** 2 / (2 * self.vector_coupling)
        if self.polyakov and self.temperature:
            found -= float(self._glue(loops[0], loops[1], self.temperature, self._mu))
        return found

    # The results.

    def declarations(self) -> Declarations:
        declared = super().declarations().with_tolerances(magnetization=1e-4, susceptibility=4e-3)
        names = {"magnetization": "condensate σ", "mass_radial": "sigma mass"}
        names |= {"mass_goldstone": "pion mass"}
        declared = Declarations(
            *(replace(each, label=names.get(each.name, each.label)) for each in declared)
        )
        own = [(*each, 0, _SMALL_LOOP) for each in _LOOPS.items() if self.polyakov]
        if self.vector_coupling:
            least = _SMALL_LOOP * _VECTOR_SIZE * self.scales[0]
            own.append(("vector_field", "vector field G n", 1, least))
        # The quarks' mass joins the mesons', before the pressure.
        declared = Declarations(
            *(each for each in declared if each != quantities.PRESSURE),
            quantities.mass("mass_fermion", "quark mass"),
            quantities.PRESSURE,
            *(_mean_field_result(*each) for each in own),
        )
        return quantities.in_spacetime(declared, 4, "GeV" if self._is_in_gev else "")

    @property
    def _is_in_gev(self) -> bool:
        return _CUTOFFS_IN_GEV[0] <= self.scales[0] <= _CUTOFFS_IN_GEV[1]

    def observables_of(self, potential: Readout) -> dict[str, np.ndarray]:
        found = super().observables_of(potential)
        own = dict(zip(_LOOPS, self._loop_values)) if self.polyakov else {}
        own |= {"vector_field": self.vector_field or 0.0} if self.vector_coupling else {}
        found["pressure"] = found["pressure"] + self._mean_fields_pressure
        return found | {name: np.full(len(self.source), value) for name, value in own.items()}

    def masses(self, found: Datasets) -> dict[str, np.ndarray]:
        quarks = {"mass_fermion": self.yukawa * np.abs(found["magnetization"])}
        return super().masses(found) | quarks

    # Its two-point functions.

    def two_point_modes(self) -> tuple[str, ...]:
        bare.check_real_frequencies(self)
        if not self.is_vetted or type(self).flow is not QuarkMeson.flow:
            raise ConfigError(
                "two_point knows only the loops of mesons + quarks, and no other rate."
            )
        return "radial", "goldstone"

    def two_point_decays(self) -> Decays:
        return self_energy.decays(self.n_components, "mass_fermion")

    def two_point_starts(self, omega: np.ndarray, at: Any) -> dict[str, Any]:
        return self_energy.starts(omega, at.last, self.n_components)

    def two_point_rates(self, kappa: np.ndarray, omega: np.ndarray, at: Any) -> dict[str, Any]:
        mesons = self_energy.scalar_rates(kappa, omega, at, self.n_components, 3, self.temperature)
        state = float(self.fermi_width), self._mu, self._statistics
        mass, strength = self.yukawa * at.phi, STATES * self.yukawa**2
        quarks = self_energy.fermion_rates(kappa, omega, mass, strength, state)
        return {mode: mesons[mode] + quarks[mode] for mode in mesons}

    # Its thermodynamics.

    def matter(self, temperature: str | None, mu: str | None) -> Matter | None:
        if self.thermodynamics and (temperature or mu):
            raise ConfigError(
                "equation.thermodynamics=true names the keys of T and mu itself. Leave it out, or "
                "thermodynamics.temperature and thermodynamics.mu."
            )
        is_own = temperature == QUARKS.temperature and mu in (QUARKS.mu, None)
        if not (self.thermodynamics or is_own):
            return super().matter(temperature, mu)
        self._check_fermi_surface()
        loops_are_alike = self.glue == GLUE and self.polyakov_loop == self.polyakov_conjugate
        is_even = self.is_vetted and (loops_are_alike or not self.polyakov)
        found = in_baryons(self.polyakov) if self.thermodynamics else replace(QUARKS, mu=mu)
        return replace(found, is_even=is_even and not self.vector_field)

    @cached_property
    def _missing(self) -> MissingModes:
        state = self.temperature, self._mu, self._statistics
        return MissingModes(self.regulator, self.scales, *state, self._weight_of_quarks)

    @property
    def _weight_of_quarks(self) -> float:
        """Their factor in the rate, at the cutoff and where they have no mass."""
        if self.is_vetted:
            return 1.0
        cutoff = self.scales[0]
        phi = np.array([1e-6 * cutoff])
        local = Local(phi, (1, 2), np.array([self.bare(phi, 1), self.bare(phi, 2)])[..., None])
        at = Point(self.beside_potential(local), local)
        own = self.own_variables(cutoff, at)
        stepped = own | {"quarks": own["quarks"] + STEP}
        return float(derivative(self.formulas.rates(cutoff, at, stepped)["U"][0])[0])

    def whole_pressure(self, found: Datasets) -> np.ndarray:
        return found["pressure"] + self._missing.quarks_above

    def left_out_pressures(self, found: Datasets) -> list[np.ndarray]:
        return self._missing.left_out(self.bare, found)

    # What a run tells its user.

    @property
    def _names_in_formulas(self) -> set[str]:
        """The parameters that the rate and the glue use."""
        in_rate = set() if self.is_vetted else self.formulas.names
        return in_rate | (self._glue.names if self.polyakov else set())

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        own: dict[str, Any] = {"temperature": self.temperature, "mu": self.mu}
        own |= {"yukawa": self.yukawa}
        own |= {"vector_coupling": self.vector_coupling} if self.vector_coupling else {}
        own |= {} if self.is_vetted else {"rate": self.rate}
        own |= {"glue": self.glue} if self.polyakov and self.glue != GLUE else {}
        own |= bare.describe(self)[1] | bare.used_parameters(self, self._names_in_formulas)
        name = "Polyakov-quark-meson model" if self.polyakov else "Quark-meson model"
        return name, own | {"cutoff": self.scales[0]}

    @property
    def model_remark(self) -> str:
        return bare.cutoff_remark(self.scales[0])

    def result_doubts(self, found: Datasets, given: set[str]) -> list[str]:
        if not np.isfinite(self._mean_fields_pressure):
            return ["equation.glue is undefined at this Polyakov loop, and so is the pressure."]
        if self.polyakov and min(self._loop_values) < -1e-4 * _SMALL_LOOP:
            return [
                "The Polyakov loop is negative. In cold, dense matter that is an artefact of LPA, "
                "like its negative entropy, and no finer grid cures it."
            ]
        return []

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        doubts = bare.doubts(self, kappa_uv, kappa_ir, given, self._names_in_formulas)
        doubts += bare.regulator_in_units(self, kappa_uv) + bare.above_cutoff(
            {"temperature": self.temperature, "mu": self.mu},
            kappa_uv,
            "The defaults are in GeV: is that number in MeV? The key units converts nothing.",
        )
        idle = dict.fromkeys(() if self.polyakov else ("glue", *_LOOPS), "polyakov=true")
        idle |= {} if self.vector_coupling else {"vector_field": "vector_coupling"}
        doubts += [
            f"equation.{key} has no effect without equation.{needed}."
            for key, needed in idle.items()
            if f"equation.{key}" in given
        ]
        if self.fermi_width > self.temperature and abs(self._mu) > kappa_ir:
            doubts.append(
                f"The quarks were given the temperature {self.fermi_width:.3g}, since frgrun "
                "cannot follow a sharper Fermi surface. Raise equation.temperature to that."
            )
        return doubts


def _mean_field_result(name: str, label: str, dimension: int, least: float) -> Observable:
    return Observable(
        name,
        quantities.BY_SOURCE,
        label,
        dimension=dimension,
        tolerance=1e-4,
        floor=lambda found: np.array(least),
    )
