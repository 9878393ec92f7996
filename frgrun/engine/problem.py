"""A complete problem: the pieces, the scales, and what to compare with."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import Field

from frgrun.engine import surrogates
from frgrun.equations import FlowEquation
from frgrun.equations.on_line import OnLine
from frgrun.equations.theory import Theory
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.parameters import NonNegative, Positive
from frgrun.samplers import Sampler
from frgrun.solvers import Solver

_KNEE, _USUAL_WINDOW = 0.5, 10.0
"""Below this scale a flow with couplings of order one, and a window this wide, is nearly done."""
_E_FOLDS = 8
"""A shorter flow gets as many probes as one of this length."""
_ATOL_SHARE, _LEAST_ATOL = 1e-3, 1e-12
"""U'' divides the integrator's error by the spacing squared, which is about this share."""
_COSTLY_PROBES = 17
"""On general fields, each probe inverts a Hessian for every field."""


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
    spacing: Literal["linear", "asinh"] = "linear"

    def __post_init__(self) -> None:
        if abs(self.kappa_uv - self.kappa_ir) <= 1e-9 * max(self.kappa_uv, self.kappa_ir):
            raise ConfigError("flow.kappa_uv and flow.kappa_ir are equal; they must differ.")
        if self.kappa_nominal and not self.kappa_ir < self.kappa_nominal <= self.kappa_uv:
            raise ConfigError(
                "flow.kappa_nominal must lie between flow.kappa_ir and flow.kappa_uv, or be null."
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
        else:
            scales = _asinh(self.nominal, self.kappa_ir, self.n_scales, _KNEE)
        scales[0] = self.kappa_uv
        return scales


def _asinh(first: float, last: float, count: int, knee: float) -> np.ndarray:
    """Logarithmic above the `knee` and linear below."""
    scales = knee * np.sinh(np.linspace(np.arcsinh(first / knee), np.arcsinh(last / knee), count))
    scales[[0, -1]] = first, last
    return scales


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Without a `test` sampler, the test fields are those that `sampler` holds out."""

    equation: FlowEquation
    kernel: Prior
    sampler: Sampler
    solver: Solver
    flow: Flow
    test: Sampler | None = None
    seed: int = 0
    references: tuple[str, ...] = ()
    tolerance: dict[str, float] = field(default_factory=dict)

    @cached_property
    def form(self) -> type[surrogates.Surrogate]:
        return surrogates.form(self.equation, self.kernel)

    @property
    def finds_grid(self) -> bool:
        """Whether its fields are nodes that frgrun moves and adds to until the results settle."""
        return self.equation.is_stationary or (self.form.on_line and self.kernel.line_reach > 0)

    @property
    def line_equation(self) -> OnLine:
        """The equation of a problem whose form is `on_line`."""
        return cast(OnLine, self.equation)

    @property
    def sufficient_atol(self) -> float:
        """With this, and rtol a tenth of it, the integrator's error is within the tolerance."""
        return max(_ATOL_SHARE * min(self.tolerance.values()), _LEAST_ATOL)

    @property
    def loose(self) -> bool:
        return max(self.solver.atol, 10 * self.solver.rtol) > 1.001 * self.sufficient_atol

    def cramped(self, drop: float | None = None) -> bool:
        """Whether the sampler's window cuts into the fields that matter."""
        return self.form.on_line and self.sampler.cuts(self.line_equation.window(drop))

    @cached_property
    def probes(self) -> np.ndarray:
        """The scales at which a run examines itself, whatever it stores."""
        first, last = self.flow.kappa_uv, self.flow.kappa_ir
        if not (density := self.form.probes_per_e_fold):
            return _asinh(first, last, _COSTLY_PROBES, _KNEE)
        # A wide potential is soft, and does its flowing at small scales.
        knee = _KNEE * min(1.0, _USUAL_WINDOW / np.ptp(cast(Theory, self.equation).window()))
        count = max(_E_FOLDS * density + 1, round(density * np.arcsinh(first / knee)))
        return _asinh(first, last, count, knee)

    @property
    def constant(self) -> float:
        """What is added to the bare potential, so that the flow loses it by the nominal start."""
        first, nominal = self.flow.kappa_uv, self.flow.nominal
        return self.equation.free_loop(first, nominal) if first != nominal else 0.0

    def to_the_limit(self) -> "Problem":
        """The same flow down to kappa = 0, of which only the end is wanted."""
        flow = replace(self.flow, n_scales=2)
        if flow.kappa_ir > flow.kappa_uv:
            return replace(self, flow=flow)
        equation = self.equation.with_flow_ends(flow.nominal, 0.0)
        return replace(self, equation=equation, flow=replace(flow, kappa_ir=0.0))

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
