"""The functions of one flow at one scale, at any field."""

from functools import cached_property

import numpy as np

from frgrun.schemes.outer.collocation import OuterCollocation

_GAUSS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_SMALLER = 0.9


class Profile:
    def __init__(self, flow: OuterCollocation, kappa: float, state: np.ndarray) -> None:
        self.flow, self._kappa, self._state = flow, kappa, state
        self.grid, self.values, self.couplings, self.depth, lag = flow.shape(state)
        self.lag = lag if lag > 1e-6 * kappa else 0.0
        self.lowest = flow.minimum(self.grid, self.values)
        """The minimum's offset from the edge, in rho."""
        self.field = float(np.sqrt(2 * (self.grid.edge + self.lowest)))

    def at(self, offsets: np.ndarray | float) -> np.ndarray:
        """(order, point, function): up to the third derivatives by rho."""
        return self.grid.at(self.values, np.atleast_1d(offsets), 4)

    @property
    def way_left(self) -> float:
        return self.flow.way_left(self._kappa, self._state)

    @property
    def least_trusted(self) -> float:
        """The field of a slightly smaller source, if there is an edge."""
        field = np.fmin(self.respond(_SMALLER * self.flow.source)[0], self.field)
        return float((1 - 1e-9) * field * (self.grid.edge > 0))

    @property
    def n_wells(self) -> int:
        return len(self.flow.wells(self.grid, self.values, self.flow.source))

    def respond(self, source: float) -> tuple[float, float]:
        """m and chi; NaN if the minimum lies outside the grid."""
        offset = self.flow.minimum(self.grid, self.values, source)
        (v, rise), rho = self.at(offset)[:2, 0, 0], self.grid.edge + offset
        return np.sqrt(2 * rho), 1 / (v + 2 * rho * rise)

    def functions(self, phi: np.ndarray) -> np.ndarray:
        """(point, function); NaN inside the edge."""
        offsets = phi**2 / 2 - self.grid.edge
        return np.where(offsets[:, None] < 0, np.nan, self.at(offsets.clip(min=0))[0])

    def potential(self, phi: np.ndarray, order: int) -> np.ndarray:
        """U, or a derivative by phi. Inside the edge it is unknown, and drawn as a flat part."""
        offsets = phi**2 / 2 - self.grid.edge
        outside, flat = offsets.clip(min=0), min(self.values[0, 0], 0.0)
        if order == 0:
            lowest = self.depth + self.flow.source * self.field
            heights = self._integral(np.append(outside, self.lowest))
            return np.asarray(lowest + heights[:-1] - heights[-1] + flat * offsets.clip(max=0))
        v, rise = np.where(offsets < 0, [[flat], [0.0]], self.at(outside)[:2, :, 0])
        return np.asarray(phi * v if order == 1 else v + phi**2 * rise)

    def _integral(self, offsets: np.ndarray) -> np.ndarray:
        """Of V, from the first node."""
        cells = (self.grid.offsets.searchsorted(offsets) - 1).clip(min=0)
        return np.asarray(self._to_nodes[cells] + self._between(self.grid.offsets[cells], offsets))

    @cached_property
    def _to_nodes(self) -> np.ndarray:
        return np.append(0, np.cumsum(self._between(self.grid.offsets[:-1], self.grid.offsets[1:])))

    def _between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        points = low[:, None] + np.outer(high - low, (1 + _GAUSS) / 2)
        slopes = self.grid.at(self.values[:, :1], points.ravel(), 1).reshape(points.shape)
        return np.asarray(slopes @ _WEIGHTS * (high - low) / 2)
