"""The interfaces of the solvers: ODE integrators for flows, and Newton's method for fixed
points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Protocol

import numpy as np
from pydantic import Field

from frgrun.equations import Model
from frgrun.kernels import Prior
from frgrun.parameters import Count, Positive
from frgrun.solvers.collocation import System
from frgrun.solvers.ode import Ode

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver


class Projection(Protocol):
    """A correction of the state at every stored scale, as in the paper's predictor-projector."""

    thetas: list[np.ndarray]
    """The fitted parameters at the first scale, and after each correction."""

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The corrected state."""

    def weights(self, states: np.ndarray) -> np.ndarray:
        """(scale, weight): the corrected surrogates, from the states before each correction."""


@dataclass(frozen=True, kw_only=True)
class Solver:
    """The settings that all solvers share.

    `rtol` and `atol` are the relative and absolute tolerances on the unknowns. `max_steps` bounds
    the whole flow, so that no run goes on for ever.
    """

    rtol: Annotated[float, Field(ge=2.3e-14, le=1e-2)] = 1e-12
    atol: Positive = 1e-11
    max_steps: Count = 200_000

    remark: ClassVar[str] = ""
    """A note that every run with this solver shows to its user."""

    def check(self, equation: Model, kernel: Prior) -> None:
        """Refuse a problem that this solver cannot take."""

    def idle_keys(self, equation: Model) -> dict[str, str]:
        """The solver's config keys that have no effect on this equation, each with the reason."""
        return {}

    def projection(self, surrogate: System) -> Projection | None:
        """The correction to apply at the stored scales, if this solver has one."""
        return None


@dataclass(frozen=True, kw_only=True)
class Integrator(Solver, ABC):
    """A solver that follows a flow, by supplying SciPy integrators to `engine/flow.py`."""

    def switches(self, equation: Model) -> list[float]:
        """Scales at which this solver wants a fresh integrator."""
        return []

    @abstractmethod
    def start(self, ode: Ode, t: float, state: np.ndarray, end: float) -> "OdeSolver":
        """An integrator from `t` to `end`."""

    def restart_if_crawling(self, stepper: "OdeSolver", ode: Ode) -> "OdeSolver":
        """A fresh integrator if `stepper` takes needlessly tiny steps, and else `stepper`."""
        return stepper

    def release(self, stepper: "OdeSolver") -> None:
        """Free an integrator's memory."""
