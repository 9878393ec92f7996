"""A dimensionless flow, collocated on Chebyshev nodes in rho = phi^2 / 2."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from frgrun.equations.base import ScalingEquation
from frgrun.kernels.chebyshev import Series
from frgrun.numerics import jacobians
from frgrun.numerics.roots import safeguarded_newton
from frgrun.solvers.collocation import Collocation

_SAMPLES = 100
"""Points on which the growth of the unwanted solutions is integrated."""


@dataclass(frozen=True)
class OnSeries(Collocation):
    """rho runs from 0 to `extent`. The state is each function at the nodes, and then `n_numbers`
    numbers.

    There is no boundary condition. The solutions that one would exclude grow so fast towards the
    edge that no smooth function holds them.
    """

    series: Series
    extent: float

    n_numbers: ClassVar[int] = 1
    smoothness: ClassVar[int] = 3
    """Past the edge, a guess continues each function with so many derivatives. With fewer,
    the series through its nodes rings at the edge. The flows read up to four derivatives, which
    magnify that until Newton's method diverges, or finds a solution that only this grid has."""
    per_growth: ClassVar[float] = 14.0
    """The interval ends where the unwanted solutions have grown by exp(count^2 / this). With less,
    the nodes at the edge would resolve them. So two grids differ by the interval's error too."""

    @classmethod
    def growth_for(cls, count: int) -> float:
        """The logarithm of that growth, for `count` nodes."""
        return count**2 / cls.per_growth

    @cached_property
    def rho(self) -> np.ndarray:
        return self.extent * self.series.nodes

    def at_nodes(self, state: np.ndarray) -> np.ndarray:
        """(..., function, node)."""
        values = state[..., : state.shape[-1] - self.n_numbers]
        return values.reshape(*state.shape[:-1], -1, self.series.count)

    def at(self, state: np.ndarray, rho: np.ndarray, order: int = 0) -> np.ndarray:
        """(..., function, point): the derivative by rho; for the order -1 the integral."""
        values = self.at_nodes(state)
        values = (
            values - values[..., :1] if order > 0 else values
        )  # A constant adds only round-off.
        return np.asarray(values @ self._stencil(rho, order).T)

    @abstractmethod
    def growth(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """rho from where the unwanted solutions begin to grow, and the logarithm of that growth."""

    def _stencil(self, rho: np.ndarray, order: int) -> np.ndarray:
        return self.series.design(rho / self.extent, order) / self.extent**order


@dataclass(frozen=True)
class ScalingCollocation(OnSeries):
    """Its one number is eta. The rows are the functions' rates, and then the condition that fixes
    eta."""

    equation: ScalingEquation

    @property
    def _n_momenta(self) -> int:
        """It grows with the nodes, so that two grids' difference shows its error too."""
        return 2 + self.series.count // 4

    def initial(self) -> np.ndarray:
        return np.append(self.equation.known_solution(self.rho), 0.0)

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self.linearised(kappa, state)[0]

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self.linearised(kappa, state)[1]

    def linearised(self, kappa: float, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stencils = self._by_rho(self.series.at_nodes)
        derivatives = stencils @ self.at_nodes(state).T
        found = self.equation.rates(self.rho, derivatives, state[-1], self._n_momenta)
        by_node, by_eta = jacobians.dense(found.by_derivative, stencils), found.by_coupling[0].T
        condition, row = self._condition(state)
        jacobian = np.vstack([np.column_stack([by_node, by_eta.ravel()]), row])
        return np.append(found.rates.T, condition), jacobian

    def minimum(self, state: np.ndarray) -> float:
        """The rho at which u' is 0. NaN if u' has not the shape of the point that is meant."""
        slope = self.at_nodes(state)[0]
        if not self.equation.has_right_shape(slope):
            return np.nan
        cell = np.flatnonzero(slope < 0)[-1:]
        low, high = self.rho[cell], self.rho[cell + 1]
        root = safeguarded_newton(
            lambda rho: [self._stencil(rho, order) @ slope for order in (0, 1)],
            (low + high) / 2, low, high, 1e-9 * self.extent,
        )  # fmt: skip
        return float(root[0])

    def growth(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rho, step = np.linspace(self.minimum(state), self.extent, _SAMPLES, retstep=True)
        derivatives = np.array([self.at(state, rho, k).T for k in range(self.equation.n_orders)])
        rate = self.equation.growth_rate(rho, derivatives, state[-1], self._n_momenta)
        return rho, step * (np.cumsum(rate) - (rate[0] + rate) / 2)

    def _by_rho(self, stencils: np.ndarray) -> np.ndarray:
        """Those that the equation needs, from the series' on the unit interval."""
        orders = np.arange(self.equation.n_orders)
        return np.asarray(stencils[orders] / self.extent ** orders[:, None, None])

    def _condition(self, state: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value, and its row of the Jacobian."""
        moves = self.equation.normalises_at_minimum
        rho = np.array([self.minimum(state) if moves else 0.0])
        if moves:
            stencils = np.array([self._stencil(rho, k) for k in range(self.equation.n_orders)])
        else:
            stencils = self._by_rho(self.series.at_zero)
        derivatives = stencils @ self.at_nodes(state).T
        found = self.equation.condition(rho, derivatives, state[-1], self._n_momenta)
        by_eta, by_rho = found.by_coupling.ravel()
        row = jacobians.dense(found.by_derivative, stencils)[0]
        if moves:  # A change du' moves the minimum by -du' / u''.
            by_rho += np.sum(found.by_derivative[:-1, :, 0] * derivatives[1:])
            row[: self.series.count] -= by_rho / derivatives[1, 0, 0] * stencils[0, 0]
        return float(found.rates[0, 0]), np.append(row, by_eta)
