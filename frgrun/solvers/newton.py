"""Newton's method, for the zeros of a rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.integrate import OdeSolver

from frgrun.parameters import Count
from frgrun.solvers.base import Solver
from frgrun.solvers.ode import Ode

Linearised = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""state -> the residual and its Jacobian."""

_NOISE = 1e-6
"""Steps below this part of the state that no longer shrink are round-off."""


@dataclass(frozen=True, kw_only=True)
class Newton(Solver):
    """With full steps, which must shrink. So it finds the zero next to its guess, or none."""

    max_steps: Count = 20

    is_stationary: ClassVar[bool] = True

    def start(self, ode: Ode, t: float, state: np.ndarray, end: float) -> OdeSolver:
        raise NotImplementedError("Newton's method integrates nothing.")

    def root(self, linearised: Linearised, state: np.ndarray) -> tuple[np.ndarray | None, int]:
        """The zero, or None; and the count of steps."""
        before = np.inf
        for count in range(1, self.max_steps + 1):
            with np.errstate(all="ignore"):
                residual, jacobian = linearised(state)
            if not np.isfinite(residual.sum() + jacobian.sum()):
                break
            state = state - (step := np.linalg.solve(jacobian, residual))
            size, scale = np.abs(step).max(), np.abs(state).max()
            if size < self.atol + self.rtol * scale or before / 2 < size < _NOISE * scale:
                return state, count
            if size > before:
                break
            before = size
        return None, count
