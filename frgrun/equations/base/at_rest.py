"""What the search for a fixed point asks of an equation, be it frgrun's own or a user's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from frgrun.equations.base.contents import Contents
from frgrun.equations.base.model import Model
from frgrun.equations.base.moments import Moment
from frgrun.numerics.complex_step import Linearisation
from frgrun.results.metrics import Datasets


class Reading(NamedTuple):
    """A state at some values of rho = phi^2 / 2."""

    rho: np.ndarray
    derivatives: np.ndarray
    """(order, point, function), with the orders by rho from 0."""
    shared: np.ndarray
    """What is the same at all points: the numbers; and then, for each of the equation's `places`,
    its rho and its derivatives, as (order, function) in one row."""
    n_momenta: int
    """The number of nodes in each panel of a momentum integral."""


class Spectrum(NamedTuple):
    """From the most relevant direction upwards. `vectors` are (mode, state)."""

    values: np.ndarray
    errors: np.ndarray
    vectors: np.ndarray


class State(Protocol):
    """The functions and numbers, on the interval of rho from 0 to `extent`."""

    @property
    def extent(self) -> float: ...

    @property
    def minimum(self) -> float:
        """The rho at which the potential is least."""

    def read(self, rho: np.ndarray) -> Reading: ...

    def place(self, name: str, steps: float) -> np.ndarray:
        """Its part of `Reading.shared`, at least so many small steps from the origin."""

    @property
    def numbers(self) -> np.ndarray: ...


@dataclass(frozen=True, kw_only=True)
class AtRest(Model, ABC):
    """A flow in t = ln kappa and in units of kappa, whose fixed point is wanted.

    Its unknowns are functions of rho, the potential's first, and some numbers. Each has a row that
    vanishes at the fixed point. That is its rate; but the last `n_conditions` numbers do not flow,
    and their rows are conditions, such as the one that normalises the field.
    """

    has_zero_mode = False
    order_of_potential: ClassVar[int]
    """The potential is this derivative of the first function: 0, or -1 for its integral."""
    per_growth: ClassVar[float]
    """The interval ends where the unwanted solutions have grown by exp(count^2 / this). With less,
    the nodes at the edge would resolve them. So two grids differ by the interval's error too."""

    @property
    @abstractmethod
    def contents(self) -> Contents:
        """It names the functions."""

    @property
    @abstractmethod
    def n_orders(self) -> int:
        """How many orders of derivatives the rates read, with the order 0."""

    @property
    @abstractmethod
    def n_numbers(self) -> int: ...

    @property
    @abstractmethod
    def n_conditions(self) -> int: ...

    @property
    @abstractmethod
    def places(self) -> dict[str, float]:
        """Those of "minimum" and "origin" that its rows read, each with the least number of small
        steps that it must keep from phi = 0."""

    @abstractmethod
    def guess(self, rho: np.ndarray) -> np.ndarray:
        """The functions at these points, one after the other, and then the numbers."""

    @abstractmethod
    def linearised(self, at: Reading) -> Linearisation:
        """Its rates are the functions' rows, and then the numbers', which are the same at each
        point. Its couplings are what is `shared`. NaN past a pole."""

    def rows(self, at: Reading) -> np.ndarray:
        """Those rates alone."""
        return self.linearised(at).rates

    @abstractmethod
    def growth(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """rho from where the solutions that miss the fixed point begin to grow, and the logarithm
        of that growth."""

    def has_right_shape(self, du_drho: np.ndarray) -> bool:
        """Whether these values, at rising rho, can be those of the point that is meant."""
        return True

    def fault(self, at: Reading) -> str | None:
        """A message if the flow is ill posed there."""
        return None

    def moments(self, at: Reading) -> list[Moment]:
        return []

    @abstractmethod
    def results(self, state: State, modes: Spectrum) -> dict[str, float]:
        """It raises `FlowError` if the modes are not those of the point that is meant."""

    @abstractmethod
    def curves(self, functions: np.ndarray, changes: np.ndarray, of_numbers: Any) -> Datasets:
        """What is stored of the `functions`, (function, field). `changes` and `of_numbers` are the
        modes', with one more axis in front. They are complex, and are to be normalised here."""

    @abstractmethod
    def breakdown(self, share: float | None = None) -> str:
        """What to change if the point is not resolved, or is lost at that `share` of its path."""
