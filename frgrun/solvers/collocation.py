"""What a solver sees of the problem: rates on fixed fields, and the maps to and from its state."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np


class Collocation(ABC):
    """The flow equation on a fixed set of fields, as a function of the ODE's state.

    By default its rows are the fields.
    """

    bandwidth: int | None = None
    """If set, `jacobian` is banded, and packed as `scipy.linalg.solve_banded` takes it."""

    slack: float | np.ndarray = 1.0
    """The factor on the solver's tolerances, for each entry of the state."""

    tolerance_floor: float = 0.0
    """No tolerance need be below this, since the fields are too few to profit."""

    size: float | np.ndarray = 1.0
    """The natural size of each entry of the state, which the absolute tolerance is a part of."""

    knee: float = 1.0
    """The regulator's size above which the flow is evenly paced in the logarithm of the scale."""

    effort: float = 1.0
    """The cost of its rate for each unknown, as a multiple of the usual one."""

    starts_stiff: bool = False
    """Whether an integrator needs help with its first step, since the rate hides the stiffness."""

    value_rows: slice = slice(None)
    row_volume: float = 1.0
    """The rows that hold the functional itself, and the volume by which they divide it."""

    @abstractmethod
    def initial(self) -> np.ndarray:
        """The initial functional, less the prior mean."""

    def remainder(self, state: np.ndarray) -> np.ndarray:
        """The surrogate, less the prior mean. It is linear in the state."""
        return state

    @abstractmethod
    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """F of the surrogate."""

    @abstractmethod
    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """d rates / d state."""

    def linearised(self, kappa: float, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates and the Jacobian, for a system that has them more cheaply together."""
        return self.rates(kappa, state), self.jacobian(kappa, state)

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """Of Gamma^(2) + R, at each field; infinite if they are not known."""
        return np.array([np.inf])

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        """What is wrong with the equation itself here, if it can tell."""
        return None


class System(Protocol):
    """The part of a surrogate that solvers use."""

    equation: Any
    fields: np.ndarray
    collocation: Collocation

    def project(self, rows: np.ndarray) -> np.ndarray: ...

    def weights(self, state: np.ndarray) -> np.ndarray: ...
