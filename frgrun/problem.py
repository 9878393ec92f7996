"""A complete problem: the pieces, the scales, and what to compare with."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from frgrun.equations import FlowEquation
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.parameters import NonNegative
from frgrun.samplers import Sampler
from frgrun.solvers import Solver

_KNEE = 0.5


@dataclass(frozen=True, kw_only=True)
class Flow:
    """`n_scales` stored scales from `kappa_uv` to `kappa_ir`, which may lie in either order."""

    kappa_uv: NonNegative = 10.0
    kappa_ir: NonNegative = 1e-10
    n_scales: Annotated[int, Field(ge=2, le=10**15)] = 101
    spacing: Literal["linear", "asinh"] = "linear"

    def __post_init__(self) -> None:
        if abs(self.kappa_uv - self.kappa_ir) <= 1e-9 * max(self.kappa_uv, self.kappa_ir):
            raise ConfigError("flow.kappa_uv and flow.kappa_ir are equal; they must differ.")

    @property
    def scales(self) -> np.ndarray:
        if self.spacing == "linear":
            return np.linspace(self.kappa_uv, self.kappa_ir, self.n_scales)
        return self._asinh(self.n_scales)

    @property
    def probes(self) -> np.ndarray:
        """The scales at which a run examines itself, whatever it stores."""
        return self._asinh(49)

    def _asinh(self, count: int) -> np.ndarray:
        """Logarithmic at large kappa and linear at small."""
        ends = np.array([self.kappa_uv, self.kappa_ir], dtype=float)
        first, last = np.arcsinh(ends / _KNEE)
        scales = _KNEE * np.sinh(np.linspace(first, last, count))
        scales[[0, -1]] = ends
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

    def rng(
        self, purpose: Literal["collocation", "held_out", "test", "reference"]
    ) -> np.random.Generator:
        """One independent stream per purpose, so that changing one ensemble leaves the others."""
        return np.random.default_rng([self.seed, *purpose.encode()])
