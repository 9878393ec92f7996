"""The steps of `solver=least_squares`: BDF2, with each step fitted by Gauss-Newton.

The backward differentiation formula of second order, for the state y, its rate f and a step h, is

    y_new - base = (2 h / 3) f(y_new),    base = (4 y - y_previous) / 3

and the first step is backward Euler's. There are more collocation fields than unknowns, so the
formula's weighted residual at the fields is minimised, with a penalty on the weights' change.
"""

import math

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from frgrun.solvers.ode import Ode

_SHIFT = 0.02
"""Steps are even in ln(t + this). It is about the mass squared that a ring's softest mode keeps."""
_WEIGHT_POWER, _LEAST_WEIGHT = 0.15, 0.2
"""A field's weight in the fit is (1 + stiffness^2)^-`_WEIGHT_POWER`, and at least `_LEAST_WEIGHT`.
Both were found by trial: the stiffest fields must not rule the fit, and none may drop out of it."""
_HALVINGS, _AS_PROMISED = 8, 1.15
"""A Gauss-Newton step is halved at most `_HALVINGS` times. The fit ends once the squared residual
is below `_AS_PROMISED` times what the linearised problem predicted."""


class ResidualSteps(OdeSolver):
    """A SciPy integrator with fixed steps.

    `_values`, (field, state), turns a state into Gamma less its prior mean. `_mass` is the
    state of the mass term, the sum of phi^2 / 2 over the sites. `step`, `damping` and `iterations`
    are the keys of `solver=least_squares`.
    """

    t: float
    y: np.ndarray

    def __init__(
        self,
        ode: Ode,
        t: float,
        state: np.ndarray,
        end: float,
        *,
        step: float,
        damping: float,
        iterations: int,
    ) -> None:
        super().__init__(ode.rate, t, state, end, vectorized=False)
        self._iterations, self._ode, self._collocation = iterations, ode, ode.surrogate.collocation
        span = math.log((end + _SHIFT) / (t + _SHIFT))
        self._remaining = math.ceil(abs(span) / step)
        self._h = span / self._remaining
        self._previous: np.ndarray | None = None
        identity = np.eye(len(state))
        self._values = self._collocation.remainder(identity)
        self._penalty = math.sqrt(damping) * ode.surrogate.weights(identity)
        self._mass = ode.surrogate.project(np.sum(ode.surrogate.fields**2, axis=1) / 2)

    def _step_impl(self) -> tuple[bool, str | None]:
        self._remaining -= 1
        t = (self.t + _SHIFT) * math.exp(self._h) - _SHIFT if self._remaining else self.t_bound
        base, guess, h = self.y, self.y, self._h
        if self._previous is not None:
            base, h = (4 * self.y - self._previous) / 3, 2 * h / 3
            guess = 2 * self.y - self._previous
        # Adding the mass that the regulator gives up keeps the last state clear of the pole.
        lost = math.sinh(self.t) - math.sinh(t)
        for share in (0.0, 0.25, 0.5, 0.75, 1.0, 2.0):
            start = (1 - min(share, 1)) * guess + min(share, 1) * self.y + share * lost * self._mass
            if self._ode.is_defined(t, start):
                state = self._minimise(t, start, base, h * (t + _SHIFT))
                self._previous, self.y, self.t = self.y, state, t
                return True, None
        return False, "no state on this side of the pole"

    def _minimise(self, t: float, state: np.ndarray, base: np.ndarray, h: float) -> np.ndarray:
        """From the guess `state`, fit y - base = h dy/dt at the time `t` by Gauss-Newton."""
        kappa = self._ode.kappa(t)
        h *= self._ode.pace(t, kappa)
        slopes = h * self._collocation.jacobian(kappa, state)
        # Where the flow is stiff, a small error in the state makes a large residual.
        stiffness = np.linalg.norm(slopes, axis=1) / np.linalg.norm(self._values, axis=1)
        weight = np.maximum((1 + stiffness**2) ** -_WEIGHT_POWER, _LEAST_WEIGHT)

        def residual(at: np.ndarray) -> np.ndarray:
            misfit = self._values @ (at - base) - h * self._collocation.rates(kappa, at)
            return np.concatenate([weight * misfit, self._penalty @ (at - base)])

        current = residual(state)
        for iteration in range(self._iterations):
            if iteration:
                slopes = h * self._collocation.jacobian(kappa, state)
            matrix = np.vstack([weight[:, None] * (self._values - slopes), self._penalty])
            matrix /= (scale := np.linalg.norm(matrix, axis=0))
            step = -np.linalg.solve(matrix.T @ matrix, current @ matrix) / scale
            promised = current + matrix @ (step * scale)
            for _ in range(_HALVINGS):
                trial = residual(state + step)
                if trial @ trial < current @ current:  # NaN, past a pole, fails this too.
                    break
                step /= 2
            else:
                break
            state, current = state + step, trial
            if current @ current < _AS_PROMISED * promised @ promised:
                break
        return state

    def _dense_output_impl(self) -> DenseOutput:
        return _LinearInterpolant(self.t_old, self.t, self._previous, self.y)


class _LinearInterpolant(DenseOutput):
    """The state within a step. It is linear in kappa^2, as the regulator is, and so stays clear of
    the pole."""

    def __init__(self, t_old: float, t: float, old: np.ndarray | None, new: np.ndarray) -> None:
        super().__init__(t_old, t)
        self._old, self._new = old, new

    def _call_impl(self, t: np.ndarray) -> np.ndarray:
        share = (np.sinh(t) - np.sinh(self.t_old)) / (np.sinh(self.t) - np.sinh(self.t_old))
        return (1 - share) * self._old + share * self._new
