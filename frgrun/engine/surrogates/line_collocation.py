"""An equation on constant fields, imposed at points of the line."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from frgrun.equations.constant_fields import PotentialEquation
from frgrun.inputs.window import edge_curvature
from frgrun.solvers.collocation import Collocation

_SLACK = 1e4
"""Gamma^(2) holds the second derivative of U, but the other channels as they are. So their
tolerance can be looser by about 1 / spacing^2."""
_SMALL = 40_000
"""Below this many entries, a dense product costs less than the overhead of a sparse one."""


@dataclass(frozen=True)
class Line:
    """The surrogate as the equation needs it, as functions of phi and the order of a derivative."""

    nodes: np.ndarray
    from_state: Callable[[np.ndarray, int], Any]
    mean: Callable[[np.ndarray, int], np.ndarray]
    start: Callable[[np.ndarray], np.ndarray]


class LineCollocation(Collocation):
    """Its rows are the pairs of point and channel, per site."""

    _stacked: Any

    def __init__(self, equation: PotentialEquation, line: Line, phi: np.ndarray) -> None:
        self._equation, self._line, self._phi = equation, line, phi
        orders, channels = equation.orders, equation.n_channels
        self._shape = (len(orders), len(phi), channels)
        self._maps = [line.from_state(phi, order) for order in orders]
        self._mean = np.zeros(self._shape)
        self._mean[:, :, 0] = [line.mean(phi, order) for order in orders]
        self.value_rows, self.row_volume = slice(None, None, channels), equation.features.volume
        if channels > 1:
            self.slack = np.tile(np.where(np.arange(channels), _SLACK, 1.0), len(phi))

    def initial(self) -> np.ndarray:
        values = np.zeros(self._shape[1:])
        values[:, 0] = self._line.start(self._phi) - self._line.mean(self._phi, 0)
        return values.ravel()

    def remainder(self, state: np.ndarray) -> np.ndarray:
        return (self._values @ state.reshape(-1, self._shape[2])).ravel()

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._equation.rates(kappa, self._phi, self._jets(state)).ravel()

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._chain(self._equation.sensitivities(kappa, self._phi, self._jets(state)))

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._equation.smallest_eigenvalues(kappa, self._phi, self._jets(state))

    def gaps(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._equation.gaps(kappa, self._phi, self._jets(state))

    @abstractmethod
    def _chain(self, sensitivities: np.ndarray) -> np.ndarray:
        """The Jacobian, by the chain rule."""

    def _jets(self, state: np.ndarray) -> np.ndarray:
        channels = self._shape[2]
        columns = state if channels == 1 else state.reshape(-1, channels)
        return self._stacked.dot(columns).reshape(self._shape) + self._mean

    @cached_property
    def _values(self) -> Any:
        return self._line.from_state(self._phi, 0)


class DenseCollocation(LineCollocation):
    """For a kernel that conditions on all nodes at once. It has one channel."""

    def __init__(self, equation: PotentialEquation, line: Line, phi: np.ndarray) -> None:
        super().__init__(equation, line, phi)
        self._stacked = np.vstack(self._maps)

    def _chain(self, sensitivities: np.ndarray) -> np.ndarray:
        return reduce(np.add, map(np.multiply, sensitivities[:, :, 0], self._maps))


class BandedCollocation(LineCollocation):
    """For a kernel that conditions each node on `reach` neighbours to each side."""

    bandwidth: int

    def __init__(
        self, equation: PotentialEquation, line: Line, phi: np.ndarray, reach: int
    ) -> None:
        super().__init__(equation, line, phi)
        self._reach, self.bandwidth = reach, (reach + 1) * equation.n_channels - 1
        self._stacked = sparse.vstack(self._maps, format="csr")
        if np.prod(self._shape) * len(phi) < _SMALL:
            self._stacked = self._stacked.toarray()
        # At an edge the GP has no curvature, so U'' is what the prior mean is given there.
        curvature, ends = self._mean[equation.orders.index(2), :, 0], line.nodes[[0, -1]]
        for inner, edge in (ends, ends[::-1]):
            if np.any(at_edge := phi == edge):
                curvature[at_edge] = edge_curvature(equation.bare, inner, edge)

    def _chain(self, sensitivities: np.ndarray) -> np.ndarray:
        stencils, inside, places = self._band
        orders, count, channels = self._shape
        blocks = stencils @ sensitivities.reshape(orders, count, -1).transpose(1, 0, 2)
        packed = np.zeros((2 * self.bandwidth + 1, count * channels))
        packed.ravel()[places] = blocks[inside].ravel()
        return packed

    @cached_property
    def _band(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stencils (point, offset, order), the offsets that exist, and their packed places."""
        _, count, channels = self._shape
        offsets = np.arange(-self._reach, self._reach + 1)
        stencils = np.zeros((count, len(offsets), len(self._maps)))
        for k, matrix in enumerate(self._maps):
            entries = matrix.tocoo()
            stencils[entries.row, entries.col - entries.row + self._reach, k] = entries.data
        neighbours = np.arange(count)[:, None] + offsets
        inside = (neighbours >= 0) & (neighbours < count)
        channel = np.arange(channels)
        rows = np.nonzero(inside)[0][:, None, None] * channels + channel[:, None]
        columns = neighbours[inside][:, None, None] * channels + channel
        places = ((self._reach + 1) * channels - 1 + rows - columns) * count * channels + columns
        return stencils, inside, places.ravel()
