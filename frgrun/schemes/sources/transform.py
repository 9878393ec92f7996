"""W(J) at one scale, and the way back from it to the potential U(phi).

Both questions that are asked of U are minimisations over J, which need only W's values to find the
right well. So the ripples beside a kink of W cannot mislead them.

    - U(phi) - gap phi^2 / 2    =  least over J of   W - J phi
    least over phi of U - j phi =  least over J of   (J - j)^2 / (2 gap) - W

The second is Toland's duality.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from frgrun.schemes.sources.collocation import InSources, local_point
from frgrun.schemes.sources.descent import SETTLED, Slopes, descend

_COARSE = 24
"""Along each axis, the nodes among which a field's source is first sought."""
_FIELDS_AT_ONCE = 2000
_WELLS = 4
"""The most that are followed for one source."""
_TIED = 1e-11
"""Minima whose heights agree to this part of W are equally low. The larger fields are taken."""


class At(NamedTuple):
    """Arrays are (point,), (point, 2) and (point, 2, 2)."""

    x: np.ndarray
    source: np.ndarray
    slope: np.ndarray
    """dJ/dx."""
    phi: np.ndarray
    propagator: np.ndarray
    potential: np.ndarray
    """U."""


class Transform:
    """Of w on the `grid`, at a scale with this `gap`."""

    def __init__(self, grid: InSources, w: np.ndarray, gap: float) -> None:
        self._grid, self.gap, self._w = grid, gap, w.reshape(grid.shape)
        self._cell = np.array([axis.spacing for axis in grid.axes])
        self._even = np.array([axis.even for axis in grid.axes])

    @cached_property
    def _padded(self) -> np.ndarray:
        first, second = (each.padding for each in self._grid.stencils)
        return np.asarray(first @ (second @ self._w.T).T)

    def at(self, x: np.ndarray) -> At:
        axes, gap = self._grid.axes, self.gap
        (rows, along), (columns, across) = (
            axis.weights(place, stencils)
            for axis, place, stencils in zip(axes, x.T, self._grid.stencils)
        )
        patches = self._padded[rows[:, :, None], columns[:, None, :]]
        base = patches[:, len(rows.T) // 2, len(rows.T) // 2]  # Apart, it adds no round-off.
        table = along.swapaxes(0, 1) @ (patches - base[:, None, None]) @ across.transpose(1, 2, 0)
        derivatives = [table[:, i, j] for i, j in ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1))]
        point = local_point(axes, list(x.T), gap, derivatives)
        source, slope, _ = np.transpose(
            [axis.sources(p, gap) for axis, p in zip(axes, x.T)], (1, 2, 0)
        )
        phi = np.transpose(point.phi) * ~((x == 0) & self._even)
        first, mixed, second = point.radial
        propagator = np.transpose([[first, mixed], [mixed, second]])
        return At(x, source, slope, phi, propagator, self._potential(x, phi, base + table[:, 0, 0]))

    def _potential(self, x: np.ndarray, phi: np.ndarray, w: np.ndarray) -> np.ndarray:
        """J phi - W - gap phi^2 / 2, in a form without large terms that cancel."""
        return np.asarray(
            sum(
                axis.b(place) * field
                - axis.area(place)
                - self.gap * (field - axis.a(place)) ** 2 / 2
                for axis, place, field in zip(self._grid.axes, x.T, phi.T)
            )
            - w
        )

    def of_fields(self, phi: np.ndarray, settled: float = SETTLED) -> At:
        """Beyond the grid, x stays at its edge. U itself is stationary in x, so for it a search may
        count as `settled` early."""

        def slopes(x: np.ndarray, k: np.ndarray) -> Slopes:
            at = self.at(x)
            return Slopes(at.phi - phi[k], at.propagator, at.slope * self._cell)

        signs = np.where(self._even & (phi < 0), -1.0, 1.0)
        starts = signs * self._nodes_near(phi * signs)
        found = self.at(descend(starts, self._cell, slopes, settled))
        extra = np.sum(
            (phi - found.phi) * (found.source - self.gap * (phi + found.phi) / 2), axis=1
        )
        return found._replace(phi=phi, potential=found.potential + extra)

    def _nodes_near(self, phi: np.ndarray) -> np.ndarray:
        """(field, 2): among a few nodes, the x at which W - J phi is least."""
        axes = self._grid.axes
        kept = [np.unique(np.linspace(0, n - 1, _COARSE).astype(int)) for n in self._w.shape]
        along = np.meshgrid(*(axis.x[k] for axis, k in zip(axes, kept)), indexing="ij")
        nodes = np.stack(along, axis=-1).reshape(-1, 2)
        sources = np.transpose([axis.sources(x, self.gap)[0] for axis, x in zip(axes, nodes.T)])
        at_zero = self._potential(nodes, 0 * nodes, self._w[np.ix_(*kept)].ravel())
        parts = np.array_split(phi, 1 + len(phi) // _FIELDS_AT_ONCE)
        best = [(part @ sources.T + at_zero).argmax(axis=1) for part in parts]
        return np.asarray(nodes[np.concatenate(best)])

    def minima(self, sources: np.ndarray) -> tuple[At, np.ndarray]:
        """The lowest minimum of U - j phi for each source j, and whether it has a distinct
        rival."""
        positive = np.where(self._even, np.abs(sources), sources)
        by_source = [self._wells(j) for j in positive]
        owner = np.repeat(np.arange(len(sources)), [len(each) for each in by_source])
        found, height = self._bottoms(np.vstack(by_source), positive[owner])
        best, rivalled = np.zeros(len(sources), int), np.zeros(len(sources), bool)
        for k in range(len(sources)):
            own = np.flatnonzero(owner == k)
            tied = own[height[own] <= height[own].min() + _TIED * np.abs(self._w).max()]
            best[k] = tied[np.argmax(found.phi[tied] @ [1, 1e-3])]
            rivalled[k] = np.any(np.abs(found.x[own] - found.x[best[k]]) > self._cell)
        return self.at(found.x[best] * np.where(self._even & (sources < 0), -1, 1)), rivalled

    def _bottoms(self, wells: np.ndarray, j: np.ndarray) -> tuple[At, np.ndarray]:
        """The minimum of U - j phi in each well, for its own j; and the height there."""
        gap, even = self.gap, self._even

        def slopes(x: np.ndarray, k: np.ndarray) -> Slopes:
            at = self.at(x)
            gradient = at.source - j[k] - gap * at.phi
            return Slopes(gradient, np.eye(2) - gap * at.propagator, at.slope * self._cell)

        x = descend(wells, self._cell, slopes)
        # An even field without a source is 0 exactly, unless it is broken.
        vanishes = even & (j == 0) & (np.abs(x) < 1e-5 * self._cell)
        found = self.at(np.where(vanishes, 0.0, np.where(even, np.abs(x), x)))
        height = found.potential - np.sum(j * found.phi, axis=1)
        if gap > 1e-12 * found.slope.min():
            height += np.sum((found.source - j - gap * found.phi) ** 2, axis=1) / (2 * gap)
        return found, height

    def _wells(self, j: np.ndarray) -> np.ndarray:
        """(well, 2): the x at which J is j + gap phi, for the wells among the nodes."""
        axes, gap = self._grid.axes, self.gap
        plain = np.array([axis.place(each, gap) for axis, each in zip(axes, j)])
        shifts_in_cells = [
            gap * axis.a.slope(x) / axis.sources(x, gap)[1] / axis.spacing
            for axis, x in zip(axes, plain)
        ]
        if max(shifts_in_cells) < 1e-3:  # The regulator has all but vanished, so J is j.
            return plain[None]
        height = -self._w
        for axis, x, each in zip(axes, self._grid.x, j):
            b = axis.b(x) - each
            height = height + b * b / (2 * gap) + axis.a(x) * b - axis.area(x)
        wells = np.argwhere(height == scipy.ndimage.minimum_filter(height, 3))
        wells = wells[np.argsort(height[*wells.T])[:_WELLS]]
        x = np.transpose([axis.x[index] for axis, index in zip(axes, wells.T)])
        return np.asarray(np.where((x == 0) & self._even, self._cell / 3, x))  # Off a saddle.

    def hessian(self, at: At) -> np.ndarray:
        """Of U."""
        return inverse(at.propagator) - self.gap * np.eye(2)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Of symmetric 2 x 2 ones; not finite where one is singular."""
    (first, mixed), (_, second) = matrices.T
    with np.errstate(all="ignore"):
        return np.asarray(
            np.transpose([[second, -mixed], [-mixed, first]] / (first * second - mixed**2))
        )
