"""The flow of a potential U(phi) on constant fields, with any couplings and further functions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base import bare
from frgrun.equations.base.contents import Contents, depends_on_scale, inspected
from frgrun.equations.base.faults import fault_at
from frgrun.equations.base.model import Model
from frgrun.equations.base.public import PotentialModel
from frgrun.equations.base.stand_ins import StandIns
from frgrun.errors import ConfigError
from frgrun.inputs.potential import Potential
from frgrun.loops.local import Local, Rates
from frgrun.loops.point import Point
from frgrun.numerics.complex_step import STEP, linearise
from frgrun.numerics.readout import Readout
from frgrun.regulators import is_litim
from frgrun.results.metrics import Datasets, at_sources

NO_POLE = 1e80
"""The `gap` of a rate that has no pole."""
_SAMPLES_PER_E_FOLD = 3
_DEEPEST_SAMPLE = np.exp(-7)
"""Below the first scale, or below 1 if that is less."""


@dataclass(frozen=True, kw_only=True)
class PotentialEquation(Model, PotentialModel):
    """The formulas of `frgrun.PotentialModel`, with all that frgrun asks of any equation.

    They are in NumPy: compiling these flows would take longer than solving them. The defaults suit
    one real field in infinite volume with a cutoff. On a finite lattice an equation gives `rates`
    in place of `flow`, and may have `n_functions` unnamed functions, which start at 0.
    """

    n_components: float = field(default=1, init=False)
    scales: tuple[float, float] = field(default=(1.0, 0.0), repr=False)
    """In infinite volume, the first and the last scale of the flow. frgrun fills them in."""

    kind: ClassVar[str] = "infinite"
    arbitrary_constant: ClassVar[bool] = True
    default_sources: ClassVar[np.ndarray] = np.logspace(-4, -1, 7)
    highest_moment: ClassVar[int] = 2
    """Of the field, among the observables. A higher one depends on larger fields."""
    ends_by_definition: ClassVar[bool] = False
    """Whether its results are meant at the last scale, and not in the limit of no regulator."""
    may_run_upward: ClassVar[bool] = False
    is_vetted: ClassVar[bool] = False
    """Whether the rates are known to be well posed, to have a pole, and to be even in phi if U is.
    If not, frgrun tries them."""
    is_typed: ClassVar[bool] = False
    """Whether they are parsed formulas, which surely take complex numbers."""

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
        return Potential(self.potential, self.m2, self.lam, self.parameters)

    @cached_property
    def contents(self) -> Contents:
        return inspected(self)

    def rates(self, kappa: float, local: Local) -> Rates:
        """`flow` in the form that the schemes take: by kappa, and NaN past a pole."""
        found = self.flow(kappa, Point(self.beside_potential(local), local))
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
        return {} if self.contents.is_plain else self._stand_ins(local.phi)

    @cached_property
    def _stand_ins(self) -> StandIns:
        return StandIns(self)

    def gap(
        self,
        kappa: float,
        couplings: Mapping[str, Any] | None = None,
        rates: Mapping[str, Any] | None = None,
    ) -> tuple[float, float]:
        """The `regulator_mass`, and its derivative along the flow if the couplings have these
        `rates`. By default they are at their start, and stay there."""
        if not self.has_pole:
            return NO_POLE, 0.0
        stepped = {
            name: np.complex128(value + STEP * (rates[name].real if rates else 0.0))
            for name, value in (couplings or self.contents.couplings).items()
        }
        mass = self.regulator_mass(np.complex128(kappa + STEP), Point(stepped))
        return float(mass.real), float(mass.imag / STEP.imag)

    @property
    def n_functions(self) -> int:
        return 1

    @property
    def orders(self) -> tuple[int, ...]:
        """Of the derivatives that the rates use. In infinite volume U' is always given."""
        return (2,) if self.n_components == 1 else (2, 1)

    def sensitivities(self, kappa: float, local: Local) -> np.ndarray:
        """(order, point, rate, function): the derivatives of the rates by `local.derivatives`."""

        def varying(derivatives: np.ndarray) -> np.ndarray:
            return self.rates(kappa, Local(local.phi, local.orders, derivatives)).varying

        return linearise(varying, local.derivatives).by_derivative

    def smallest_eigenvalues(self, kappa: float, local: Local) -> np.ndarray:
        """(point,): of Gamma^(2) + R. They are infinite if the rate has no pole."""
        gap = self.gap(kappa)[0] if self.has_pole else np.inf
        return gap + local.masses(self.n_components != 1).min(axis=0)

    def fault(self, kappa: float, local: Local) -> str | None:
        """What is wrong with the rate itself at these points, if anything."""
        is_safe = self.is_vetted and self.contents.is_plain
        return None if is_safe else fault_at(self, kappa, local)

    # What is known of its solution in advance.

    @property
    def volume(self) -> float:
        """The number of sites."""
        return np.inf

    @property
    def flows_without_sources(self) -> bool:
        return (self.is_vetted or self.is_typed) and not self.contents.follows_minimum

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
        at = Point({name: np.float64(start) for name, start in self.contents.couplings.items()})
        with np.errstate(all="ignore"):
            masses = [self.regulator_mass(kappa, at) for kappa in self.sample_scales()]
        return all(mass is not None and 0 < np.real(mass) < NO_POLE for mass in masses)

    @cached_property
    def is_autonomous(self) -> bool:
        """Whether the rates are by ln kappa and do not depend on it, as in units of kappa."""
        return self.time == "log" and not depends_on_scale(self)

    @property
    def depends_on_field(self) -> bool:
        """Whether the rate depends on phi itself, as a loop of fermions does."""
        return False

    @property
    def front(self) -> tuple[float, float] | None:
        """If a front moves through U', as a Fermi surface makes it do: the largest field that it
        reaches, and its width."""
        return None

    @property
    def soft_goldstones(self) -> bool:
        """Whether a broken symmetry makes the susceptibility infinite."""
        return False

    @property
    def n_momenta(self) -> int:
        """How many terms the loop sums at each point, which sets its cost."""
        return 1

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

    @property
    def sources_that_matter(self) -> np.ndarray:
        """All whose responses the observables depend on."""
        return self.source

    def observables_of(self, potential: Readout) -> dict[str, np.ndarray]:
        """The datasets of `/observables`. Numbers, and arrays by source, are the run's results."""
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
        like_chi = self.contents.like_chi
        own = {name: 1e-3 if name in like_chi else 1e-5 for name in self.contents.results}
        return {"magnetization": 1e-5, "susceptibility": 1e-3, "values": 1e-2} | own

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
        return bare.doubts(self, kappa_uv, kappa_ir, given)

    def beyond_truncation(self, exact_is_known: bool) -> str:
        """What gives better results where its truncation is poor."""
        return "frgrun has no better approximation for this model, so take them as qualitative."
