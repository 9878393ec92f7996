"""The flow loop: from stop to stop, recording scales on the way, and ending cleanly if it must."""

import math
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import OdeSolver

from frgrun.solvers.base import Projection, Solver
from frgrun.solvers.ode import Ode
from frgrun.surrogates import Surrogate

Progress = Callable[[float, float], None]
"""Takes kappa and the fraction of the flow that is done."""


@dataclass
class Trajectory:
    """The scales reached, in order. The loop appends to it, so an interrupt loses nothing."""

    kappa: list[float] = field(default_factory=list)
    states: list[np.ndarray] = field(default_factory=list)
    reached: float | None = None
    steps: int = 0
    failure: str | None = None
    at_pole: bool = False


class _Stopped(Exception):
    """Carries the cause."""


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

    A `projection` corrects the state at each of the `scales`, after it is recorded. A flow that
    cannot go on leaves the scale and the cause in `trajectory.failure`.
    """
    first, last = scales[0], scales[-1]

    def along_flow(*kappas: np.ndarray) -> list[float]:
        merged = np.unique(np.concatenate([[last], *kappas]))
        merged = merged[((merged - first) * (merged - last) < 0) | (merged == last)]
        return list(map(float, merged if last > first else merged[::-1]))

    equation = surrogate.equation
    jumps = np.append(
        equation.regulator.jumps(equation.features.eigenvalues), solver.switches(equation)
    )
    wanted = along_flow(scales, scales if probes is None else probes)
    loop = _Loop(surrogate, solver, trajectory, first, wanted, progress)
    loop.record(first, state)
    stored, restarts = set(scales.tolist()), set(jumps.tolist())
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"), closing(loop):
            warnings.filterwarnings("ignore", module="scipy")  # Its failures are diagnosed here.
            start = first
            for end in along_flow(jumps, scales if projection else jumps):
                state = loop.advance(state, start, end)
                if projection and end in stored:
                    state = projection(state)
                if end in restarts:
                    loop.close()
                start = end
            loop.finish(state)
    except _Stopped as stop:
        trajectory.failure = f"The flow stopped at kappa = {trajectory.reached:.6g}: {stop}"


class _Loop:
    def __init__(
        self,
        surrogate: Surrogate,
        solver: Solver,
        trajectory: Trajectory,
        first: float,
        wanted: list[float],
        progress: Progress | None,
    ) -> None:
        self._ode, self._solver, self._trajectory = Ode(surrogate), solver, trajectory
        self._patience, self._progress = surrogate.patience, progress
        self._origin = self._ode.time(first)
        self._span = self._ode.time(wanted[-1]) - self._origin
        self._wanted = [(kappa, self._ode.time(kappa)) for kappa in reversed(wanted)]
        self._stepper: OdeSolver | None = None
        trajectory.reached = float(first)

    def record(self, kappa: float, state: np.ndarray) -> None:
        self._trajectory.states.append(state)
        self._trajectory.kappa.append(float(kappa))

    def advance(self, state: np.ndarray, start: float, end: float) -> np.ndarray:
        """Integrate over an interval with no jump inside."""
        t, t_end = self._ode.time(start), self._ode.time(end)
        self._ode.enter(start, end)
        attempts = 0
        while abs(t_end - t) > 1e-14 * t:
            before = t
            t, state = self._run(self._stepper_for(t, state, t_end), t, state)
            if t != t_end:
                # A fresh start often gets an integrator past a step at which it gave up.
                self.close()
                attempts += 1
                if attempts > 3 or (t == before and attempts > 1):
                    raise self._diagnosis(t, state, "the integrator cannot take another step")
        while self._wanted and (self._wanted[-1][0] - end) * self._span <= 0:
            self.record(self._wanted.pop()[0], state)
        self._trajectory.reached = end
        return state

    def close(self) -> None:
        """Drop the integrator and its history."""
        if self._stepper:
            self._solver.release(self._stepper)
        self._stepper, self._ode.offset = None, None

    def finish(self, state: np.ndarray) -> None:
        self.close()
        self._check_defined(self._origin + self._span, state)

    def _check_defined(self, t: float, state: np.ndarray) -> None:
        if not self._ode.is_defined(t, state):
            raise self._diagnosis(t, state, "its rate is NaN or infinite")

    def _stepper_for(self, t: float, state: np.ndarray, t_end: float) -> OdeSolver:
        if self._stepper and self._solver.extend(self._stepper, t_end):
            self._ode.offset = state - self._stepper.y
        else:
            self.close()
            self._check_defined(t, state)
            self._stepper = self._solver.start(self._ode, t, state, t_end)
        return self._stepper

    def _run(self, stepper: OdeSolver, t: float, state: np.ndarray) -> tuple[float, np.ndarray]:
        """Step until the end, or until the integrator gives up."""
        trajectory, wanted, span, ode = self._trajectory, self._wanted, self._span, self._ode
        steps, mark, last_gain = 0, t, 0.0
        while stepper.status == "running":
            if steps % 40 == 39 and (fresh := self._solver.unstick(stepper, ode)):
                stepper = self._stepper = fresh
            stepper.step()
            if stepper.status == "failed" or not math.isfinite(stepper.t):
                return t, state
            t, state, steps = stepper.t, ode.state(stepper.y), steps + 1
            trajectory.steps += 1
            trajectory.reached = ode.kappa(t)
            if (t - wanted[-1][1]) * span > 0:
                between = stepper.dense_output()
                while len(wanted) > 1 and (t - wanted[-1][1]) * span > 0:
                    kappa, t_wanted = wanted.pop()
                    self.record(kappa, ode.state(between(t_wanted)))
            if self._progress:
                self._progress(trajectory.reached, (t - self._origin) / span)
            if steps % self._patience == 0:
                gain = abs(t - mark) / min(abs(span), max(t, mark))
                if gain <= min(last_gain, 0.02 * self._patience / self._solver.max_steps):
                    raise self._diagnosis(t, state, "it has stalled, with ever smaller steps")
                mark, last_gain = t, gain
            if trajectory.steps >= self._solver.max_steps:
                cause = f"it has stalled, using up solver.max_steps = {trajectory.steps}"
                raise self._diagnosis(t, state, cause)
        return stepper.t_bound, state

    def _diagnosis(self, t: float, state: np.ndarray, symptom: str) -> _Stopped:
        smallest = self._ode.smallest_eigenvalue(t, state)
        pole = f"the smallest eigenvalue of Gamma^(2) + R is {smallest:.3g}"
        near = smallest <= 0 or smallest < 0.05 * min(1.0, self._ode.kappa(t) ** 2)
        self._trajectory.at_pole = near
        if t == self._origin and smallest <= 0:
            return _Stopped(f"it starts beyond a pole: {pole}, and must be positive.")
        return _Stopped(f"it has hit a pole, where {pole} ({symptom})." if near else f"{symptom}.")
