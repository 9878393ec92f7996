"""The flow loop: from jump to jump, recording scales on the way, and ending cleanly if it must."""

import math
import warnings
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Progress, Recorder, Trajectory
from frgrun.engine.watchdog import Stopped, Watchdog
from frgrun.solvers.base import Integrator, Projection, Solver
from frgrun.solvers.ode import Ode

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_RESTARTS, _PROGRESS = 3, 0.01
"""A fresh start often gets an integrator past a step at which it gave up. So many are tried in a
row; one that covers the second part of the whole flow ends the row."""
_UNSTICK_EVERY = 40
"""Steps. LSODA needs 20 before it may switch methods by itself."""
_SLIGHT = 3.0
"""A correction below this multiple of atol may act at the end of the step that passed its scale.
The delay costs less than the correction's size, and spares the integrator a restart."""
_ROUND_OFF = 1e-14


def integrate(
    surrogate: Surrogate,
    solver: Solver,
    state: np.ndarray,
    scales: np.ndarray,
    trajectory: Trajectory,
    *,
    probes: np.ndarray | None = None,
    projection: Projection | None = None,
    progress: Progress | None = None,
) -> None:
    """Carry `state` from the first of the `scales` to the last, recording these and the `probes`.

    A `projection` corrects the state at each later one of the `scales`, after it is recorded. A
    flow that cannot go on leaves the scale and the cause in `trajectory.failure`.
    """
    assert isinstance(solver, Integrator), "the scheme has checked that"
    equation = surrogate.equation
    jumps = {*equation.kinks(), *solver.switches(equation)}
    wanted = _along_flow(scales, {*scales, *(() if probes is None else probes)})
    corrections = dict.fromkeys(scales[1:].tolist(), projection) if projection else {}
    loop = _Loop(surrogate, solver, trajectory, corrections, wanted, progress)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", module="scipy")  # Its failures are diagnosed here.
            state = loop.arrive(wanted[0], state)
            for start, end in pairwise(_along_flow(scales, jumps)):
                state = loop.arrive(end, loop.advance(state, start, end))
            loop.check_defined(loop.recorder.origin + loop.recorder.span, state)
    except Stopped as stop:
        trajectory.failure = f"The flow stopped at kappa = {trajectory.reached:.6g}: {stop}"
        trajectory.at_pole, trajectory.ill_posed = stop.at_pole, stop.ill_posed


def _along_flow(scales: np.ndarray, others: set[float]) -> list[float]:
    """The first of the `scales`, the `others` that lie inside, and the last."""
    first, last = float(scales[0]), float(scales[-1])
    inside = (float(kappa) for kappa in others if min(first, last) < kappa < max(first, last))
    return [first, *sorted(inside, reverse=last < first), last]


class _Loop:
    _stepper: "OdeSolver"

    def __init__(
        self,
        surrogate: Surrogate,
        solver: Integrator,
        trajectory: Trajectory,
        corrections: dict[float, Projection],
        wanted: list[float],
        progress: Progress | None,
    ) -> None:
        self._ode, self._solver, self._trajectory = Ode(surrogate), solver, trajectory
        self.recorder = Recorder(trajectory, self._ode, wanted, progress)
        self._patience, self._corrections = surrogate.patience, corrections

    def advance(self, state: np.ndarray, start: float, end: float) -> np.ndarray:
        """Integrate over an interval with no jump inside."""
        t, t_end = self._ode.time(start), self._ode.time(end)
        self._ode.enter(start, end)
        attempts = 0
        while abs(t_end - t) > _ROUND_OFF * t:
            self.check_defined(before := t, state)
            self._ode.offset = None
            self._stepper = self._solver.start(self._ode, t, state, t_end)
            try:
                t, state, gave_up = self._run(t, state)
            finally:
                self._solver.release(self._stepper)
            progressed = abs(t - before) > _PROGRESS * abs(self.recorder.span)
            attempts = gave_up + (0 if progressed else attempts)
            if attempts > _RESTARTS or (t == before and attempts > 1):
                raise self._stop(t, state, "the integrator cannot take another step")
        return state

    def arrive(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """Record that the flow stands at `kappa`, and return the state to go on with."""
        for scale in self.recorder.arrive(kappa, state):
            state = self._corrections[scale](state) if scale in self._corrections else state
        return state

    def check_defined(self, t: float, state: np.ndarray) -> None:
        if not self._ode.is_defined(t, state):
            raise self._stop(t, state, "its rate is NaN or infinite")

    def _run(self, t: float, state: np.ndarray) -> tuple[float, np.ndarray, bool]:
        """Step to the end, or until a fresh integrator is needed; and tell if this one gave up."""
        stepper, most, steps = self._stepper, self._solver.max_steps, 0
        watchdog = Watchdog(t, self.recorder.span, self._patience, most)
        while stepper.status == "running":
            steps += 1
            if steps % _UNSTICK_EVERY == 0 and (fresh := self._solver.unstick(stepper, self._ode)):
                stepper = self._stepper = fresh
            stepper.step()
            # LSODA's error test passes a step that has overflowed to NaN.
            if stepper.status == "failed" or not math.isfinite(stepper.t + stepper.y.sum()):
                return t, state, True
            if restart := self._record(stepper):
                return *restart, False
            t, state = stepper.t, self._ode.state(stepper.y)
            if watchdog.stalled(steps, t):
                raise self._stop(t, state, "it has stalled, with ever smaller steps")
            if self._trajectory.steps >= most:
                raise self._stop(t, state, f"it has stalled, using up solver.max_steps = {most}")
        return stepper.t_bound, state, False

    def _record(self, stepper: "OdeSolver") -> tuple[float, np.ndarray] | None:
        """Enter the scales that a step has passed; return where to restart, if one demands it."""
        for kappa, state in self.recorder.after_step(stepper):
            if self._ode.fault(t := self._ode.time(kappa), state):
                raise self._stop(t, state, "")
            if kappa in self._corrections:
                change = self._corrections[kappa](state) - state
                if np.abs(change).max() > _SLIGHT * self._solver.atol:
                    return self._ode.time(kappa), state + change
                self._ode.offset = self._ode.state(change)
        return None

    def _stop(self, t: float, state: np.ndarray, symptom: str) -> Stopped:
        return Stopped(self._ode, t, state, symptom, at_start=t == self.recorder.origin)
