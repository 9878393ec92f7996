"""Newton's method for fixed points, which are the zeros of a collocation system's rates."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from frgrun.parameters import Count, Real
from frgrun.solvers.base import Solver
from frgrun.solvers.collocation import Collocation

_NOISE = 1e-6
"""Steps below this part of the state that no longer shrink are round-off."""
_OVERSHOOT = 2.0
"""The second step may be this much longer than the first. It undoes what a small kink in the guess
did to the first, through high derivatives."""
_MOST_DAMPED_STEPS = 100
"""A flow's config may allow thousands of steps, which are meant for an integrator."""
_LEAST_DAMPING = 1e-3
"""The shortest part of a Newton step that is tried."""
_EXACT = 1e-13
"""Rates below this are 0. Along a marginal direction a step would only amplify their round-off."""
_SHIFT = 1e-6
"""This multiple of the identity is taken from the Jacobian in damped steps. A quantity that the
flow conserves then keeps the value that it has in the guess."""


@dataclass(frozen=True, kw_only=True)
class Newton(Solver):
    """`root` takes whole steps, which must soon shrink. So it finds the zero next to its guess, or
    none. `damped_root` reaches further."""

    max_steps: Count = 20
    follow_from: dict[str, Real] = field(default_factory=dict, hash=False)
    """The values of some parameters at which a user's guess holds."""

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
            if size > last_size * (_OVERSHOOT if count == 2 else 1):
                break
            last_size = size
        return None, count

    def damped_root(self, system: Collocation, state: np.ndarray) -> tuple[np.ndarray, bool]:
        """The last state reached, and whether it is a zero.

        A step is halved until the next one, with the same Jacobian, would be shorter. That is
        Deuflhard's natural monotonicity test, which does not depend on the scales of the rows.
        """
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
            for _ in range(min(self.max_steps, _MOST_DAMPED_STEPS)):
                residual, jacobian = system.linearised(1.0, state)
                if not np.isfinite(residual.sum() + jacobian.sum()):
                    break
                if np.abs(residual).max() < _EXACT:
                    return state, True
                factors = scipy.linalg.lu_factor(jacobian - _SHIFT * np.eye(len(state)))

                def correction(rates: np.ndarray, factors: Any = factors) -> np.ndarray:
                    return np.asarray(scipy.linalg.lu_solve(factors, rates, check_finite=False))

                step, share = correction(residual), 1.0
                size, scale = np.linalg.norm(step), np.linalg.norm(state)
                if size < self.atol + self.rtol * scale:
                    return state - step, True
                while (
                    not np.linalg.norm(correction(system.rates(1.0, state - share * step)))
                    < (1 - share / 2) * size
                ):
                    if size < _NOISE * scale or (share := share / 2) < _LEAST_DAMPING:
                        return state, bool(size < _NOISE * scale)
                state = state - share * step
        return state, False
