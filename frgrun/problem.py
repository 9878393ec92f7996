"""A complete problem: the pieces, the scales, and what to compare with."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from frgrun.equations import FlowEquation
from frgrun.equations.base import PotentialEquation, Theory
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.parameters import NonNegative, Positive
from frgrun.samplers import Sampler
from frgrun.solvers import Solver

_KNEE = 0.5
_PROBES, _PROBES_PER_E_FOLD = 49, 6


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
    def probes(self) -> np.ndarray:
        """The scales at which a run examines itself, whatever it stores."""
        first, last, knee, count = self.flow.kappa_uv, self.flow.kappa_ir, _KNEE, _PROBES
        if isinstance(self.equation, PotentialEquation):
            # A wide potential is soft, and does its flowing at small scales.
            knee = min(knee, 5 / np.ptp(self.equation.window()))
            count = max(count, round(_PROBES_PER_E_FOLD * np.arcsinh(first / knee)))
        return _asinh(first, last, count, knee)

    @property
    def constant(self) -> float:
        """What is added to the bare potential, so that the flow loses it by the nominal start."""
        if self.flow.kappa_nominal and isinstance(self.equation, Theory):
            return self.equation.free_loop(self.flow.kappa_uv, self.flow.kappa_nominal)
        return 0.0

    def rng(
        self, purpose: Literal["collocation", "held_out", "test", "reference"]
    ) -> np.random.Generator:
        """One independent stream per purpose, so that changing one ensemble leaves the others."""
        return np.random.default_rng([self.seed, *purpose.encode()])
