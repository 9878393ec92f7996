"""Implicit steps that minimise the equation's residual, for deep wells on non-constant fields.

Projecting the rate, as the collocation ODE does, lets the surrogate's Hessian drift into a pole
once the true one is nearly singular. The residual of an implicit step diverges at a pole, so its
minimum keeps Gamma^(2) + R positive at every collocation field.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from frgrun.equations import Model, WetterichLatticeFields
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.parameters import Count, NonNegative, Positive
from frgrun.solvers.lsoda import Lsoda
from frgrun.solvers.ode import Ode

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_MARGIN = 1.3
"""The switch comes at this multiple of the scale at which the potential turns flat."""


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Lsoda):
    """LSODA down to the scale `below`, then BDF2 steps fitted by Gauss-Newton.

    BDF2 is the backward differentiation formula of second order. By default the solver switches
    only in deep wells, just before the potential turns flat. `step` is in ln kappa^2, `damping`
    penalises the change of the weights within a step, and `iterations` bounds each step's fit.
    """

    below: NonNegative | None = None
    step: Positive = 0.28
    damping: Positive = 2e-3
    iterations: Count = 8

    def check(self, equation: Model, kernel: Prior) -> None:
        if not isinstance(equation, WetterichLatticeFields):
            raise ConfigError(
                "solver: least_squares serves equation=wetterich_lattice_fields. "
                "Use solver=lsoda or radau here."
            )

    def idle_keys(self, equation: Model) -> dict[str, str]:
        if any(self.switches(equation)):
            return {}
        why = "the flow takes no least-squares steps outside deep wells, unless solver.below is set"
        return dict.fromkeys(["solver.step", "solver.damping", "solver.iterations"], why)

    def switches(self, equation: Model) -> list[float]:
        assert isinstance(equation, WetterichLatticeFields)
        if self.below is not None:
            return [self.below]
        return [_MARGIN * math.sqrt(equation.bare.instability)] if equation.has_soft_mode else []

    def start(
        self, ode: Ode, t: float, state: np.ndarray, end: float, first_step: float | None = None
    ) -> "OdeSolver":
        if any(end < t <= ode.time(kappa) for kappa in self.switches(ode.surrogate.equation)):
            from frgrun.solvers.residual_steps import ResidualSteps  # It loads SciPy's integrators.

            return ResidualSteps(
                ode, t, state, end, step=self.step, damping=self.damping, iterations=self.iterations
            )
        return super().start(ode, t, state, end, first_step)
