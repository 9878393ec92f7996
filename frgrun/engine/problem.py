"""A complete problem: the pieces, the scales, and what to compare with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Generic, Literal, TypeVar

import numpy as np
from pydantic import Field

from frgrun.engine.discretisation import Discretisation
from frgrun.equations import Model
from frgrun.equations.base import two_point
from frgrun.equations.base.lessons import Lessons
from frgrun.equations.base.matter import Matter
from frgrun.equations.base.mean_field import MeanField
from frgrun.equations.base.quantities import BY_SOURCE, PRESSURE
from frgrun.equations.base.two_point import TwoPoint
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.parameters import NonNegative, Positive
from frgrun.results.declared import KAPPA, Declarations, Observable, Quantity
from frgrun.samplers import Sampler
from frgrun.solvers import Lsoda, Solver

E = TypeVar("E", bound=Model)
"""The kind of equation."""

KNEE = 0.5
"""Below this scale a flow with couplings of order one is nearly done."""
_ATOL_SHARE = 1e-3
"""U'' divides the integrator's error by the spacing squared, which is about this."""
_LEAST_ATOL = 1e-12
"""Below it the integrator chases round-off."""
_LOOSEST_ATOL = 1e-8
"""Beyond it a trial step can end past a pole, however little accuracy is asked for."""
_OF_A_MEAN_FIELD = 1e-4
"""Its tolerance."""


@dataclass(frozen=True, kw_only=True)
class Flow:
    """`n_scales` stored scales from `kappa_uv` to `kappa_ir`, which may lie in either order.

    With `kappa_nominal`, the scales after the first, and the constant of Gamma, are those of a flow
    that starts there. So a start that is raised for accuracy changes neither.
    """

    kappa_uv: NonNegative = 10.0
    kappa_nominal: Positive | None = None
    kappa_ir: NonNegative = 1e-10
    n_scales: Annotated[int, Field(ge=2, le=10**15)] = 101
    spacing: Literal["linear", "asinh", "log"] = "linear"

    def __post_init__(self) -> None:
        if abs(self.kappa_uv - self.kappa_ir) <= 1e-9 * max(self.kappa_uv, self.kappa_ir):
            raise ConfigError("flow.kappa_uv and flow.kappa_ir are equal; they must differ.")
        if self.spacing == "log" and not min(self.kappa_uv, self.kappa_ir):
            raise ConfigError("flow.spacing=log cannot reach kappa = 0. Set flow.kappa_ir above 0.")
        if self.kappa_nominal and not self.kappa_ir < self.kappa_nominal <= self.kappa_uv:
            raise ConfigError(
                "flow.kappa_nominal must lie between flow.kappa_ir and flow.kappa_uv of a flow "
                "that runs downward, or be null."
            )

    @property
    def nominal(self) -> float:
        return self.kappa_nominal or self.kappa_uv

    @property
    def reaches_zero(self) -> bool:
        """The usual last scale, 1e-10, stands for 0."""
        return self.kappa_ir <= 1e-10 * min(1.0, self.kappa_uv)

    @property
    def scales(self) -> np.ndarray:
        if self.spacing == "linear":
            scales = np.linspace(self.nominal, self.kappa_ir, self.n_scales)
        elif self.spacing == "log":
            scales = np.geomspace(self.nominal, self.kappa_ir, self.n_scales)
        else:
            scales = asinh_spaced(self.nominal, self.kappa_ir, self.n_scales)
        scales[0] = self.kappa_uv
        return scales


def asinh_spaced(first: float, last: float, count: int, knee: float = KNEE) -> np.ndarray:
    """Scales that are logarithmic above the `knee` and linear below."""
    scales = knee * np.sinh(np.linspace(np.arcsinh(first / knee), np.arcsinh(last / knee), count))
    scales[[0, -1]] = first, last
    return scales


def added_results(
    equation: Model,
    matter: Matter | None,
    mean_fields: Sequence[MeanField],
    wanted: TwoPoint | None,
) -> list[Quantity]:
    """Those that the equation does not declare itself."""
    if not (matter or mean_fields or wanted):
        return []
    own = equation.declarations()
    keys = [Observable(each.name, BY_SOURCE, tolerance=_OF_A_MEAN_FIELD) for each in mean_fields]
    thermal = matter.results(own[PRESSURE.name].dimension) if matter else []
    spectra = (
        two_point.declared(equation.two_point_modes(), equation.two_point_decays(), own)
        if wanted
        else []
    )
    return [*(each for each in keys if each.name not in own), *thermal, *spectra]


@dataclass(frozen=True, kw_only=True)
class Problem(Generic[E]):
    """Without a `test` sampler, the test fields are those that `sampler` holds out."""

    equation: E
    scheme_type: "Callable[[Problem], Discretisation]"
    kernel: Prior
    sampler: Sampler
    solver: Solver
    flow: Flow
    test: Sampler | None = None
    seed: int = 0
    references: tuple[str, ...] = ()
    tolerance: dict[str, float] = field(default_factory=dict)
    nearby: tuple["Problem[E]", ...] = ()
    """Problems at other parameters, which its grids must serve too."""
    matter: Matter | None = None
    """If its thermodynamics is wanted."""
    named_mean_fields: tuple[MeanField, ...] = ()
    """The keys of `stationary.by`."""
    two_point: TwoPoint | None = None
    """If its two-point functions are wanted."""

    @cached_property
    def scheme(self) -> Discretisation:
        return self.scheme_type(self)

    @cached_property
    def declared(self) -> Declarations:
        """The equation's, and then the results that a run derives from several flows."""
        own = self.equation.declarations()
        if not (
            added := added_results(
                self.equation, self.matter, self.named_mean_fields, self.two_point
            )
        ):
            return own
        return own.with_more(*added).with_units({KAPPA: own[KAPPA].unit})

    @property
    def sufficient_atol(self) -> float:
        """With this, and rtol a tenth of it, the integrator's error is within the tolerance."""
        return max(_ATOL_SHARE * min(self.tolerance.values()), _LEAST_ATOL)

    def variant(self, **changes: Any) -> "Problem[E]":
        """A related flow for an error estimate: only its end is stored, and it is integrated as
        accurately as the tolerances need."""
        atol = min(_LOOSEST_ATOL, self.sufficient_atol)
        plain: dict[str, Any] = {
            "solver": Lsoda(rtol=atol / 10, atol=atol),
            "flow": replace(self.flow, n_scales=2),
            "two_point": None,
        }
        return replace(self, **plain | changes)

    @property
    def constant(self) -> float:
        """What is added to the bare potential, so that the flow loses it by the nominal start."""
        first, nominal = self.flow.kappa_uv, self.flow.nominal
        return self.equation.free_loop(first, nominal) if first != nominal else 0.0

    def taught(self, lessons: Lessons) -> "Problem[E]":
        """The same problem, with less assumed of its equation. It is itself if nothing is new."""
        if not lessons.adds_to(self.equation.premises):
            return self
        equation = self.equation.taught(lessons)
        return replace(self, equation=equation, scheme_type=self.scheme.successor(equation))

    def to_the_limit(self) -> "Problem[E]":
        """The same flow down to kappa = 0, of which only the end is wanted."""
        if self.two_point:
            return replace(self, two_point=None).to_the_limit()
        flow = replace(self.flow, n_scales=2)
        if flow.kappa_ir > flow.kappa_uv:
            return replace(self, flow=flow)
        equation = self.equation.with_flow_ends(flow.nominal, 0.0)
        return replace(self, equation=equation, flow=replace(flow, kappa_ir=0.0, spacing="linear"))

    def description(self) -> dict[str, Any]:
        """The entries of `metrics.json` that say what is solved, and how."""
        name, parameters = self.equation.describe_model()
        plain = {k: v for k, v in parameters.items() if isinstance(v, bool | int | float | str)}
        found = {"model": {"name": name, "parameters": plain}, "method": self.equation.method_label}
        remark = f"{self.equation.model_remark} {self.solver.remark}".strip()
        return found | ({"remark": remark} if remark else {})

    def rng(
        self, purpose: Literal["collocation", "held_out", "test", "reference", "directions"]
    ) -> np.random.Generator:
        """One independent stream per purpose, so that changing one ensemble leaves the others."""
        return np.random.default_rng([self.seed, *purpose.encode()])
