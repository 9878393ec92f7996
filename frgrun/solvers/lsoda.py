"""LSODA, which switches between Adams and BDF methods as the flow turns stiff."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from frgrun.solvers.base import Integrator
from frgrun.solvers.ode import Ode

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_ORDER_INDEX = 13
"""The place of the last step's order in ODEPACK's integer work array."""
_CRAWL_STEPS, _RESTART_FACTOR = 100, 30
"""LSODA crawls if more than `_CRAWL_STEPS` steps of the present size remain. It is restarted with a
step `_RESTART_FACTOR` times as long, which fails its first test and so reveals the stiffness."""


@dataclass(frozen=True, kw_only=True)
class Lsoda(Integrator):
    """SciPy's LSODA, with the exact Jacobian, dense or banded."""

    def start(
        self, ode: Ode, t: float, state: np.ndarray, end: float, first_step: float | None = None
    ) -> "OdeSolver":
        tolerances = ode.tolerances(self.rtol, self.atol)
        return scipy.integrate.LSODA(
            ode.rate, t, state, end, first_step=first_step or ode.first_step(t, state, end),
            rtol=tolerances["rtol"] * ode.slack, atol=tolerances["atol"],
            max_step=ode.longest_step, jac=ode.jacobian, lband=ode.bandwidth, uband=ode.bandwidth,
        )  # fmt: skip

    def restart_if_crawling(self, stepper: "OdeSolver", ode: Ode) -> "OdeSolver":
        # Started on a very stiff flow, LSODA can miss its switch to BDF, and keep to one tiny
        # Adams step of low order.
        odepack, step = _odepack(stepper), stepper.step_size
        if odepack is None or stepper.njev or odepack.iwork[_ORDER_INDEX] > 2:
            return stepper
        if not 0 < _CRAWL_STEPS * step < abs(stepper.t_bound - stepper.t):
            return stepper
        self.release(stepper)
        return self.start(ode, stepper.t, stepper.y, stepper.t_bound, _RESTART_FACTOR * step)

    def release(self, stepper: "OdeSolver") -> None:
        # SciPy 1.17 never drops its last reference to the work array, so empty it.
        if (odepack := _odepack(stepper)) is not None:
            odepack.rwork.resize(0, refcheck=False)


def _odepack(stepper: "OdeSolver") -> Any:
    """The holder of LSODA's work arrays, or None. It is private to SciPy and may go away; flows are
    then only slower."""
    return getattr(getattr(stepper, "_lsoda_solver", None), "_integrator", None)
