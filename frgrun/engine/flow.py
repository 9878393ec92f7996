"""Integration of the collocation ODE in the scale kappa, with restarts at its discontinuities.

The rate jumps at known scales, such as those where Litim's regulator lets go of a lattice mode. An
integrator assumes a smooth rate, so a fresh one starts at each jump. The loop takes the steps one
by one, in order to record scales on the way and to stop with a diagnosis at a pole or a stall.

A user's rate may have pulses. So its steps are bounded, and a fresh integrator starts at each of
its landmarks and gates too.

`state` is the ODE's vector of unknowns, `t` is its time variable (see `Ode`), and a `stepper` is
one of SciPy's integrators.
"""

import math
import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from frgrun.engine.gates import Gates
from frgrun.engine.trajectory import Recorder, Trajectory
from frgrun.engine.watchdog import Stopped, Watchdog
from frgrun.loops.point import Unforeseen
from frgrun.solvers.base import Integrator, Projection, Solver
from frgrun.solvers.collocation import System
from frgrun.solvers.lockstep import NotAsOneArray
from frgrun.solvers.ode import Ode

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_MAX_RESTARTS, _REAL_PROGRESS = 3, 0.01
"""A fresh start often gets an integrator past a step at which it gave up. `_MAX_RESTARTS` are tried
in a row. The count begins anew after one that covers the fraction `_REAL_PROGRESS` of the flow."""
_CRAWL_CHECK_STEPS = 40
"""Steps between two checks for a crawling integrator. LSODA needs 20 before it may switch methods
by itself."""
_SMALL_CORRECTION = 3.0
"""A correction below this multiple of atol may act at the end of the step that passed its scale.
The delay costs less than the correction's size, and spares the integrator a restart."""
_ROUND_OFF = 1e-14
"""An interval shorter than this fraction of t counts as done."""
_COURSE_STEPS, _COURSE_SHARE, _COURSE_TIME = 2, 0.03, 0.3
"""The course holds a state after the first number of steps, or after the second part of those so
far if that is more; and whenever t has changed by the third."""


def integrate(
    surrogate: System,
    solver: Solver,
    state: np.ndarray,
    scales: np.ndarray,
    trajectory: Trajectory,
    *,
    probes: np.ndarray | None = None,
    projection: Projection | None = None,
    until: Callable[[float, np.ndarray], bool] | None = None,
) -> None:
    """Carry `state` from the first of the `scales` to the last, and record it in `trajectory`.

    `probes` are further scales to record, for the error estimates. A `projection` corrects the
    state at each of the `scales` but the first, after it is recorded. A flow that cannot go on
    leaves the scale and the cause in `trajectory.failure`. So does one that is wanted only `until`
    something holds at a recorded scale.
    """
    assert isinstance(solver, Integrator), "the scheme has checked that"
    equation, first = surrogate.equation, state
    jumps = {*equation.kinks(), *solver.switches(equation), *surrogate.collocation.landmarks()}
    wanted = _along_flow(scales, {*scales, *(() if probes is None else probes)})
    corrections = dict.fromkeys(scales[1:].tolist(), projection) if projection else {}
    loop = _Loop(surrogate, solver, trajectory, corrections, wanted)
    loop.until = until
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", module="scipy")  # Its failures are diagnosed here.
            state = loop.arrive(wanted[0], state)
            for start, end in pairwise(_along_flow(scales, jumps)):
                state = loop.arrive(end, loop.advance(state, start, end))
            loop.check_defined(loop.recorder.origin + loop.recorder.span, state)
    except NotAsOneArray:
        anew = Trajectory(every_step=None if trajectory.every_step is None else [])
        vars(trajectory).update(vars(anew))
        options: dict[str, Any] = {"probes": probes, "projection": projection, "until": until}
        integrate(surrogate, solver, first, scales, trajectory, **options)
    except Stopped as stop:
        place = f"{equation.scale_name} = {trajectory.reached:.6g}"
        trajectory.failure = f"The flow stopped at {place}: {stop}"
        trajectory.at_pole, trajectory.ill_posed = stop.at_pole, stop.ill_posed
    except Unforeseen as error:
        trajectory.failure, trajectory.unforeseen = str(error), error.attribute


def _along_flow(scales: np.ndarray, others: set[float]) -> list[float]:
    """The first of the `scales`, the `others` that lie inside, and the last."""
    first, last = float(scales[0]), float(scales[-1])
    inside = (float(kappa) for kappa in others if min(first, last) < kappa < max(first, last))
    return [first, *sorted(inside, reverse=last < first), last]


class _Loop:
    """The stepping of one flow. `wanted` are the scales to record, in the order of the flow, and
    `corrections` gives the projection to apply at some of them."""

    until: Callable[[float, np.ndarray], bool] | None
    _stepper: "OdeSolver"
    _end: float
    """The time at which the present interval ends."""

    def __init__(
        self,
        surrogate: System,
        solver: Integrator,
        trajectory: Trajectory,
        corrections: dict[float, Projection],
        wanted: list[float],
    ) -> None:
        self._ode, self._solver, self._trajectory = Ode(surrogate), solver, trajectory
        self.recorder = Recorder(trajectory, self._ode, wanted)
        self._patience, self._corrections = surrogate.patience, corrections
        self._gates, self._keeps_course = Gates(self._ode), not surrogate.equation.is_vetted

    def advance(self, state: np.ndarray, start: float, end: float) -> np.ndarray:
        """Integrate over an interval with no jump inside."""
        t, t_end = self._ode.time(start), self._ode.time(end)
        self._ode.enter(start, end, self.recorder.span)
        attempts, stops, self._end = 0, [t_end], t_end
        while stops:
            if (stops[0] - t) * np.sign(self.recorder.span) <= _ROUND_OFF * t:
                stops.pop(0)
                continue
            self.check_defined(before := t, state)
            self._ode.offset = None
            self._gates.begin(t, state)
            self._stepper = self._solver.start(self._ode, t, state, stops[0])
            try:
                t, state, gave_up, sooner = self._run(t, state)
            finally:
                self._solver.release(self._stepper)
            stops[:0] = sooner
            progressed = abs(t - before) > _REAL_PROGRESS * abs(self.recorder.span)
            attempts = gave_up + (0 if progressed else attempts)
            if attempts > _MAX_RESTARTS or (t == before and attempts > 1):
                raise self._stop(t, state, "the integrator cannot take another step")
        self._keep(t, state)
        return state

    def arrive(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """Record that the flow stands at `kappa`, and return the state to go on with."""
        for scale in self.recorder.arrive(kappa, state):
            state = self._corrections[scale](state) if scale in self._corrections else state
        return state

    def check_defined(self, t: float, state: np.ndarray) -> None:
        if not self._ode.is_defined(t, state):
            raise self._stop(t, state, "its rate is NaN or infinite")

    def _run(self, t: float, state: np.ndarray) -> tuple[float, np.ndarray, bool, list[float]]:
        """Step to the end, or until a fresh integrator is needed.

        Returns the time and the state reached, whether the integrator gave up, and any times at
        which the next ones must stop.
        """
        stepper, limit, steps = self._stepper, self._solver.max_steps, 0
        watchdog = Watchdog(t, self.recorder.span, self._patience, limit)
        kept_steps, kept_time = 0, t
        self._keep(t, state)
        while stepper.status == "running":
            steps += 1
            if steps % _CRAWL_CHECK_STEPS == 0:
                stepper = self._stepper = self._solver.restart_if_crawling(stepper, self._ode)
            stepper.step()
            # LSODA's error test passes a step that has overflowed to NaN.
            if stepper.status == "failed" or not math.isfinite(stepper.t + stepper.y.sum()):
                return *(self._gates.hop(t, state, self._end) or (t, state)), True, []
            if stops := self._gates.passed(stepper):
                return t, state, False, stops
            if restart := self._record(stepper):
                return *restart, False, []
            t, state = stepper.t, self._ode.state(stepper.y)
            if self._trajectory.every_step is not None:
                self._trajectory.every_step.append((self._ode.kappa(t), state))
            is_due = steps - kept_steps >= max(_COURSE_STEPS, _COURSE_SHARE * steps)
            if is_due or abs(t - kept_time) > _COURSE_TIME:
                kept_steps, kept_time = steps, t
                self._keep(t, state)
            if watchdog.stalled(steps, t):
                if past := self._gates.hop(t, state, self._end):
                    return *past, False, []
                raise self._stop(t, state, "it has stalled, with ever smaller steps")
            if self._trajectory.steps >= limit:
                raise self._stop(t, state, f"it has stalled, using up solver.max_steps = {limit}")
        return stepper.t_bound, state, False, []

    def _keep(self, t: float, state: np.ndarray) -> None:
        if self._keeps_course:
            self._trajectory.course.append((self._ode.kappa(t), state))

    def _record(self, stepper: "OdeSolver") -> tuple[float, np.ndarray] | None:
        """Record and correct the scales that the last step passed.

        Returns the time and state to restart from if a correction is large, and else None.
        """
        for kappa, state in self.recorder.after_step(stepper):
            if self._ode.fault(t := self._ode.time(kappa), state):
                raise self._stop(t, state, "")
            if self.until and self.until(kappa, state):
                raise self._stop(t, state, "it is not wanted any further")
            if kappa in self._corrections:
                change = self._corrections[kappa](state) - state
                if np.abs(change).max() > _SMALL_CORRECTION * self._solver.atol:
                    return t, state + change
                self._ode.offset = self._ode.state(change)
        return None

    def _stop(self, t: float, state: np.ndarray, symptom: str) -> Stopped:
        self._keep(t, state)
        return Stopped(self._ode, t, state, symptom, at_start=t == self.recorder.origin)
