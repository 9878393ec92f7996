"""The variables in which U' obeys a conservation law, and the GP's stencils on their grid.

A point (phi, U') of the graph of U' is given by a coordinate x, and the unknown y there:

    phi = x + e y        U' = tilt + mean_curvature (x - (1 - e) y)

The straight line tilt + mean_curvature x runs through U' at the ends of the window, roughly and at
the last scale. y measures the distance from that line. The gap is the least q^2 + r, so the rate
has its pole at U'' = -gap. There are two choices of e:

- In the field: e = 0, and x is phi.
- In the source: e = mean_curvature / (mean_curvature + gap), and x is linear in U' + gap phi.
  So x starts as the field, and turns into the source as the regulator vanishes. This is a
  hodograph transformation. A potential that goes flat then meets no pole: y only has a shock.

Either way the flow is

    dy/dkappa = -df/dx,    f = (dU/dkappa) / mean_curvature - (de/dkappa) y^2 / 2

The GP is a function of the nodes' index, not of x. So one stencil serves everywhere, and the nodes
can cluster over many decades.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.polynomial.legendre import leggauss

from frgrun.kernels import Matern
from frgrun.kernels.nearest import MaternProfile, NearestNodes
from frgrun.loops.local import Energies, Local, beside_momenta

_FLOOR, _POLE_FLOOR = 2.0, 0.1
"""Ripples can make dphi/dx negative beside a shock (`_FLOOR`), or U'' + gap beside a corner
(`_POLE_FLOOR`). Each is kept positive below a floor: this number times its usual size, over the
count of nodes. So the floor falls from grid to grid, and their difference shows its effect."""
_VISCOSITY = 0.6
"""The strength of the artificial viscosity, as its response to a grid-scale oscillation of
amplitude 1. At this value a shock's ripples fall fastest: by half per node."""
_DEGREE, _SUBCELLS = 12, 64
"""The degree of the Chebyshev series for the weights inside a cell; and the number of points per
cell with which a kinked function is averaged."""
_DEGREES = np.arange(_DEGREE + 1.0)
_LENGTH = 100.0
"""The kernel's length, in nodes. Far above the stencil's width, it has no effect."""


class Stencils:
    """Finite-difference weights for points inside a cell, on `reach` nodes to either side. They are
    the mean of those from the GPs of the cell's two nodes."""

    def __init__(self, kernel: Matern) -> None:
        self.reach, decay = kernel.neighbours + 1, np.sqrt(2 * kernel.nu) / _LENGTH
        index, profile = np.arange(-kernel.neighbours, self.reach + 1.0), MaternProfile(kernel.nu)
        basis = NearestNodes(index, False, profile, decay, kernel.neighbours, 0.0)
        # Inside a cell the weights are polynomials to round-off, which are quick to evaluate.
        points = chebyshev.chebpts1(_DEGREE + 1)
        weights = basis.beside((points + 1) / 2, 0)[1].mean(axis=0)
        series = chebyshev.chebfit(points, weights, _DEGREE)
        """(value or derivative, degree, node): the weights as Chebyshev series across the cell."""
        self.series = np.array([series, [*chebyshev.chebder(series, scl=2), 0 * series[0]]])
        """(value or derivative, degree, node)."""
        left, right = basis.beside(half := np.array([0.5]), 0)[1][:, 0]
        value, slope, jump = (left + right) / 2, self.at(half, 1)[0], right - left
        highest = np.diff(np.eye(len(jump) - 1), len(jump) - 2)[:, 0]
        sensors = np.array([jump - jump[::-1], np.convolve(highest, [1, 1])])
        sensors *= np.array([[1], [2]]) * _VISCOSITY / np.abs(sensors).sum(axis=1, keepdims=True)
        self.midway = np.array([(value + value[::-1]) / 2, (slope - slope[::-1]) / 2, *sensors])
        """(4, node): the weights at the midpoint. They give the value; the derivative by the index;
        `odd`, a multiple of the difference between the two GPs; and `even`, a high difference that
        detects roughness where the odd one happens to vanish."""
        self.centred = np.array([basis.beside(np.zeros(1), k)[1][0, 0, :-1] for k in range(3)])
        """(order, node): the weights for the value and two derivatives at a node."""
        self.centred[0] = np.arange(2 * self.reach - 1) == kernel.neighbours
        self.centred = (self.centred + self.centred[:, ::-1] * [[1], [-1], [1]]) / 2
        t, w = leggauss(self.reach)
        self.cell_mean = w @ self.at((t + 1) / 2, 0) / 2

    def at(self, fractions: np.ndarray, order: int) -> np.ndarray:
        """(point, node), for points at these `fractions` of their cell."""
        return _polynomials(fractions) @ self.series[order]


def _polynomials(fractions: np.ndarray) -> np.ndarray:
    """(point, degree): Chebyshev's, across a cell."""
    angles = np.arccos(np.minimum(np.maximum(2 * fractions - 1, -1.0), 1.0))
    return np.cos(angles[..., None] * _DEGREES)


stencils_of = cache(Stencils)


@lru_cache(64)
def _reflection(length: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each node and ghost: the nearest node, and its own mirror image in that."""
    places = np.arange(-count, length + count)
    edges = places.clip(0, length - 1)
    return edges, 2 * edges - places


@dataclass(frozen=True)
class Coordinates:
    """A grid in x, with the map from (x, y) to (phi, U').

    If the theory is `even`, the `nodes` start at x = 0, where y is 0. `in_source` chooses e.
    `least_stretch` is the least dphi/dx that the bare potential would have with no regulator.
    """

    nodes: np.ndarray
    even: bool
    in_source: bool
    mean_curvature: float
    tilt: float
    least_stretch: float
    stencils: Stencils

    def mixing(self, gap: float) -> tuple[float, float]:
        """e and 1 - e, each to full precision."""
        if not self.in_source:
            return 0.0, 1.0
        return self.mean_curvature / (self.mean_curvature + gap), gap / (self.mean_curvature + gap)

    def point(self, gap: float, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """phi and U'."""
        e, rest = self.mixing(gap)
        return x + e * y, self.tilt + self.mean_curvature * (x - rest * y)

    def height(self, gap: float, x: Any, y: Any, integral: Any) -> Any:
        """U, given the `integral` of y over x."""
        e, rest = self.mixing(gap)
        inner = x * x / 2 - integral + e * y * (x - rest * y / 2)
        return self.mean_curvature * inner + self.tilt * (x + e * y)

    def integral(self, y: np.ndarray, ghosts: int = 0) -> np.ndarray:
        """The integral of y at the nodes and `ghosts`, less that up to the end of the last cell.
        The flow conserves sums over cells, and this is their local mean."""
        past = ghosts + self.stencils.reach
        if past < len(y):
            widths = self.widths[_reflection(len(y), past)[1]]
        else:
            widths = np.pad(self.widths, past, "reflect")
        around = widths * self.padded(y, past)
        sums = np.cumsum(around) - around[:past].sum() - (y * self.widths).sum()
        return np.correlate(sums[:-1], self.stencils.cell_mean)

    def local(self, gap: float, x: np.ndarray, y: np.ndarray, dy: np.ndarray) -> Local:
        """The potential as the equation's rate takes it. `dy` is dy/dx."""
        mass, count = self.mean_curvature + gap, len(self.nodes)
        factor = self.mean_curvature / (mass if self.in_source else -mass)
        both = np.zeros((2, *y.shape), np.result_type(y, dy))
        both[0] = dy * factor
        if self.even:
            np.multiply(y, factor / x, out=both[1])
        floor = _FLOOR * self.least_stretch if self.in_source else _POLE_FLOOR * gap / mass
        return _LocalOnGraph(self, gap, x, y, *_kept_positive(both, floor / count))

    def padded(self, values: np.ndarray, count: int) -> np.ndarray:
        """With `count` ghost nodes past each end, by point reflection in the end node."""
        if count >= values.shape[-1]:
            widths = [(0, 0)] * (values.ndim - 1) + [(count, count)]
            return np.pad(values, widths, "reflect", reflect_type="odd")
        edges, images = _reflection(values.shape[-1], count)
        found = values.take(edges, -1)
        return np.asarray(found + (found - values.take(images, -1)))

    @cached_property
    def widths(self) -> np.ndarray:
        """(node,): the width of each node's cell, by the stencils that differentiate the flux."""
        value, slope = self.stencils.midway[:2]
        around = self.padded(self.nodes, len(value) - 1)
        return np.correlate(np.correlate(around, value), slope)

    def interpolate(self, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        """(row, point): each row of `values` at a fractional `index`."""
        return np.asarray(self.with_slopes(values, index)[0])

    def with_slopes(self, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        """(2, row, point): those values, and their derivatives by the index."""
        cell = np.fmin(np.fmax(index, 0), len(self.nodes) - 2).astype(int)
        reach = self.stencils.reach
        near = self.padded(values, reach - 1)[:, cell[:, None] + np.arange(2 * reach)]
        # Without their common part, neighbours that differ only in the last digits keep them.
        centre, weights = near[:, :, reach - 1], _polynomials(index - cell) @ self.stencils.series
        found = np.einsum("rpn,opn->orp", near - centre[:, :, None], weights)
        found[0] += centre
        return np.asarray(found)

    def averaged(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(node,): a function of x, weighted as each node's value is in the posterior mean.

        For a smooth one these are its values. For a kinked one they keep its moments.
        """
        fractions, reach = (np.arange(_SUBCELLS) + 0.5) / _SUBCELLS, self.stencils.reach
        index = (np.arange(len(self.nodes) - 1)[:, None] + fractions).ravel()
        x, stretch = self.with_slopes(self.nodes[None], index)[:, 0]
        weights = self.stencils.at(fractions, 0)[:, ::-1].T.ravel()
        values, past = function(x), reach * _SUBCELLS
        ends = function(self.nodes[[0, -1]]) * [not self.even, 1]
        values = np.concatenate(
            [2 * ends[0] - values[past - 1 :: -1], values, 2 * ends[1] - values[: -past - 1 : -1]]
        )
        stretch = np.pad(stretch, past, "symmetric")
        total, norm = (np.correlate(each, weights) for each in (values * stretch, stretch))
        return (total / norm)[::_SUBCELLS]

    def in_cells(self, values: np.ndarray, cell: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """As `interpolate`, for one index in each `cell`: index -> the value and its derivative."""
        reach = self.stencils.reach
        near = self.padded(values, reach - 1)[cell[:, None] + np.arange(2 * reach)]
        series = (near - values[cell, None]) @ self.stencils.series.transpose(0, 2, 1)
        series[0, :, 0] += values[cell]
        return lambda index: np.einsum("opd,pd->op", series, _polynomials(index - cell))


class _LocalOnGraph(Local):
    """The potential at points of its graph, in a form that loses no digit in a loop: neither beside
    the pole, nor at a large scale.

    U'' + gap and U' / phi + gap are the reference mass squared, `mean_curvature` + `gap`, times
    `whole`; in the source they are divided by it. `excess` is `whole` - 1, with all its digits.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        gap: float,
        x: np.ndarray,
        y: np.ndarray,
        excess: np.ndarray,
        whole: np.ndarray,
    ) -> None:
        self._coordinates, self._gap, self._x, self._y = coordinates, gap, x, y
        self._excess, self._whole, self.others = excess, whole, None
        self.phi = x + coordinates.mixing(gap)[0] * y

    @property
    def slope(self) -> np.ndarray:
        return self._coordinates.point(self._gap, self._x, self._y)[1]

    @property
    def curvature(self) -> np.ndarray:
        mean_curvature, excess = self._coordinates.mean_curvature, self._excess[0]
        if self._coordinates.in_source:
            return (mean_curvature - self._gap * excess) / self._whole[0]
        return mean_curvature + (mean_curvature + self._gap) * excess

    def energies(self, kinetic: Any, goldstones: bool, z: Any = 1.0) -> Energies:
        excess, whole = self._excess, self._whole
        if not goldstones:
            excess, whole = excess[:1], whole[:1]
        reference = self._coordinates.mean_curvature + self._gap
        if self._coordinates.in_source:
            mass = reference / whole
            below = mass * excess
        else:
            mass, below = reference * whole, -reference * excess
        gap = self._gap
        if isinstance(kinetic, np.ndarray):
            parts = mass, below, reference, gap, z
            mass, below, reference, gap, z = (beside_momenta(each, kinetic) for each in parts)
        above_gap = z * kinetic - gap
        return Energies(mass + above_gap, reference + above_gap, below)


def _kept_positive(values: np.ndarray, floor: Any) -> tuple[np.ndarray, np.ndarray]:
    """v and 1 + v, for the `values` v, which are changed in place. Below the `floor`, 1 / (1 + v)
    is continued along its tangent, so that 1 + v stays positive."""
    whole = 1 + values
    if np.count_nonzero(low := whole.real < floor):
        floor = np.broadcast_to(floor, low.shape)[low]
        whole[low] = floor**2 / (2 * floor - whole[low])
        values[low] = whole[low] - 1
    return values, whole


def correlated(values: np.ndarray, stencil: np.ndarray) -> np.ndarray:
    """`np.correlate` along the last axis."""
    if values.ndim == 1:
        return np.correlate(values, stencil)
    found = np.correlate(values.ravel(), stencil, "full")[len(stencil) - 1 :]
    return found.reshape(values.shape)[..., : 1 - len(stencil)]
