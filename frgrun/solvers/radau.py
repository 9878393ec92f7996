"""Methods that are implicit throughout: Radau IIA of order 5, and backward differences."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import scipy

from frgrun.solvers.base import Integrator
from frgrun.solvers.ode import Ode

_STALE = 0.7
"""A Jacobian is renewed once t has changed by this much, or by this part of itself below 1."""


@cache
def _with_fresh_jacobians() -> Any:
    """SciPy's BDF renews its Jacobian only if its iteration fails. One that has become far too
    large makes the corrections small instead, and so lets noise through."""

    class Fresh(scipy.integrate.BDF):
        renewed_at = np.inf

        def step(self) -> Any:
            if abs(self.t - self.renewed_at) > _STALE * min(1.0, self.t):
                self.J, self.LU, self.renewed_at = self.jac(self.t, self.y), None, self.t
            return super().step()

    return Fresh


def _with_band_storage(stepper: Any, ode: Ode) -> Any:
    """SciPy's BDF knows only dense and sparse matrices. It only ever solves with I - c J, which
    LAPACK does several times faster on the bands."""
    width, lapack = ode.bandwidth or 0, scipy.linalg.lapack

    def jacobian(t: float, state: np.ndarray) -> np.ndarray:
        return np.asfortranarray(np.pad(ode.jacobian(t, state), ((width, 0), (0, 0))))

    stepper.jac, stepper.J = jacobian, jacobian(stepper.t, stepper.y)
    stepper.I = np.zeros_like(stepper.J)
    stepper.I[2 * width] = 1.0
    stepper.lu = lambda matrix: lapack.dgbtrf(matrix, width, width, overwrite_ab=True)[:2]
    stepper.solve_lu = lambda lu, b: lapack.dgbtrs(lu[0], width, width, b, lu[1])[0]
    return stepper


@dataclass(frozen=True, kw_only=True)
class Radau(Integrator):
    """SciPy's Radau. It is slower than LSODA, and serves as an independent check of it."""

    method: ClassVar[str] = "Radau"

    def longest(self, ode: Ode) -> float:
        """Step, in the ODE's time."""
        return ode.longest_step

    def start(
        self, ode: Ode, t: float, state: np.ndarray, end: float
    ) -> "scipy.integrate.OdeSolver":
        def jacobian(t: float, state: np.ndarray) -> Any:
            matrix = ode.jacobian(t, state)
            if ode.bandwidth is None:
                return matrix
            offsets = np.arange(ode.bandwidth, -ode.bandwidth - 1, -1)
            return scipy.sparse.dia_array((matrix, offsets), shape=(len(state), len(state))).tocsc()

        tolerances = ode.tolerances(self.rtol, self.atol)
        stepper = getattr(scipy.integrate, self.method)
        if ode.surrogate.collocation.is_sparse and self.method == "BDF":
            stepper = _with_fresh_jacobians()
        begun = partial(stepper, ode.rate, t, state, end, max_step=self.longest(ode), **tolerances)
        if ode.bandwidth is not None and self.method == "BDF":
            return _with_band_storage(begun(jac=scipy.sparse.eye_array(len(state))), ode)
        return begun(jac=jacobian)


@dataclass(frozen=True, kw_only=True)
class Bdf(Radau):
    """SciPy's BDF, for a sparse Jacobian, and for flows whose results must be smooth in the
    parameters. LSODA begins with an explicit method, and that amplifies round-off until it notices
    the stiffness."""

    longest_step: float = np.inf

    method: ClassVar[str] = "BDF"

    def longest(self, ode: Ode) -> float:
        return min(self.longest_step, ode.longest_step)
