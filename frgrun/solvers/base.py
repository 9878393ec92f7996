"""Solvers of the collocation system: integrators follow its flow, and Newton finds its zero."""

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
    """A correction of the state at every stored scale."""

    thetas: list[np.ndarray]
    """Its parameters at the first scale, and after each correction."""

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The corrected state."""

    def weights(self, states: np.ndarray) -> np.ndarray:
        """(scale, weight): the corrected surrogates, from the states before each correction."""


@dataclass(frozen=True, kw_only=True)
class Solver:
    """`max_steps` bounds the whole flow, so that no run goes on for ever."""

    rtol: Annotated[float, Field(ge=2.3e-14, le=1e-2)] = 1e-12
    atol: Positive = 1e-11
    max_steps: Count = 200_000

    remark: ClassVar[str] = ""
    """What every run that uses it should tell its user."""

    def check(self, equation: Model, kernel: Prior) -> None:
        """Refuse a problem that this solver cannot take."""

    def idle_keys(self, equation: Model) -> dict[str, str]:
        """Those of its keys that have no effect on this equation, each with the reason."""
        return {}

    def projection(self, surrogate: System) -> Projection | None:
        return None


@dataclass(frozen=True, kw_only=True)
class Integrator(Solver, ABC):
    """What the flow loop asks of a solver."""

    def switches(self, equation: Model) -> list[float]:
        """Scales at which this solver wants a fresh integrator."""
        return []

    @abstractmethod
    def start(self, ode: Ode, t: float, state: np.ndarray, end: float) -> "OdeSolver":
        """An integrator from `t` to `end`."""

    def unstick(self, stepper: "OdeSolver", ode: Ode) -> "OdeSolver | None":
        """A replacement for an integrator that crawls through its own fault."""
        return None

    def release(self, stepper: "OdeSolver") -> None:
        """Free an integrator's memory."""
