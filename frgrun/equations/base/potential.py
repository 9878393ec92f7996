"""The flow of a potential U(phi) on constant fields, with any couplings and further functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base import bare, quantities, trial
from frgrun.equations.base.analytic import refusal
from frgrun.equations.base.contents import Contents
from frgrun.equations.base.lessons import Lessons
from frgrun.equations.base.loop_traits import LoopTraits
from frgrun.equations.base.model import BLIND_STEP, Model
from frgrun.equations.base.public import PotentialModel
from frgrun.equations.base.stacking import stacked_copy
from frgrun.equations.base.stand_ins import StandIns
from frgrun.errors import ConfigError
from frgrun.inputs.potential import Potential, potential_of
from frgrun.loops.by_rho import FlowByRho
from frgrun.loops.local import Local, Rates
from frgrun.loops.point import Point
from frgrun.numerics.complex_step import STEP
from frgrun.numerics.readout import Readout
from frgrun.regulators import is_litim
from frgrun.results.declared import KAPPA, Curve, Declarations, Observable
from frgrun.results.metrics import Datasets, at_sources

NO_POLE = 1e80
"""The `gap` of a rate that has no pole."""
_SAMPLES_PER_E_FOLD = 3
_DEEPEST_SAMPLE = np.exp(-7)
"""Below the first scale, or below 1 if that is less."""
_STEP_FAR_BELOW = 0.5
"""The `longest_step` of a class below its deepest sample."""
_NOT_IN_THE_RATES = ("bare", "contents", "has_pole", "lessons", "_window_finder")
"""Flows that share a grid agree on these, or need them only at the start."""


@dataclass(frozen=True, kw_only=True)
class PotentialEquation(Model, PotentialModel):
    """The formulas of `frgrun.PotentialModel`, with all that frgrun asks of any equation.

    They are in NumPy: compiling these flows would take longer than solving them. The defaults suit
    one real field in infinite volume with a cutoff.
    """

    n_components: float = field(default=1, init=False)
    scales: tuple[float, float] = field(default=(1.0, 0.0), repr=False)
    """In infinite volume, the first and the last scale of the flow. frgrun fills them in."""

    kind: ClassVar[str] = "infinite"
    arbitrary_constant: ClassVar[bool] = True
    default_sources: ClassVar[np.ndarray] = np.logspace(-4, -1, 7)
    may_run_upward: ClassVar[bool] = False
    is_vetted: ClassVar[bool] = False
    is_typed: ClassVar[bool] = False
    """Whether the rates are parsed formulas, which surely take complex numbers."""

    def __post_init__(self) -> None:
        if self.time == "kappa":  # Otherwise it may be a mere guess for a fixed point.
            self.bare.check_stable()
        elif self.time != "log":
            raise ConfigError(f"The model's time must be 'kappa' or 'log', not {self.time!r}.")
        bare.check_components(self)
        if not (self.uses_regulator or is_litim(self.regulator)):
            raise ConfigError("regulator: it is part of this equation's rate. Leave it out.")

    # The flow.

    @cached_property
    def bare(self) -> Potential:
        return potential_of(self.potential, self.m2, self.lam, self.parameters)

    @property
    def local_potential(self) -> Potential:
        return self.bare

    @cached_property
    def contents(self) -> Contents:
        """One of frgrun's own is a potential alone, unless it declares more. Others are tried."""
        may_be_even = self.bare.even and not self.lessons.uneven
        if self.is_vetted and not trial.has_starts(self):
            return Contents(odd=frozenset() if may_be_even else None)
        takes_complex = self.is_vetted or self.is_typed
        return trial.inspected(
            self,
            self.sample_scales(),
            self.lessons,
            may_be_even=may_be_even,
            takes_complex=takes_complex,
        )

    def rates(self, kappa: float, local: Local) -> Rates:
        """`flow` in the form that the schemes take: by kappa, and NaN past a pole."""
        try:
            found = self.flow(kappa, Point(self.beside_potential(local), local))
        except TypeError as error:
            raise refusal(error) from None
        of_u = found["U"]
        varying, constant = of_u[:2] if isinstance(of_u, tuple) else (of_u + 0 * local.phi, 0.0)
        if self.time == "kappa":
            return Rates(varying, constant, found)
        others = {name: rate / kappa for name, rate in found.items() if name != "U"}
        return Rates(varying / kappa, constant / kappa, others)

    def beside_potential(self, local: Local) -> dict[str, Any]:
        """What else the rates read. Before the flow is known, it is taken from the start."""
        if local.others is not None:
            return local.others
        is_known = self.is_vetted or self.is_typed  # A class may read more than it did on trial.
        return {} if is_known and self.contents.is_plain else self._stand_ins(local.phi)

    @cached_property
    def _stand_ins(self) -> StandIns:
        return StandIns(self, self.contents, self.bare, self.source)

    def gap(
        self,
        kappa: float,
        couplings: Mapping[str, Any] | None = None,
        rates: Mapping[str, Any] | None = None,
    ) -> tuple[Any, Any]:
        """The `regulator_mass`, and its derivative along the flow if the couplings have these
        `rates`. By default they are at their start, and stay there."""
        if not self.has_pole:
            return NO_POLE, 0.0
        stepped = {
            name: np.complex128(value + STEP * rates[name].real if rates else value)
            for name, value in (couplings or self.contents.couplings).items()
        }
        mass = self.regulator_mass(np.complex128(kappa + STEP), Point(stepped))
        if isinstance(mass, np.ndarray) and mass.ndim:  # For flows that are stacked.
            return mass.real, mass.imag / STEP.imag
        return float(mass.real), float(mass.imag / STEP.imag)

    def rough_gap(self, kappa: float, couplings: Mapping[str, Any]) -> float:
        """The `gap`; or a guess at it, if the pole's place depends on the further functions."""
        return float(self.gap(kappa, couplings)[0])

    def by_rho(self, n_momenta: int) -> FlowByRho | None:
        """For a model that `leaves_flat_part`: its rates, if they are not those of `flow`."""
        return None

    @property
    def leaves_flat_part(self) -> bool:
        """Whether it is solved only outside the flat part of a broken phase."""
        return self.lessons.flat_part == 1 and self.could_leave_flat_part

    @cached_property
    def could_leave_flat_part(self) -> bool:
        """It has further functions, and its flow is a smooth one in rho that needs no origin."""
        contents = self.contents
        is_local = not (contents.in_rates | contents.in_observables) & {"U", "origin"}
        is_smooth = self.bare.smooth and not self.gates and self.downward
        is_even = contents.has_mirrored_flows and self.volume == np.inf
        if not (contents.functions and is_local and is_smooth and is_even):
            return False
        return all(
            0 < self.rough_gap(k, contents.couplings) < NO_POLE for k in self.sample_scales()
        )

    def stacked(self, equations: Sequence[Self]) -> Self:
        """One whose `rates` and `gap` serve all these, with the flows along the last axis but one.
        It may raise `Unstackable`."""
        return stacked_copy(equations, _NOT_IN_THE_RATES)

    @cached_property
    def is_well_posed(self) -> bool:
        """Whether that is known, so that its rates need no watching. A user's subclass of one of
        frgrun's equations may add couplings of any kind."""
        is_own = type(self).__module__.startswith("frgrun.")
        return self.is_vetted and (is_own or self.contents.is_plain)

    @property
    def conditioned(self) -> tuple[str, ...]:
        """The last of its couplings, if those do not flow. Their rates are then conditions, which
        fix them at a fixed point."""
        return ()

    def own_fault(self, kappa: float, local: Local) -> str | None:
        """What is wrong with the rates at these points, beyond what `faults` finds in any."""
        return None

    @property
    def gates(self) -> Callable[[float, Local], np.ndarray] | None:
        """If the state switches terms of the rates: kappa, local -> numbers that change their sign
        where it does."""
        return None

    def landmarks(self) -> np.ndarray:
        return np.empty(0) if self.is_vetted else self.sample_scales()[-1:]

    def sharp_places(self, field: int) -> np.ndarray:
        return self.bare.sharp_places

    def longest_step(self, kappa: float) -> float:
        if self.is_vetted:
            return np.inf
        return BLIND_STEP if kappa > self.sample_scales()[-1] else _STEP_FAR_BELOW

    # What is known of its solution in advance.

    @property
    def premises(self) -> Lessons:
        return super().premises | Lessons(reads=self.contents.in_rates & {"U", "minimum", "origin"})

    def taught(self, lessons: Lessons) -> Self:
        if lessons.uneven and self.n_components != 1:
            raise ConfigError(
                "equation.potential must be even in phi when equation.n_components is not 1, and "
                "at the nodes of the grid it is not."
            )
        return super().taught(lessons)

    @property
    def volume(self) -> float:
        """The number of sites."""
        return np.inf

    @property
    def flows_without_sources(self) -> bool:
        has_own_flows = self.contents.follows_minimum or self.leaves_flat_part
        return (self.is_vetted or self.is_typed) and not has_own_flows

    @property
    def has_zero_mode(self) -> bool:
        return self.volume < np.inf

    @property
    def can_go_flat(self) -> bool:
        """Whether the volume is so large that U can turn flat between two wells."""
        return self.volume == np.inf

    @property
    def has_cutoff(self) -> bool:
        """Whether the first scale and the regulator are part of the model. On a lattice not."""
        return self.volume == np.inf

    @property
    def even(self) -> bool:
        return self.contents.odd is not None

    @property
    def power(self) -> float:
        return self.regulator.power

    @property
    def downward(self) -> bool:
        return self.scales[0] > self.scales[1]

    @cached_property
    def has_pole(self) -> bool:
        """Whether one lies at a negative U'' at every scale, as a regulator puts it."""
        if self.is_vetted:
            return True
        if self.lessons.concavity:
            return False
        at = Point({name: np.float64(start) for name, start in self.contents.couplings.items()})
        with np.errstate(all="ignore"):
            masses = [self.regulator_mass(kappa, at) for kappa in self.sample_scales()]
        return all(mass is not None and 0 < np.real(mass) < NO_POLE for mass in masses)

    @cached_property
    def is_autonomous(self) -> bool:
        """Whether the rates are by ln kappa and do not depend on it, as in units of kappa."""
        return self.time == "log" and not trial.depends_on_scale(self, self.contents)

    @property
    def depends_on_field(self) -> bool:
        """Whether the rate depends on phi itself, as a loop of fermions does."""
        return False

    @cached_property
    def loop_traits(self) -> LoopTraits:
        return LoopTraits()

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        if self.volume < np.inf:
            return self
        if kappa_ir > kappa_uv and not self.may_run_upward:
            raise ConfigError(
                "This flow runs towards smaller kappa. Make flow.kappa_uv the larger."
            )
        if self.time == "log":
            self.bare.check_stable()
        posed = replace(self, scales=(kappa_uv, kappa_ir))
        if posed.is_autonomous and not min(kappa_uv, kappa_ir) > 0:
            raise ConfigError(
                "These rates do not depend on t = ln kappa, so the flow has no end at kappa = 0. "
                "Give flow.kappa_ir above 0; or, for a fixed point, set solver=newton."
            )
        return posed

    def sample_scales(self) -> np.ndarray:
        """A few that span the flow, from high to low."""
        high = max(self.scales)
        low = max(min(self.scales), min(high, 1.0) * _DEEPEST_SAMPLE)
        return np.geomspace(high, low, max(8, round(_SAMPLES_PER_E_FOLD * np.log(high / low))))

    # The observables.

    @property
    def source(self) -> np.ndarray:
        return self.default_sources if self.sources is None else np.array(self.sources, float)

    def declarations(self) -> Declarations:
        """Those of `observables_of`, and the model's own couplings, functions and observables."""
        contents, found = self.contents, [quantities.FIELD, quantities.POTENTIAL, quantities.SLOPE]
        if len(self.source):
            found += [quantities.SOURCES, quantities.MAGNETIZATION, quantities.SUSCEPTIBILITY]
        if self.volume == np.inf:
            found.append(quantities.mass("mass_radial", "radial mass"))
            if self.n_components != 1:
                found.append(quantities.mass("mass_goldstone", "Goldstone mass"))
            found.append(quantities.PRESSURE)
        for name in contents.results:
            tolerance = 1e-3 if name in contents.like_chi else 1e-5
            found.append(Observable(name, quantities.BY_SOURCE, tolerance=tolerance))
        found += [
            Curve(f"/functions/{name}", (KAPPA, "flow", "phi")) for name in contents.functions
        ]
        return super().declarations().with_more(*found)

    def observables_of(self, potential: Readout) -> dict[str, np.ndarray]:
        """The datasets of `/observables`, as they are declared."""
        found = potential.observables(self.source)
        if self.volume < np.inf:
            return found
        m = found["magnetization"]
        return found | self.masses(found) | {"pressure": self.source * m - potential.potential(m)}

    def masses(self, found: Datasets) -> dict[str, np.ndarray]:
        """In infinite volume: the curvature masses sqrt(U'') and sqrt(U' / phi) at the minimum."""
        if self.volume < np.inf:
            return {}
        m, radial = found["magnetization"], 1 / found["susceptibility"]
        squares = {"mass_radial": radial}
        if self.n_components != 1:
            squares["mass_goldstone"] = np.divide(self.source, m, out=radial.copy(), where=m != 0)
        return {name: np.sqrt(np.abs(square)) for name, square in squares.items()}

    def function_of_mode(self) -> np.ndarray:
        """(mode,): the function that adds to each mode's Gamma^(2), or 0 if only U'' does."""
        return np.zeros(self.features.n_modes, dtype=int)

    # What a run tells its user.

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        shared = {each.name for each in fields(PotentialEquation)}
        own = {key: value for key, value in parameters.items() if key not in shared}
        return name, own | bare.describe(self)[1]

    def tolerances(self) -> dict[str, float]:
        return super().tolerances() | {"values": 1e-2}

    def name_of_rate(self, name: str) -> str:
        return f"the rate of {name}"

    def result_doubts(self, found: Datasets, given: set[str]) -> list[str]:
        flowing = (*self.contents.couplings, *self.contents.functions)
        return [
            f"The observable {name} is undefined{at_sources(self.source, bad)}. Check its roots, "
            "logarithms and denominators, that it has a limit at the last scale, and that its "
            "integrals are split at any sharp peak or step."
            + "".join(f" There {other} = {found[other][bad][0]:.4g}." for other in flowing)
            for name in self.contents.observables
            if np.any(bad := np.isnan(found[name]))
        ]

    def breakdown(self) -> str | None:
        if self.contents.functions:
            return (
                "With functions beside U, frgrun cannot follow U'' all the way to a pole, as a "
                "broken phase needs at small scales. Far from a pole, a function is to blame."
            )
        if not (self.has_pole or self.is_typed):
            return "If U'' nears a pole, as in a broken phase, give the model a regulator_mass."
        return None

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        return bare.doubts(self, kappa_uv, kappa_ir, given) + bare.regulator_in_units(
            self, kappa_uv
        )

    def beyond_truncation(self, exact_is_known: bool) -> str:
        """What gives better results where its truncation is poor."""
        return "frgrun has no better approximation for this model, so it is only qualitative."
