"""Detection of a stalled integration, and the diagnosis of a flow that had to stop.

Near a pole, where Gamma^(2) + R has a zero eigenvalue, an adaptive integrator does not fail. It
takes ever smaller steps, so the flow has to be stopped from outside.
"""

import numpy as np

from frgrun.solvers.ode import Ode

_HOPELESS = 0.02
"""A flow is stalled if, at its pace, all allowed steps would cover less than this part of it."""
_STUCK_STEPS, _STUCK = 150, 1e-13
"""It has also stalled if so many steps change t by less than this part, which is round-off."""
_NEAR_POLE = 0.05
"""An eigenvalue of Gamma^(2) + R below this part of min(1, kappa^2) counts as a pole."""


class Stopped(Exception):
    """A flow cannot go on. The message is the cause if one is found, and else the `symptom`.

    `at_pole` and `ill_posed` are as in `Trajectory`.
    """

    def __init__(self, ode: Ode, t: float, state: np.ndarray, symptom: str, at_start: bool) -> None:
        smallest = ode.smallest_eigenvalue(t, state)
        self.at_pole = smallest <= 0 or smallest < _NEAR_POLE * min(1.0, ode.kappa(t) ** 2)
        pole = f"the smallest eigenvalue of Gamma^(2) + R is {smallest:.3g}"
        collocation, kappa = ode.surrogate.collocation, ode.kappa(t)
        fault = ode.fault(t, state) if at_start else collocation.cause_of_stall(kappa, state)
        self.ill_posed = bool(fault)
        if fault:
            symptom = fault
        elif at_start and smallest <= 0:
            symptom = f"it starts beyond a pole: {pole}, and must be positive"
        elif self.at_pole:
            symptom = f"it has hit a pole, where {pole} ({symptom})"
        super().__init__(f"{symptom}.{collocation.whereabouts(kappa, state)}")


class Watchdog:
    """Measures an integrator's gain, the part of the flow it covered, every `patience` steps.

    The flow has stalled if the gain is hopelessly small and no larger than the one before: after a
    mere transient it would grow again. `t` is the starting time, and `span` the flow's length in t.
    """

    def __init__(self, t: float, span: float, patience: int, max_steps: int) -> None:
        self._last_t, self._span, self._patience = t, abs(span), patience
        self._recent_t = t
        self._least_gain, self._last_gain = _HOPELESS * patience / max_steps, 0.0

    def stalled(self, steps: int, t: float) -> bool:
        if steps % _STUCK_STEPS == 0:
            if abs(t - self._recent_t) <= _STUCK * t:
                return True
            self._recent_t = t
        if steps % self._patience:
            return False
        # Near t = 0 a flow is paced in ln t.
        gain = abs(t - self._last_t) / min(self._span, max(t, self._last_t))
        hopeless = gain <= min(self._last_gain, self._least_gain)
        self._last_t, self._last_gain = t, gain
        return hopeless
