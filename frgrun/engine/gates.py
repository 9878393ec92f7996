"""Finding the switches that a step has passed, where only the solution says when they act.

A gate is a number that changes its sign at such a switch, as g - 0.3 does in where(g > 0.3, ...).
A step that passes one may have passed a whole pulse. It is thrown away, and the integrator is sent
to the switch.
"""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from frgrun.solvers.ode import Ode

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_MOST = 100
"""Switches for each gate. A rate that holds a coupling at its threshold would switch for ever."""
_HOP = 1e-11
"""The part of t by which Euler's step passes a switch."""


class Gates:
    """Those of one flow."""

    def __init__(self, ode: Ode) -> None:
        self._ode, self._counts = ode, np.zeros(1, int)
        self._sides: np.ndarray | None = None
        """The sign of each gate so far."""
        self._is_due: np.ndarray = np.zeros(1, bool)
        """Whether the flow has been sent to its switch. It may have stopped just short of it."""

    def begin(self, t: float, state: np.ndarray) -> None:
        """For a fresh integrator."""
        if self._sides is None:
            self._sides = np.sign(self._ode.gates(t, state))

    def passed(self, stepper: "OdeSolver") -> list[float]:
        """The times at which to stop instead of taking the last step: the first switch in it, and
        before that the middle of the way, which may lie in a pulse that has just begun."""
        if (before := self._sides) is None or not len(before):
            return []
        sides = np.sign(self._ode.gates(stepper.t, self._ode.state(stepper.y)))
        flipped = sides * before < 0
        is_new = flipped & ~self._is_due & (self._counts < _MOST)
        if shares := self._places(stepper, np.flatnonzero(is_new).tolist()):
            first, step = min(shares.values()), stepper.t - stepper.t_old
            is_first = np.array([shares.get(k) == first for k in range(len(sides))])
            self._counts, self._is_due = self._counts + is_first, self._is_due | is_first
            return [stepper.t_old + part * first * step for part in (0.5, 1.0)]
        self._sides, self._is_due = (
            np.where(np.abs(sides) > 0, sides, before),
            self._is_due & ~flipped,
        )
        return []

    def hop(self, t: float, state: np.ndarray, end: float) -> tuple[float, np.ndarray] | None:
        """For an integrator that is stuck: the time and the state just past a switch, if it stands
        at one. A rate's jump can be too high for any step that round-off allows."""
        if self._sides is None or not len(self._sides):
            return None
        step = _HOP * t * np.sign(end - t)
        ahead = state + step * self._ode.rate(t, state)
        crossed = (self._counts < _MOST) & (self._ode.gates(t + step, ahead) * self._sides < 0)
        if not crossed.any() or abs(step) >= abs(end - t):
            return None
        self._sides, self._is_due = (
            np.where(crossed, -self._sides, self._sides),
            self._is_due & ~crossed,
        )
        self._counts = self._counts + crossed
        return t + step, ahead

    def _places(self, stepper: "OdeSolver", gates: list[int]) -> dict[int, float]:
        """The part of the last step at which each of these changes its sign."""
        if not gates:
            return {}
        states = stepper.dense_output()

        def gate(share: float, k: int) -> float:
            t = stepper.t_old + share * (stepper.t - stepper.t_old)
            return float(np.nan_to_num(self._ode.gates(t, self._ode.state(states(t)))[k]))

        return {
            k: scipy.optimize.brentq(gate, 0.0, 1.0, (k,), disp=False)
            for k in gates
            if gate(0.0, k) * gate(1.0, k) < 0
        }
