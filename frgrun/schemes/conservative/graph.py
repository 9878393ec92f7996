"""The potential at one scale, read off the graph of its slope."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.polynomial.legendre import leggauss

from frgrun.numerics.readout import Readout
from frgrun.numerics.roots import safeguarded_newton
from frgrun.schemes.conservative.coordinates import Coordinates
from frgrun.schemes.conservative.limit import Limit, limit_of

_SAMPLES = 801
"""Fields at which the potential is stored."""
_CENTRE = 1e-6
"""An index below this is that of the first node."""


@dataclass
class Graph(Readout):
    """`y` is at all nodes, and `end` is its integral. `covered` are the ends of the fields shown.

    With a `depth`, the regulator is gone on the scale of the nodes. A zero source then means the
    limit from above, which is taken from x = `depth` on.
    """

    coordinates: Coordinates
    y: np.ndarray
    end: float
    shift: float
    covered: np.ndarray
    depth: float = 0.0
    soft_goldstones: bool = False

    @cached_property
    def nodes(self) -> np.ndarray:  # type: ignore[override]
        return np.linspace(self.covered[0], self.covered[1], _SAMPLES)

    @cached_property
    def at_nodes(self) -> np.ndarray:
        return self.sampled[0]

    @cached_property
    def sampled(self) -> np.ndarray:
        """(3, node): U, U' and U''."""
        if not self.coordinates.even:
            return self._jet(self.nodes)
        half = self._jet(self.nodes[_SAMPLES // 2 :])
        return np.hstack([half[:, :0:-1] * [[1], [-1], [1]], half])

    @cached_property
    def curve(self) -> np.ndarray:
        """(2, node): phi and U'."""
        (e, rest), coordinates = self.coordinates.share(self.shift), self.coordinates
        slope = coordinates.tilt + coordinates.stiffness * (coordinates.nodes - rest * self.y)
        return np.array([coordinates.nodes + e * self.y, slope])

    @cached_property
    def _rising(self) -> np.ndarray:
        """The fields of the convex hull, which has no ripples."""
        return np.asarray(
            scipy.optimize.isotonic_regression(self.curve[0], weights=self.coordinates.widths).x
        )

    def functions(self, phi: np.ndarray, order: int) -> np.ndarray:
        """U or one of its two derivatives. Past the nodes U goes on as a parabola."""
        return self._jet(phi)[order, :, None]

    def _jet(self, phi: np.ndarray) -> np.ndarray:
        sign = np.where(self.coordinates.even & (phi < 0), -1.0, 1.0)
        phi, fields, rising = sign * phi, self.curve[0], self._rising
        inside = np.clip(phi, rising[0], rising[-1])
        cell = rising.searchsorted(inside).clip(1, len(fields) - 1) - 1
        index = self._root(0, inside, cell)
        (field, slope), (by_index, steepness) = self._at(index), self._at(index, 1)
        curvature, beyond = steepness / by_index, phi - field
        # Inside a step the source stands still, whatever ripples the nodes have there.
        rippled = (
            (rising != fields)[cell] | (rising != fields)[cell + 1] | (curvature < -self.shift)
        )
        curvature = np.where(rippled, -self.shift, curvature)
        value = self.height(index) + self.constant + (slope + curvature * beyond / 2) * beyond
        return np.array([value, sign * (slope + curvature * beyond), curvature])

    def respond(self, source: np.ndarray) -> np.ndarray:
        """m at the global minimum of U - source * phi, and chi."""
        index, sign = self.minima(source), np.where(self.coordinates.even & (source < 0), -1.0, 1.0)
        by_index, steepness = self._at(index, 1)
        m, chi = sign * self._at(index)[0], by_index / steepness
        zero = self.coordinates.even & (source == 0)
        m[zero & (index < _CENTRE)] = 0.0
        if self.depth and zero.any():
            m[zero], chi[zero] = self.limit.values
        return np.array([m, chi])

    @cached_property
    def limit(self) -> Limit:
        """Of no source, if there is a `depth`."""
        return limit_of(self.respond, self.depth * self.coordinates.stiffness, self.soft_goldstones)

    def minima(self, source: np.ndarray) -> np.ndarray:
        """The index of each source's global minimum."""
        source = np.abs(source) if self.coordinates.even else source
        above = self.curve[1] - source[:, None]
        which, cell = np.nonzero((above[:, :-1] <= 0) & (above[:, 1:] > 0))
        # A source beyond the nodes ends at their edge, and the next window moves it.
        index = np.where(above[:, 0] > 0, 0.0, len(self.y) - 1.0)
        roots = self._root(1, source[which], cell)
        depths = self.height(roots) - source[which] * self._at(roots)[0]
        for k in np.argsort(-depths):
            index[which[k]] = roots[k]
        return index

    @property
    def constant(self) -> float:
        return -self.coordinates.stiffness * self.end

    def height(self, index: np.ndarray) -> np.ndarray:
        """U less its `constant`, which can be large enough to hide it."""
        coordinates, (e, rest) = self.coordinates, self.coordinates.share(self.shift)
        x, y, integral = coordinates.interpolate(
            np.array([coordinates.nodes, self.y, self._integral]), index
        )
        inner = x * x / 2 - integral + e * y * (x - rest * y / 2)
        return coordinates.stiffness * inner + coordinates.tilt * (x + e * y)

    @cached_property
    def _integral(self) -> np.ndarray:
        """Of y, at the nodes. The flow conserves sums over cells, whose local mean this is."""
        coordinates, reach = self.coordinates, self.coordinates.stencils.reach
        contents = self.y * coordinates.widths
        around = np.pad(coordinates.widths, reach, "reflect") * coordinates.padded(self.y, reach)
        sums = np.cumsum(around) - around[:reach].sum() - contents.sum()
        t, w = leggauss(reach)
        return np.correlate(sums[:-1], w @ coordinates.stencils.at((t + 1) / 2, 0) / 2)

    def _at(self, index: np.ndarray, order: int = 0) -> np.ndarray:
        return self.coordinates.interpolate(self.curve, index, order)

    def _root(self, row: int, wanted: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Where that row of the curve is as `wanted`, inside each `cell`."""
        ends = self.curve[row, cell], self.curve[row, cell + 1]
        with np.errstate(all="ignore"):
            start = cell + np.nan_to_num((wanted - ends[0]) / (ends[1] - ends[0])).clip(0, 1)
        curve = self.coordinates.inside(self.curve[row], cell)
        return safeguarded_newton(lambda i: curve(i) - [wanted, 0 * i], start, cell, cell + 1, 1e-7)


def unsettled(coarse: Graph, fine: Graph, tolerance: float) -> np.ndarray:
    """The fields at which two grids' U' differ by more than `tolerance` of its range, worst first.

    That is for flows in the field, where a shock or a corner can lie away from every source. In
    the source they are the ends of a flat part, which no grid resolves.
    """
    if fine.coordinates.in_source:
        return np.empty(0)
    phi, slope = fine.curve[
        :, (fine.covered[0] <= fine.curve[0]) & (fine.curve[0] <= fine.covered[1])
    ]
    change = np.abs(coarse.potential(phi, 1) - slope)
    order = np.argsort(-change)
    return phi[order[change[order] > tolerance * np.ptp(fine.sampled[1])]]
