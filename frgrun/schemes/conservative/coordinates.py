"""Coordinates along the graph of U', and the GP's stencils on them.

A point of the graph is given by a coordinate x, and the unknown y there:

    phi = x + e y        U' = tilt + stiffness (x - (1 - e) y)

With e = 0, x is the field. With e = stiffness / (stiffness + shift), x starts as the field and
turns into the source as the regulator vanishes. There a potential that goes flat has no pole, only
a step in y. Either way the flow is

    dy/dkappa = - d/dx [ (dU/dkappa) / stiffness - (de/dkappa) y^2 / 2 ]

The GP lives on the nodes' index, so that they can cluster over many decades.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from frgrun.kernels import Matern
from frgrun.kernels.nearest import MaternProfile, NearestNodes
from frgrun.loops.local import Energies, Local

_FLOOR, _POLE_FLOOR = 2.0, 0.1
"""Ripples can make d phi / dx negative beside a step, or U'' + shift beside a corner. Each is bent
towards 0 below this part of its usual size over the count of nodes, so that finer grids show
the effect."""
_DAMPING = 0.6
"""The gap that a unit zigzag makes. At this a step's ripples fall fastest: by half per node."""
_DEGREE, _SUBCELLS = 12, 64
_LENGTH = 100.0
"""Of the kernel, in nodes. Far above the stencil's width, it has no effect."""


class Stencils:
    """Weights on the nodes around a point, from the posteriors of the two nodes beside it."""

    def __init__(self, kernel: Matern) -> None:
        self.reach, decay = kernel.neighbours + 1, np.sqrt(2 * kernel.nu) / _LENGTH
        index, profile = np.arange(-kernel.neighbours, self.reach + 1.0), MaternProfile(kernel.nu)
        basis = NearestNodes(index, False, profile, decay, kernel.neighbours, 0.0)
        # Inside a cell the weights are polynomials to round-off, which are quick to evaluate.
        points = chebyshev.chebpts1(_DEGREE + 1)
        weights = basis.beside((points + 1) / 2, 0)[1].mean(axis=0)
        series = chebyshev.chebfit(points, weights, _DEGREE)
        self.series = np.array([series, [*chebyshev.chebder(series, scl=2), 0 * series[0]]])
        """(value or derivative, degree, node)."""
        left, right = basis.beside(half := np.array([0.5]), 0)[1][:, 0]
        value, slope, gap = (left + right) / 2, self.at(half, 1)[0], right - left
        gaps = np.array(
            [
                gap - gap[::-1],
                np.convolve(np.diff(np.eye(len(gap) - 1), len(gap) - 2)[:, 0], [1, 1]),
            ]
        )
        gaps *= np.array([[1], [2]]) * _DAMPING / np.abs(gaps).sum(axis=1, keepdims=True)
        self.midway = np.array([(value + value[::-1]) / 2, (slope - slope[::-1]) / 2, *gaps])
        """The value, the derivative, a multiple of what the two posteriors disagree by, and an even
        difference that sees the roughness where that odd one vanishes."""

    def at(self, fractions: np.ndarray, order: int) -> np.ndarray:
        """(point, node), for points at these `fractions` of their cell."""
        return _polynomials(fractions) @ self.series[order]


def _polynomials(fractions: np.ndarray) -> np.ndarray:
    return chebyshev.chebvander(np.clip(2 * fractions - 1, -1, 1), _DEGREE)


stencils_of = cache(Stencils)


@dataclass(frozen=True)
class Coordinates:
    """If `even`, the `nodes` start at x = 0, where y is 0. `softest` is the least bare phi'(x)."""

    nodes: np.ndarray
    even: bool
    in_source: bool
    stiffness: float
    tilt: float
    softest: float
    stencils: Stencils

    def share(self, shift: float) -> tuple[float, float]:
        """e and 1 - e, each to full precision."""
        if not self.in_source:
            return 0.0, 1.0
        return self.stiffness / (self.stiffness + shift), shift / (self.stiffness + shift)

    def local(self, shift: float, x: np.ndarray, y: np.ndarray, dy: np.ndarray) -> Local:
        """`dy` is the derivative by x."""
        (e, rest), mass = self.share(shift), self.stiffness + shift
        both = np.empty((2, *y.shape), np.result_type(y, dy))
        both[0], both[1] = dy, y / x if self.even else 0.0
        both *= self.stiffness / mass
        if self.in_source:
            softening = _bent(both, _FLOOR * self.softest / len(self.nodes))[0]
        else:
            lowered, whole = _bent(-both, _POLE_FLOOR * shift / mass / len(self.nodes))
            softening = -lowered / whole
        slope = self.tilt + self.stiffness * (x - rest * y)
        return _LocalOnGraph(x + e * y, slope, self.stiffness, shift, softening)

    def padded(self, values: np.ndarray, count: int) -> np.ndarray:
        """Continued past both ends by point reflection."""
        return np.concatenate(
            [
                2 * values[0] - values[count:0:-1],
                values,
                2 * values[-1] - values[-2 : -count - 2 : -1],
            ]
        )

    @cached_property
    def widths(self) -> np.ndarray:
        """(node,): of the cells, as the flow's derivative sees them."""
        value, slope = self.stencils.midway[:2]
        around = self.padded(self.nodes, len(value) - 1)
        return np.correlate(np.correlate(around, value), slope)

    def interpolate(self, values: np.ndarray, index: np.ndarray, order: int = 0) -> np.ndarray:
        """(row, point): each row of `values` at a fractional `index`, or its derivative by that."""
        cell = np.clip(np.floor(index).astype(int), 0, len(self.nodes) - 2)
        reach = self.stencils.reach
        around = np.array([self.padded(row, reach - 1) for row in values])
        near = around[:, cell[:, None] + np.arange(2 * reach)]
        # Without their common part, neighbours that differ only in the last digits keep them.
        centre = near[:, :, reach - 1]
        change = np.sum((near - centre[:, :, None]) * self.stencils.at(index - cell, order), axis=2)
        return change + centre * (order == 0)

    def averaged(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(node,): a function of x, weighted as each node's value is in the posterior mean.

        For a smooth one these are its values. For a kinked one they keep its moments.
        """
        fractions, reach = (np.arange(_SUBCELLS) + 0.5) / _SUBCELLS, self.stencils.reach
        index = (np.arange(len(self.nodes) - 1)[:, None] + fractions).ravel()
        x, stretch = (self.interpolate(self.nodes[None], index, order)[0] for order in (0, 1))
        weights = self.stencils.at(fractions, 0)[:, ::-1].T.ravel()
        values, past = function(x), reach * _SUBCELLS
        ends = function(self.nodes[[0, -1]]) * [not self.even, 1]
        values = np.concatenate(
            [2 * ends[0] - values[past - 1 :: -1], values, 2 * ends[1] - values[: -past - 1 : -1]]
        )
        stretch = np.pad(stretch, past, "symmetric")
        total, norm = (np.correlate(each, weights) for each in (values * stretch, stretch))
        return (total / norm)[::_SUBCELLS]

    def inside(self, values: np.ndarray, cell: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """As `interpolate`, for one index in each `cell`: index -> the value and its derivative."""
        reach = self.stencils.reach
        near = self.padded(values, reach - 1)[cell[:, None] + np.arange(2 * reach)]
        series = (near - values[cell, None]) @ self.stencils.series.transpose(0, 2, 1)
        series[0, :, 0] += values[cell]
        return lambda index: np.einsum("opd,pd->op", series, _polynomials(index - cell))


class _LocalOnGraph(Local):
    """The potential at points of its graph, in a form that loses no digit in a loop: neither beside
    the pole, nor at a large scale.

    With the reference mass squared M = `stiffness` + `shift`, the radial mode has
    U'' + shift = M / (1 + `softening[0]`), and the Goldstone modes have
    U' / phi + shift = M / (1 + `softening[1]`).
    """

    def __init__(
        self,
        phi: np.ndarray,
        slope: np.ndarray,
        stiffness: float,
        shift: float,
        softening: np.ndarray,
    ) -> None:
        self.phi, self._slope, self._softening = phi, slope, softening
        self._stiffness, self._shift = stiffness, shift

    @property
    def slope(self) -> np.ndarray:
        return self._slope

    @property
    def curvature(self) -> np.ndarray:
        return (self._stiffness - self._shift * self._softening[0]) / (1 + self._softening[0])

    def energies(self, kinetic: Any, goldstones: bool) -> Energies:
        softening = self._softening if goldstones else self._softening[:1]
        softening = softening[..., None] if isinstance(kinetic, np.ndarray) else softening
        reference, above_gap = self._stiffness + self._shift, kinetic - self._shift
        mass = reference / (1 + softening)
        return Energies(mass + above_gap, reference + above_gap, mass * softening)


def _bent(values: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The values and 1 more, with the latter kept positive. Its inverse goes on linearly."""
    whole = 1 + values
    if (low := whole.real < floor).any():
        whole[low] = floor**2 / (2 * floor - whole[low])
        values[low] = whole[low] - 1
    return values, whole
