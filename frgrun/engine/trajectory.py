"""What a flow leaves behind, and the recording of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from frgrun.solvers.ode import Ode

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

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
    ill_posed: bool = False
    """Whether the equation itself was at fault."""


class Recorder:
    """Enters the `wanted` scales, which are in the order of the flow, as it passes them."""

    def __init__(
        self, trajectory: Trajectory, ode: Ode, wanted: list[float], progress: Progress | None
    ) -> None:
        self._trajectory, self._ode, self._progress = trajectory, ode, progress
        self._wanted = [(kappa, ode.time(kappa)) for kappa in reversed(wanted)]
        self.origin = ode.time(wanted[0])
        self.span = ode.time(wanted[-1]) - self.origin

    def after_step(self, stepper: "OdeSolver") -> Iterator[tuple[float, np.ndarray]]:
        """Enter the scales inside the step one by one, from the integrator's own interpolant."""
        wanted, t = self._wanted, stepper.t
        self._trajectory.steps += 1
        self._trajectory.reached = self._ode.kappa(t)
        if self._progress:
            self._progress(self._trajectory.reached, (t - self.origin) / self.span)
        if (t - wanted[-1][1]) * self.span > 0:
            between = stepper.dense_output()
            while len(wanted) > 1 and (t - wanted[-1][1]) * self.span > 0:
                state = self._ode.state(between(wanted[-1][1]))
                yield self._enter(state), state

    def arrive(self, kappa: float, state: np.ndarray) -> list[float]:
        """The flow stands at `kappa` exactly. Returns the scales that this enters."""
        self._trajectory.reached, entered = kappa, []
        while self._wanted and (self._wanted[-1][0] - kappa) * self.span <= 0:
            entered.append(self._enter(state))
        return entered

    def _enter(self, state: np.ndarray) -> float:
        self._trajectory.states.append(state)
        self._trajectory.kappa.append(self._wanted.pop()[0])
        return self._trajectory.kappa[-1]
