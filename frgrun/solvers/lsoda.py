"""LSODA, which switches between Adams and BDF methods as the flow turns stiff."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA, OdeSolver

from frgrun.solvers.base import Solver
from frgrun.solvers.ode import Ode


@dataclass(frozen=True, kw_only=True)
class Lsoda(Solver):
    """With the exact Jacobian, dense or banded."""

    def start(
        self, ode: Ode, t: float, state: np.ndarray, end: float, first_step: float | None = None
    ) -> OdeSolver:
        return LSODA(
            ode.rate, t, state, end, first_step=first_step,
            rtol=self.rtol * ode.slack, atol=self.atol * ode.slack,
            jac=ode.jacobian, lband=ode.bandwidth, uband=ode.bandwidth,
        )  # fmt: skip

    def extend(self, stepper: OdeSolver, end: float) -> bool:
        if (work := _work_array(stepper)) is None:
            return False
        work[0] = stepper.t_bound = end  # ODEPACK's TCRIT, past which it does not step.
        stepper.status = "running"
        return True

    def unstick(self, stepper: OdeSolver, ode: Ode) -> OdeSolver | None:
        # Started on a very stiff flow, LSODA can miss its switch to BDF and keep one tiny step.
        if _work_array(stepper) is None or stepper.njev or not stepper.step_size:
            return None
        if abs(stepper.t_bound - stepper.t) < 1e4 * stepper.step_size:
            return None
        self.release(stepper)
        return self.start(ode, stepper.t, stepper.y, stepper.t_bound, 30 * stepper.step_size)

    def release(self, stepper: OdeSolver) -> None:
        # SciPy 1.17 never drops its last reference to the work array, so empty it.
        if (work := _work_array(stepper)) is not None:
            work.resize(0, refcheck=False)


def _work_array(stepper: OdeSolver) -> np.ndarray | None:
    """It is private to SciPy. Without it flows are slower, and give the same result."""
    try:
        return stepper._lsoda_solver._integrator.rwork
    except AttributeError:
        return None
