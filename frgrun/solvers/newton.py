"""Newton's method for fixed points, which are the zeros of a collocation system's rates."""

from dataclasses import dataclass

import numpy as np

from frgrun.parameters import Count
from frgrun.solvers.base import Solver
from frgrun.solvers.collocation import Collocation

_NOISE = 1e-6
"""Steps below this part of the state that no longer shrink are round-off."""


@dataclass(frozen=True, kw_only=True)
class Newton(Solver):
    """Undamped Newton steps, which must shrink. So it finds the zero next to its guess, or none."""

    max_steps: Count = 20

    def root(self, system: Collocation, state: np.ndarray) -> tuple[np.ndarray | None, int]:
        """The zero of the rates near the guess `state`, or None; and the number of steps taken.

        A fixed-point equation is dimensionless, so its rates are taken at kappa = 1.
        """
        last_size = np.inf
        for count in range(1, self.max_steps + 1):
            with np.errstate(all="ignore"):
                residual, jacobian = system.linearised(1.0, state)
            if not np.isfinite(residual.sum() + jacobian.sum()):
                break
            state = state - (step := np.linalg.solve(jacobian, residual))
            size, scale = np.abs(step).max(), np.abs(state).max()
            if size < self.atol + self.rtol * scale or last_size / 2 < size < _NOISE * scale:
                return state, count
            if size > last_size:
                break
            last_size = size
        return None, count
