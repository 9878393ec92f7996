"""A dimensionless flow, collocated on Chebyshev nodes in rho = phi^2 / 2."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from frgrun.equations.base import AtRest
from frgrun.equations.base.at_rest import Reading
from frgrun.equations.base.moments import Moment
from frgrun.kernels.chebyshev import Series
from frgrun.numerics import jacobians
from frgrun.numerics.roots import safeguarded_newton
from frgrun.solvers.collocation import Collocation

_BESIDE_ORIGIN = 1e-9
"""Formulas that are 0 / 0 at the origin are taken at this part of the interval."""
_FLAT = 1e-6
"""Below this size of dU/drho the potential is that of a free massless field."""
_SMOOTHNESS = 3
"""Past the edge, a guess continues each function with so many derivatives. With fewer, the series
through its nodes rings at the edge. The flows read up to four derivatives, which magnify that until
Newton's method diverges, or finds a solution that only this grid has."""
_WIDER = 1.15
"""The most by which an interval grows at once, since its functions must be extrapolated."""


@dataclass(frozen=True)
class OnSeries(Collocation):
    """rho runs from 0 to `extent`. The state is each function at the nodes, and then the numbers.
    The rows are the equation's for the same.

    There is no boundary condition. The solutions that one would exclude grow so fast towards the
    edge that no smooth function holds them.
    """

    series: Series
    extent: float
    equation: Any
    """One that is `AtRest`."""

    @cached_property
    def rho(self) -> np.ndarray:
        return self.extent * self.series.nodes

    def at_nodes(self, state: np.ndarray) -> np.ndarray:
        """(..., function, node)."""
        values = state[..., : state.shape[-1] - self.equation.n_numbers]
        return values.reshape(*state.shape[:-1], -1, self.series.count)

    def numbers(self, state: np.ndarray) -> np.ndarray:
        return state[..., state.shape[-1] - self.equation.n_numbers :]

    def at(self, state: np.ndarray, rho: np.ndarray, order: int = 0) -> np.ndarray:
        """(..., function, point): the derivative by rho; for the order -1 the integral."""
        values = self.at_nodes(state)
        if order > 0:  # A constant adds only round-off.
            values = values - values[..., :1]
        return (
            np.asarray(values @ self.series.design(rho / self.extent, order).T) / self.extent**order
        )

    def potential(self, state: np.ndarray, rho: np.ndarray, order: int = 0) -> np.ndarray:
        """Or its derivative by rho."""
        return np.asarray(self.at(state, rho, self.equation.order_of_potential + order)[..., 0, :])

    def is_flat(self, state: np.ndarray, allowed: float = _FLAT) -> bool:
        return bool(np.abs(self.potential(state, self.rho, 1)).max() < allowed)

    def minimum(self, state: np.ndarray) -> float:
        """The rho at which the potential is least. NaN if that has not the shape that is meant."""
        if not self.equation.has_right_shape(slopes := self.potential(state, self.rho, 1)):
            return np.nan
        if np.abs(slopes).max() < _FLAT:
            return 0.0
        rho = np.unique([0, *self.rho, *(self.rho[1:] + self.rho[:-1]) / 2])
        slopes = self.potential(state, rho, 1)
        if not len(cells := np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))):
            return self.extent if slopes[-1] < 0 else 0.0
        low, high = rho[cells], rho[cells + 1]
        roots = safeguarded_newton(
            lambda rho: [self.potential(state, rho, order) for order in (1, 2)],
            (low + high) / 2, low, high, 1e-9 * self.extent,
        )  # fmt: skip
        wells = np.append([0.0] * int(slopes[0] > 0), roots)
        return float(wells[self.potential(state, wells).argmin() if len(wells) > 1 else 0])

    # As an equation reads it.

    def read(self, state: np.ndarray, rho: np.ndarray | None = None) -> Reading:
        """By default at the nodes."""
        places = [self.place(state, *each)[0] for each in self.equation.places.items()]
        return self._reading(state, rho, places)

    def _reading(self, state: np.ndarray, rho: np.ndarray | None, places: list[Any]) -> Reading:
        """The momenta grow with the nodes, so that two grids' difference shows their error too."""
        n_orders, shared = self.equation.n_orders, np.concatenate([self.numbers(state), *places])
        stencils = self._at_nodes if rho is None else self._stencils(rho, n_orders)
        rho, n_momenta = self.rho if rho is None else rho, 2 + self.series.count // 4
        return Reading(rho, self._derivatives(state, stencils), shared, n_momenta)

    def place(self, state: np.ndarray, name: str, steps: float) -> tuple[np.ndarray, np.ndarray]:
        """Its part of `Reading.shared`, and the derivatives of that by the functions' values."""
        least, equation, count = (
            steps**2 * _BESIDE_ORIGIN * self.extent,
            self.equation,
            len(self.rho),
        )
        moves = name == "minimum" and not (lowest := self.minimum(state)) <= least
        rho, n_orders = lowest if moves else least, equation.n_orders
        stencils = self._stencils(np.array([rho]), n_orders + moves)
        found = self._derivatives(state, stencils)[:, 0]
        slopes = np.einsum("ou,fg->ofgu", stencils[:n_orders, 0], np.eye(found.shape[1]))
        slopes = np.vstack(
            [np.zeros(count * found.shape[1]), slopes.reshape(-1, slopes[0, 0].size)]
        )
        if moves:  # A change of the potential's slope moves its minimum.
            k = equation.order_of_potential + 1
            slopes[:, :count] -= np.outer(np.append(1, found[1:]), stencils[k, 0] / found[k + 1, 0])
        return np.append(rho, found[:n_orders]), slopes

    def _derivatives(self, state: np.ndarray, stencils: np.ndarray) -> np.ndarray:
        values = self.at_nodes(state).T
        found = stencils @ (values - values[0])
        found[0] += values[0]
        return np.asarray(found)

    def _stencils(self, rho: np.ndarray, n_orders: int) -> np.ndarray:
        if rho.any():
            found = np.array([self.series.design(rho / self.extent, k) for k in range(n_orders)])
        else:
            found = self.series.at_zero[:n_orders]
        return np.asarray(found / self.extent ** np.arange(n_orders)[:, None, None])

    @cached_property
    def _at_nodes(self) -> np.ndarray:
        orders = np.arange(self.equation.n_orders)
        return np.asarray(self.series.at_nodes[orders] / self.extent ** orders[:, None, None])

    # The rows.

    def initial(self) -> np.ndarray:
        return np.asarray(self.equation.guess(self.rho))

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._in_a_row(self.equation.rows(self.read(state)))

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self.linearised(kappa, state)[1]

    def linearised(self, kappa: float, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = [self.place(state, *each) for each in self.equation.places.items()]
        found = self.equation.linearised(self._reading(state, None, [each[0] for each in places]))
        n_numbers, by_shared = self.equation.n_numbers, self._in_a_row(found.by_coupling).T
        by_values = np.zeros((len(state), size := len(state) - n_numbers))
        local = found.by_derivative[:, :, : size // len(self.rho)]
        by_values[:size] = jacobians.dense(local, self._at_nodes)
        if places:
            by_values += by_shared[:, n_numbers:] @ np.vstack([each[1] for each in places])
        return self._in_a_row(found.rates), np.hstack([by_values, by_shared[:, :n_numbers]])

    def _in_a_row(self, rates: np.ndarray) -> np.ndarray:
        """From (..., point, rate) to the order of the state."""
        n = rates.shape[-1] - self.equation.n_numbers
        of_functions = rates[..., :n].swapaxes(-1, -2).reshape(*rates.shape[:-2], n * len(self.rho))
        return np.concatenate([of_functions, rates[..., 0, n:]], axis=-1)

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        fault: str | None = self.equation.fault(self.read(state))
        return fault

    def moments(self, kappa: float, state: np.ndarray) -> list[Moment]:
        return list(self.equation.moments(self.read(state)))

    @property
    def shift(self) -> np.ndarray:
        """The change of the state that adds 1 to its first function."""
        size = len(self.rho) * self.equation.contents.n_functions + self.equation.n_numbers
        return 1.0 * (np.arange(size) < len(self.rho))


def growth_for(equation: AtRest, count: int) -> float:
    """The logarithm of the growth at which an interval of `count` nodes ends."""
    return count**2 / equation.per_growth


class Point(NamedTuple):
    """A fixed point on one grid. It is a `State`."""

    grid: OnSeries
    state: np.ndarray

    @property
    def extent(self) -> float:
        return self.grid.extent

    @property
    def minimum(self) -> float:
        return self.grid.minimum(self.state)

    @property
    def numbers(self) -> np.ndarray:
        return self.grid.numbers(self.state)

    @property
    def is_flat(self) -> bool:
        return self.grid.is_flat(self.state)

    def read(self, rho: np.ndarray) -> Reading:
        return self.grid.read(self.state, rho)

    def place(self, name: str, steps: float) -> np.ndarray:
        return self.grid.place(self.state, name, steps)[0]

    def carried(self, other: OnSeries, trusted: float = math.inf) -> np.ndarray:
        """The state on an`other` grid. Past the edge, or past the rho that is `trusted`, each
        function goes on as its Taylor series."""
        inside = np.minimum(other.rho, min(trusted, self.extent))
        values = sum(
            self.grid.at(self.state, inside, k) * (other.rho - inside) ** k / math.factorial(k)
            for k in range(1 + _SMOOTHNESS)
        )
        return np.append(values, self.numbers)

    def grid_of(self, count: int) -> OnSeries:
        """With the interval that suits so many nodes, or as near to that as one step can go. At the
        Gaussian point the growth is linear in rho, and U can be continued without limit."""
        equation = self.grid.equation
        (rho, grown), wanted = equation.growth(self), growth_for(equation, count)
        beyond = max(wanted - grown[-1], 0) * (rho[-1] - rho[0]) / grown[-1] / 2
        extent = min(float(np.interp(wanted, grown, rho) + beyond), _WIDER * rho[-1])
        extent = float(self.extent * wanted / grown[-1]) if self.is_flat else extent
        series = self.grid.series
        return OnSeries(
            series if count == series.count else replace(series, count=count), extent, equation
        )
