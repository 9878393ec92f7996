"""The flow of an even model, as that of V = dU/drho and further functions of rho = phi^2 / 2."""

from typing import Any, NamedTuple, Protocol

import numpy as np


class RhoRates(NamedTuple):
    """By t = ln kappa."""

    functions: np.ndarray
    """(point, function), with V first."""
    couplings: np.ndarray
    at_minimum: float
    """That of U there."""


class FlowByRho(Protocol):
    n_orders: int
    """Of the derivatives that the rates read, with the order 0."""
    has_goldstones: bool
    """Whether V is the squared mass of a mode in the loop."""
    can_order: bool
    """False if it is known that the dimension is too low for a broken phase."""

    def landmarks(self) -> np.ndarray:
        """The scales at which an integrator must stop."""

    def gap(self, kappa: float, couplings: np.ndarray) -> float:
        """The least that the regulator adds to a squared mass."""

    def rates(
        self, kappa: float, couplings: np.ndarray, rho: np.ndarray, derivatives: np.ndarray
    ) -> RhoRates:
        """`derivatives` is (order, point, function). The first point is the innermost, and the last
        is the minimum. All is NaN past a pole."""

    def sensitivities(
        self, kappa: float, couplings: np.ndarray, rho: np.ndarray, derivatives: np.ndarray
    ) -> np.ndarray | None:
        """(order, point, rate, function), if it has a better way than differences."""

    def moments(
        self, kappa: float, couplings: np.ndarray, rho: np.ndarray, derivatives: np.ndarray
    ) -> list[Any]:
        """The `Moment` on which to check what was assumed of the rates, if anything was."""
