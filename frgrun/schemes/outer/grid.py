"""Nodes in rho from an inner edge outwards, whose spacing grows geometrically.

Around each node the functions are a polynomial through its neighbours. On such a grid all those
polynomials have the same nodes up to a factor, so one small matrix gives every stencil, however the
grid moves.
"""

import math
from functools import cache

import numpy as np

WIDTH = 7
"""Nodes in a stencil."""
_REACH = WIDTH // 2
_OFF_ORIGIN = 1e-6
"""The first node lies this part of `length` beyond the edge, since a formula may be 0 / 0 at 0."""
_POWERS = np.arange(WIDTH)
_FACTORS = np.array([[math.perm(k, order) for k in range(WIDTH)] for order in range(WIDTH)], float)
_LOWERED = np.maximum(_POWERS - _POWERS[:, None], 0)


@cache
def neighbours(count: int) -> np.ndarray:
    """(node, WIDTH): the nodes of each stencil. Near the ends they lie to one side."""
    return np.clip(np.arange(count) - _REACH, 0, count - WIDTH)[:, None] + _POWERS


class Grid:
    """`count` nodes from `edge` to `end`. They are even within about `length` of the edge."""

    def __init__(self, edge: float, length: float, end: float, count: int) -> None:
        self.edge, self.length, self.end = edge, length, end
        self.step = math.log1p((end - edge) / length) / (count - 1)
        self._logarithms = self.step * np.arange(count)
        self.offsets = length * (np.expm1(self._logarithms) + _OFF_ORIGIN)
        """From the edge, with all their digits."""
        self.rho, self.neighbours = edge + self.offsets, neighbours(count)
        self._middles = self.neighbours[:, _REACH]
        self._grown = length * np.exp(self._logarithms)
        self.spacing = self.step * self._grown[self._middles]
        """At the middle of each stencil."""
        self._places = np.expm1(self.step * (_POWERS - _REACH)) / self.step
        self._to_series = np.linalg.inv(self._places[:, None] ** _POWERS)

    def stencils(self, orders: np.ndarray) -> np.ndarray:
        """(order, node, neighbour): the weights of the derivatives by rho."""
        by_place = _derivatives_of_powers(self._places, orders) @ self._to_series
        own = np.arange(len(self.rho)) - self.neighbours[:, 0]
        return np.asarray(by_place[:, own] / self.spacing[:, None] ** orders[:, None, None])

    def velocities(self, of_edge: float, of_log_length: float) -> np.ndarray:
        """Of the nodes."""
        span = self.end - self.edge
        of_step = -(of_edge + span * of_log_length) / (self.length + span) / (len(self.rho) - 1)
        stretching = self._grown * np.arange(len(self.rho)) * of_step
        return of_edge + self.offsets * of_log_length + stretching

    def at(self, values: np.ndarray, offsets: np.ndarray, n_orders: int) -> np.ndarray:
        """(order, point, function), from the `values` (node, function)."""
        nodes = self.offsets.searchsorted(offsets).clip(max=len(self.rho) - 1)
        orders, spacing = np.arange(n_orders), self.spacing[nodes]
        places = (offsets - self.offsets[self._middles[nodes]]) / spacing
        series = self._to_series @ (values[self.neighbours[nodes]] - values[nodes, None])
        found = np.einsum("opk,pkf->opf", _derivatives_of_powers(places, orders), series)
        found[0] += values[nodes]
        return np.asarray(found / (spacing ** orders[:, None])[..., None])

    def rising_root(self, slopes: np.ndarray, source: float, node: int) -> float:
        """The offset, just inside that node, at which phi times the `slopes` is the `source`."""
        series = (self._to_series @ slopes[self.neighbours[node]])[::-1].tolist()
        middle, spacing = float(self.offsets[self._middles[node]]), float(self.spacing[node])
        low, high = float(self.offsets[node - 1]) if node else 0.0, float(self.offsets[node])
        offset = (low + high) / 2
        for _ in range(100):
            place, value, rise = (offset - middle) / spacing, 0.0, 0.0
            for coefficient in series:
                value, rise = value * place + coefficient, rise * place + value
            # Squared, this is smooth at the origin too.
            rho, rise = self.edge + offset, rise / spacing
            miss, slope = value, rise
            if source:
                miss = 2 * rho * value * abs(value) - source * source
                slope = 2 * abs(value) * (value + 2 * rho * rise)
            low, high = (low, offset) if miss > 0 else (offset, high)
            better = offset - miss / slope if slope > 0 else -1.0
            if abs(better - offset) <= 1e-13 * offset:
                return better
            offset = better if low <= better <= high else (low + high) / 2
        return offset


def _derivatives_of_powers(places: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """(order, place, power)."""
    return np.asarray(_FACTORS[orders, None] * places[:, None] ** _LOWERED[orders, None])
