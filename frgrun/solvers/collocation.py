"""The collocation system: the flow equation, imposed at finitely many fields.

This is the method of lines. It turns dGamma/dkappa = F into ODEs for a vector of unknowns, the
"state". Each scheme implements `Collocation`, and solvers know nothing else of the physics.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol, Self

import numpy as np

from frgrun.equations.base.moments import Moment
from frgrun.equations.base.stacking import Unstackable


class Collocation(ABC):
    """The flow equation on a fixed set of fields, as a function of the ODE's state.

    A "row" is one of its equations. By default there is one for each field.
    """

    bandwidth: int | None = None
    """If set, `jacobian` is banded, and packed as `scipy.linalg.solve_banded` takes it."""

    is_sparse: bool = False
    """Whether `jacobian` is one of SciPy's sparse arrays."""

    slack: float | np.ndarray = 1.0
    """The factor by which the solver's tolerances are loosened, for each entry of the state."""

    size: float | np.ndarray = 1.0
    """The typical size of each entry of the state, which multiplies the absolute tolerance."""

    has_relative_size: bool = True
    """Whether the `tolerance_floor` holds for the relative tolerance too."""

    knee: float = 1.0
    """The crossover of the time variable t = asinh(kappa^p / knee) of `Ode`: t is linear in kappa^p
    below it, and logarithmic above."""

    lockstep_slack: float = 1.0
    """The factor on the `tolerance_floor` for a derivative's flows, whose errors mostly cancel."""

    effort: float = 1.0
    """The cost of the rates for each unknown, relative to the usual cost."""

    starts_stiff: bool = False
    """Whether an integrator needs help with its first step, since the rate hides the stiffness."""

    value_rows: slice = slice(None)
    row_volume: float = 1.0
    """The rows that hold the functional itself, and the volume by which they divide it."""

    @abstractmethod
    def initial(self) -> np.ndarray:
        """(row,): the initial functional, less the prior mean."""

    def remainder(self, state: np.ndarray) -> np.ndarray:
        """(row,): the surrogate, less the prior mean. This is linear in the state."""
        return state

    @abstractmethod
    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """(row,): the flow equation's right-hand side F, evaluated on the surrogate."""

    @abstractmethod
    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """(row, state): d rates / d state."""

    def joined(self, flows: Sequence[Any]) -> Self:
        """One whose `rates` take the states of all these flows at once, as (flow, unknown), and
        whose `jacobian` gives their bands side by side. It may raise `Unstackable`."""
        raise Unstackable

    def linearised(self, kappa: float, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates and the Jacobian, for a system that has them more cheaply together."""
        return self.rates(kappa, state), self.jacobian(kappa, state)

    def tolerance_floor(self, kappa: float) -> float:
        """On the interval that reaches down to `kappa`, tighter tolerances are raised to this one,
        since the discretisation's error would hide the gain."""
        return 0.0

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """The smallest eigenvalue of Gamma^(2) + R at each field; infinite if it is not known."""
        return np.array([np.inf])

    def landmarks(self) -> np.ndarray:
        """The scales at which an integrator must stop, since a pulse may lie there."""
        return np.empty(0)

    def gates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """Numbers that change their sign where the state switches a term of the rates."""
        return np.empty(0)

    def moments(self, kappa: float, state: np.ndarray) -> list[Moment]:
        """What the rates got at this state, for each flow; empty if nothing was assumed of them."""
        return []

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        """A message if the equation itself is ill posed at this state, and else None."""
        return None

    def cause_of_stall(self, kappa: float, state: np.ndarray) -> str | None:
        """For a flow that has stopped here: a `fault`, or what is singular in its solution."""
        return self.fault(kappa, state)

    def whereabouts(self, kappa: float, state: np.ndarray) -> str:
        """A sentence on what else flows, for the message of a flow that has stopped here."""
        return ""


class System(Protocol):
    """The part of a surrogate that solvers use."""

    equation: Any
    fields: np.ndarray
    collocation: Collocation

    @property
    def patience(self) -> int: ...

    def project(self, rows: np.ndarray) -> np.ndarray: ...

    def weights(self, state: np.ndarray) -> np.ndarray: ...
