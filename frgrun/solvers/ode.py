"""The collocation ODE in the form that SciPy's integrators take, in a rescaled time t."""

import math
from typing import Any

import numpy as np

from frgrun.solvers.collocation import System

_UNDEFINED_RATE = 1e30
"""The size of the rate where F is undefined. It makes an integrator shorten its step, which NaN
does not. It varies from call to call, since a constant rate would pass any error test."""
_STIFF, _STABLE = 1e6, 1.0
"""With L the Jacobian's largest entry: LSODA cannot find its first step if L times the interval
exceeds `_STIFF`. It is then given the step `_STABLE` / L, at which an explicit method is stable."""
_FEWEST_STEPS = 40
"""For a whole flow whose steps are bounded, however short it is."""


def least_scale(power: float) -> float:
    """The kappa that stands for 0 in the rates, since a formula may be undefined at 0."""
    return float(1e-40 ** (1 / max(power, 0.2)))


class Ode:
    """d state / dt for t = asinh(kappa^p / knee).

    p is the equation's `power`, and the collocation system's `knee` is where t turns from linear to
    logarithmic. In t a flow over many decades is evenly paced, and its Jacobian does not vanish at
    kappa = 0. If it did, an integrator's stale Jacobian would hide errors from its Newton
    iteration.

    Between two jumps of the regulator kappa is held strictly inside, so that round-off at the ends
    cannot switch a mode on or off. `y` is the integrator's own vector: the state less `offset`.
    """

    def __init__(self, surrogate: System) -> None:
        self.surrogate, self._collocation = surrogate, surrogate.collocation
        self.bandwidth, self.slack = self._collocation.bandwidth, self._collocation.slack
        self._knee = self._collocation.knee
        self._power = surrogate.equation.power
        self.offset: np.ndarray | None = None
        """The state less the integrator's y. Through it a small correction needs no restart."""
        self._undefined_calls = 0
        self._low, self._high = -math.inf, math.inf
        self._last_jacobian: np.ndarray | None = None
        self.longest_step = math.inf
        """In t, on the present interval."""

    def enter(self, start: float, end: float, span: float = math.inf) -> None:
        """Begin an interval of kappa that has no jump inside, of a flow with this `span` in t."""
        e_folds = self.surrogate.equation.longest_step((start + end) / 2)
        if math.isfinite(e_folds):
            self.longest_step = min(self._power * e_folds, abs(span) / _FEWEST_STEPS)
        low, high = sorted((start, end))
        tiny = least_scale(self._power)
        self._low, self._high = max(low * (1 + 2e-15), tiny), max(high * (1 - 2e-15), tiny)

    def time(self, kappa: float) -> float:
        return math.asinh(kappa**self._power / self._knee)

    def kappa(self, t: float) -> float:
        kappa = (self._knee * math.sinh(t)) ** (1 / self._power) if t > 0 else 0.0
        return self._low if kappa < self._low else self._high if kappa > self._high else kappa

    def state(self, y: np.ndarray) -> np.ndarray:
        return y if self.offset is None else y + self.offset

    def is_defined(self, t: float, state: np.ndarray) -> bool:
        return bool(np.all(np.abs(self._collocation.rates(self.kappa(t), state)) < 1e150))

    def rate(self, t: float, y: np.ndarray) -> np.ndarray:
        kappa = self.kappa(t)
        rates = self._collocation.rates(kappa, self.state(y))
        if not math.isfinite(rates.dot(rates)):
            self._undefined_calls += 1
            return np.full(len(y), _UNDEFINED_RATE * (2 + math.sin(self._undefined_calls)))
        return self.surrogate.project(rates) * self.pace(t, kappa)

    def jacobian(self, t: float, y: np.ndarray) -> np.ndarray:
        """d rate / dy; or the last finite one, if a trial step has gone past a pole."""
        jacobian = self._collocation.jacobian(self.kappa(t), self.state(y))
        if math.isfinite(jacobian.sum()) or self._last_jacobian is None:
            self._last_jacobian = self.surrogate.project(jacobian)
            self._last_jacobian *= self.pace(t, self.kappa(t))
        return self._last_jacobian

    def tolerances(self, rtol: float, atol: float) -> dict[str, Any]:
        """The integrator's `rtol` and `atol`: the solver's, adapted to the collocation system."""
        floor, size = self._collocation.tolerance_floor(self._low), self._collocation.size
        relative = max(rtol, floor * self._collocation.has_relative_size)
        return {"rtol": relative, "atol": max(atol, floor) * self.slack * size}

    def first_step(self, t: float, state: np.ndarray, end: float) -> float | None:
        """A first step that an explicit method can take, or None to leave it to the integrator."""
        if not self._collocation.starts_stiff:
            return None
        fastest = float(np.abs(self.jacobian(t, state)).max())
        return _STABLE / fastest if fastest * abs(end - t) > _STIFF else None

    def smallest_eigenvalue(self, t: float, state: np.ndarray) -> float:
        return float(self._collocation.smallest_eigenvalues(self.kappa(t), state).min())

    def gates(self, t: float, state: np.ndarray) -> np.ndarray:
        return self._collocation.gates(self.kappa(t), state)

    def fault(self, t: float, state: np.ndarray) -> str | None:
        return self._collocation.fault(self.kappa(t), state)

    def pace(self, t: float, kappa: float) -> float:
        """d kappa / dt."""
        return self._knee * math.cosh(t) * kappa ** (1 - self._power) / self._power
