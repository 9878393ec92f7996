"""Telling a flow that is slow from one that will never end, and saying why it stopped."""

import numpy as np

from frgrun.solvers.ode import Ode

_HOPELESS = 0.02
"""A flow is stalled if, at its pace, all allowed steps would cover less than this part of it."""
_NEAR_POLE = 0.05
"""An eigenvalue below this part of kappa^2, or of 1, counts as a pole."""


class Stopped(Exception):
    """A flow cannot go on. It carries the cause."""

    def __init__(self, ode: Ode, t: float, state: np.ndarray, symptom: str, at_start: bool) -> None:
        smallest = ode.smallest_eigenvalue(t, state)
        self.at_pole = smallest <= 0 or smallest < _NEAR_POLE * min(1.0, ode.kappa(t) ** 2)
        pole = f"the smallest eigenvalue of Gamma^(2) + R is {smallest:.3g}"
        self.ill_posed = bool(fault := ode.fault(t, state))
        if fault:
            symptom = fault
        elif at_start and smallest <= 0:
            symptom = f"it starts beyond a pole: {pole}, and must be positive"
        elif self.at_pole:
            symptom = f"it has hit a pole, where {pole} ({symptom})"
        super().__init__(f"{symptom}.")


class Watchdog:
    """Looks at one integrator's gain every `patience` steps. A transient speeds up again."""

    def __init__(self, t: float, span: float, patience: int, max_steps: int) -> None:
        self._mark, self._span, self._patience = t, abs(span), patience
        self._least, self._last_gain = _HOPELESS * patience / max_steps, 0.0

    def stalled(self, steps: int, t: float) -> bool:
        if steps % self._patience:
            return False
        # Near t = 0 a flow is paced in ln t.
        gain = abs(t - self._mark) / min(self._span, max(t, self._mark))
        hopeless = gain <= min(self._last_gain, self._least)
        self._mark, self._last_gain = t, gain
        return hopeless
