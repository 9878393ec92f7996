"""Methods that are implicit throughout: Radau IIA of order 5, and backward differences."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from frgrun.solvers.base import Integrator
from frgrun.solvers.ode import Ode


@dataclass(frozen=True, kw_only=True)
class Radau(Integrator):
    """SciPy's Radau. It is slower than LSODA, and serves as an independent check of it."""

    method: ClassVar[str] = "Radau"

    @property
    def options(self) -> dict[str, Any]:
        return {}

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
        return stepper(ode.rate, t, state, end, jac=jacobian, **tolerances, **self.options)


@dataclass(frozen=True, kw_only=True)
class Bdf(Radau):
    """SciPy's BDF, for flows whose results must be smooth in the parameters. LSODA begins with an
    explicit method, and that amplifies round-off until it notices the stiffness."""

    longest_step: float = np.inf

    method: ClassVar[str] = "BDF"

    @property
    def options(self) -> dict[str, Any]:
        return {"max_step": self.longest_step}
