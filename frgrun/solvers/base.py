"""What a solver supplies to the flow loop."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Protocol

import numpy as np
from pydantic import Field
from scipy.integrate import OdeSolver

from frgrun.equations import FlowEquation
from frgrun.kernels import Prior
from frgrun.parameters import Count, Positive
from frgrun.solvers.collocation import System
from frgrun.solvers.ode import Ode


class Projection(Protocol):
    """A correction of the state at every stored scale."""

    thetas: list[np.ndarray]
    """Its parameters at the first scale, and after each correction."""

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The corrected state."""

    def weights(self, states: np.ndarray) -> np.ndarray:
        """(scale, weight): the corrected surrogates, from the states before each correction."""


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """`max_steps` bounds the whole flow, so that no run goes on for ever."""

    rtol: Annotated[float, Field(ge=2.3e-14, le=1e-2)] = 1e-12
    atol: Positive = 1e-11
    max_steps: Count = 200_000

    remark: ClassVar[str] = ""
    """What every run that uses it should tell its user."""
    is_stationary: ClassVar[bool] = False
    """Whether it finds the zero of a rate, and no flow."""

    def check(self, equation: FlowEquation, kernel: Prior) -> None:  # noqa: B027
        """Refuse a problem that this solver cannot take."""

    def idle_keys(self, equation: FlowEquation) -> dict[str, str]:
        """Those of its keys that have no effect on this equation, each with the reason."""
        return {}

    def switches(self, equation: FlowEquation) -> list[float]:
        """Scales at which this solver wants a fresh integrator."""
        return []

    def projection(self, surrogate: System) -> Projection | None:
        return None

    @abstractmethod
    def start(self, ode: Ode, t: float, state: np.ndarray, end: float) -> OdeSolver:
        """An integrator from `t` to `end`."""

    def unstick(self, stepper: OdeSolver, ode: Ode) -> OdeSolver | None:
        """A replacement for an integrator that crawls through its own fault."""
        return None

    def release(self, stepper: OdeSolver) -> None:  # noqa: B027
        """Free an integrator's memory."""
