"""The potential at one scale, and its response to a source, from the graph of U'.

The graph is the curve (phi, U'), parametrised by the fractional index of the nodes. U is its
integral. The magnetization m at a source is the phi at which U' equals the source, and the
susceptibility chi is 1 / U'' there. `coordinates` defines x, y, e and the gap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from frgrun.numerics.readout import Readout
from frgrun.numerics.roots import safeguarded_newton
from frgrun.schemes.conservative.coordinates import Coordinates
from frgrun.schemes.conservative.limit import Limit, limit_of

_SAMPLES = 801
"""The number of evenly spaced fields at which the potential is stored."""
_FAR_PAST_POLE, _FEWEST_CELLS = 2.0, 4
"""U'' has passed its pole if it is below minus the first number times the gap, in so many cells in
a row. Ripples alternate instead."""
_CENTRE = 1e-6
"""A minimum at a fractional index below this lies on the first node, at phi = 0."""


@dataclass
class Graph(Readout):
    """`y` is given at all nodes, and `total` is its integral, which fixes the constant of U.
    `covered` are the ends of the range of fields that is reported.

    `resolution` is 0 unless the regulator is too small for the grid to see. In that case a zero
    source means the limit from above, which is extrapolated from x >= `resolution`.
    """

    coordinates: Coordinates
    y: np.ndarray
    total: float
    gap: float
    covered: np.ndarray
    resolution: float = 0.0
    soft_goldstones: bool = False
    has_pole: bool = True
    """Whether U'' stays above minus the gap. Without a pole, U can be as concave as it likes."""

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
            return self._derivatives(self.nodes)
        half = self._derivatives(self.nodes[_SAMPLES // 2 :])
        return np.hstack([half[:, :0:-1] * [[1], [-1], [1]], half])

    @cached_property
    def curve(self) -> np.ndarray:
        """(2, node): phi and U'."""
        return np.array(self.coordinates.point(self.gap, self.coordinates.nodes, self.y))

    @cached_property
    def _monotone(self) -> np.ndarray:
        """phi at the nodes, made monotone by isotonic regression. That removes a shock's ripples,
        as taking the convex hull would."""
        fit = scipy.optimize.isotonic_regression(self.curve[0], weights=self.coordinates.widths)
        return np.asarray(fit.x)

    @cached_property
    def beyond_pole(self) -> tuple[float, float]:
        """The range of fields in which U'' has passed its pole, so that U is wrong. It is empty, as
        (inf, -inf), for any sound solution."""
        phi, slope = self.curve
        is_past = np.diff(slope) < -_FAR_PAST_POLE * self.gap * np.diff(phi)
        in_a_row = np.convolve(is_past, np.ones(_FEWEST_CELLS), "same") == _FEWEST_CELLS
        if self.coordinates.in_source or not (self.has_pole and in_a_row.any()):
            return np.inf, -np.inf
        # U' is wrong until it has risen again to where it was before it fell.
        first, last = np.flatnonzero(in_a_row)[[0, -1]]
        first = max(first - _FEWEST_CELLS, 0)
        high = phi[last:][slope[last:] <= slope[first]].max(initial=phi[last])
        return float(-high if self.coordinates.even else phi[first]), float(high)

    def functions(self, phi: np.ndarray, order: int) -> np.ndarray:
        """U or one of its two derivatives. Past the nodes U goes on as a parabola."""
        return self._derivatives(phi)[order, :, None]

    def _derivatives(self, phi: np.ndarray) -> np.ndarray:
        """(3, point): U, U' and U''."""
        sign = np.where(self.coordinates.even & (phi < 0), -1.0, 1.0)
        phi, fields, monotone = sign * phi, self.curve[0], self._monotone
        inside = np.clip(phi, monotone[0], monotone[-1])
        cell = monotone.searchsorted(inside).clip(1, len(fields) - 1) - 1
        index = self._root(0, inside, cell)
        found, (by_index, steepness, *_) = self.coordinates.with_slopes(self._nodal, index)
        (field, slope), height = found[:2], self.coordinates.height(self.gap, *found[2:])
        curvature, beyond = steepness / by_index, phi - field
        # Inside a shock U' + gap phi is constant, whatever ripples the nodes have there.
        moved = monotone != fields
        rippled = moved[cell] | moved[cell + 1] | (self.has_pole & (curvature < -self.gap))
        curvature = np.where(rippled, -self.gap, curvature)
        value = height + self.constant + (slope + curvature * beyond / 2) * beyond
        return np.array([value, sign * (slope + curvature * beyond), curvature])

    def respond(self, source: np.ndarray) -> np.ndarray:
        """m at the global minimum of U - source * phi, and chi."""
        index, sign = self.minima(source), np.where(self.coordinates.even & (source < 0), -1.0, 1.0)
        (field, _), (by_index, steepness) = self.coordinates.with_slopes(self.curve, index)
        m, chi = sign * field, by_index / steepness
        zero = self.coordinates.even & (source == 0)
        m[zero & (index < _CENTRE)] = 0.0
        if self.resolution and zero.any():
            m[zero], chi[zero] = self.limit.values
        return np.array([m, chi])

    @cached_property
    def limit(self) -> Limit:
        """m and chi in the limit of no source. It needs a `resolution` above 0."""
        least_source = self.resolution * self.coordinates.mean_curvature
        return limit_of(self.respond, least_source, self.soft_goldstones)

    def reaches(self, source: float) -> bool:
        """Whether U - source * phi rises outwards at the outermost nodes."""
        first, last = self.curve[1, [0, -1]]
        return bool(abs(source) < last if self.coordinates.even else first <= source < last)

    def minima(self, source: np.ndarray) -> np.ndarray:
        """The index of each source's global minimum."""
        source = np.abs(source) if self.coordinates.even else source
        above = self.curve[1] - source[:, None]
        which, cell = np.nonzero((above[:, :-1] <= 0) & (above[:, 1:] > 0))
        # A source beyond the nodes ends at their edge, and the next window moves it.
        index = np.where(above[:, 0] > 0, 0.0, len(self.y) - 1.0)
        roots = self._root(1, source[which], cell)
        index[which] = roots
        if len(set(which)) < len(which):  # Of several minima, the lowest is written last.
            energies = (
                self.height(roots)
                - source[which] * self.coordinates.interpolate(self.curve, roots)[0]
            )
            for k in np.argsort(-energies):
                index[which[k]] = roots[k]
        return index

    def ripples(self, source: np.ndarray) -> np.ndarray:
        """By what part of itself chi oscillates from node to node, at each source."""
        coordinates, cell = self.coordinates, self.minima(source).astype(int)
        reach, (_, slope, *sensors) = coordinates.stencils.reach, coordinates.stencils.midway
        around = coordinates.padded(self.curve, reach)[:, cell[:, None] + 1 + np.arange(2 * reach)]
        with np.errstate(all="ignore"):
            by_row = np.abs(around @ np.transpose(sensors)).sum(axis=2) / np.abs(around @ slope)
        return np.asarray(by_row.sum(axis=0))

    @property
    def constant(self) -> float:
        return -self.coordinates.mean_curvature * self.total

    def height(self, index: np.ndarray) -> np.ndarray:
        """U less its `constant`, which can be large enough to hide it."""
        found = self.coordinates.interpolate(self._nodal[2:], index)
        return self.coordinates.height(self.gap, *found)

    @cached_property
    def _nodal(self) -> np.ndarray:
        """(5, node): phi, U', x, y and the integral of y."""
        coordinates = self.coordinates
        return np.vstack([self.curve, coordinates.nodes, self.y, coordinates.integral(self.y)])

    def _root(self, row: int, wanted: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """The fractional index in each `cell` at which phi (`row` 0) or U' (`row` 1) is as
        `wanted`."""
        ends = self.curve[row, cell], self.curve[row, cell + 1]
        with np.errstate(all="ignore"):
            start = cell + np.fmin(np.fmax((wanted - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)
        curve = self.coordinates.in_cells(self.curve[row], cell)
        return safeguarded_newton(lambda i: curve(i) - [wanted, 0 * i], start, cell, cell + 1, 1e-7)


def unsettled(coarse: Graph, fine: Graph, tolerance: float) -> np.ndarray:
    """The fields at which two grids' U' differ by more than `tolerance` of its range, worst first.

    This serves flows whose coordinate is the field, where a shock or a corner can lie away from
    every source. With the source as coordinate there are none to report: such points are the ends
    of a flat part, which no grid resolves.
    """
    if fine.coordinates.in_source:
        return np.empty(0)
    low, high = fine.covered
    phi, slope = fine.curve[:, (low <= fine.curve[0]) & (fine.curve[0] <= high)]
    change = np.abs(coarse.potential(phi, 1) - slope)
    order = np.argsort(-change)
    return phi[order[change[order] > tolerance * np.ptp(fine.sampled[1])]]
