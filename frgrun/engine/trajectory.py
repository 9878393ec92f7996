"""The states of a flow at the scales that are stored.

These come from the integrator's dense output, its interpolant within a step. So storing more scales
does not shorten the steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from frgrun.numerics import position
from frgrun.solvers.ode import Ode

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver


@dataclass
class Trajectory:
    """The recorded scales `kappa`, in the order of the flow, and the ODE's state at each.

    The flow loop appends to it, so an interrupt loses nothing.
    """

    kappa: list[float] = field(default_factory=list)
    states: list[np.ndarray] = field(default_factory=list)
    reached: float | None = None
    """The scale of the latest step, which need not be a recorded one."""
    steps: int = 0
    failure: str | None = None
    """Why the flow stopped early, if it did."""
    at_pole: bool = False
    """Whether it stopped at or near a zero eigenvalue of Gamma^(2) + R."""
    ill_posed: bool = False
    """Whether the equation itself was at fault."""
    unforeseen: str | None = None
    """What the model has read, if it stopped because the scheme does not give that."""
    course: list[tuple[float, np.ndarray]] = field(default_factory=list)
    """For a user's rates: kappa and the state every few steps, on which they are checked."""
    every_step: list[tuple[float, np.ndarray]] | None = None
    """The same after each step, if a list is given for that."""


class Recorder:
    """Records the `wanted` scales, which are in the order of the flow, as the flow passes them.

    `origin` is the ODE's time t at the first scale, and `span` the signed change of t to the last.
    """

    def __init__(self, trajectory: Trajectory, ode: Ode, wanted: list[float]) -> None:
        self._trajectory, self._ode, self._position = trajectory, ode, position.of_new_flow()
        self._wanted = [(kappa, ode.time(kappa)) for kappa in reversed(wanted)]
        self.origin = ode.time(wanted[0])
        self.span = ode.time(wanted[-1]) - self.origin

    def after_step(self, stepper: "OdeSolver") -> Iterator[tuple[float, np.ndarray]]:
        """Record the scales inside the last step one by one, and yield each with its state."""
        wanted, t = self._wanted, stepper.t
        self._trajectory.steps += 1
        self._trajectory.reached = self._position.kappa = self._ode.kappa(t)
        self._position.done = (t - self.origin) / self.span
        if (t - wanted[-1][1]) * self.span > 0:
            interpolant = stepper.dense_output()
            while len(wanted) > 1 and (t - wanted[-1][1]) * self.span > 0:
                state = self._ode.state(interpolant(wanted[-1][1]))
                yield self._record(state), state

    def arrive(self, kappa: float, state: np.ndarray) -> list[float]:
        """Record `state` for all wanted scales up to `kappa`, where the flow stands; return
        them."""
        self._trajectory.reached, recorded = kappa, []
        while self._wanted and (self._wanted[-1][0] - kappa) * self.span <= 0:
            recorded.append(self._record(state))
        return recorded

    def _record(self, state: np.ndarray) -> float:
        self._trajectory.states.append(state)
        self._trajectory.kappa.append(self._wanted.pop()[0])
        return self._trajectory.kappa[-1]
