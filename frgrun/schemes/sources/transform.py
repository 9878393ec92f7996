"""W(J) at one scale, and the way back from it to the potential U(phi).

Both questions that are asked of U are minimisations over J, which need only W's values to find the
right well. So the ripples beside a kink of W cannot mislead them.

    - U(phi) - gap phi^2 / 2    =  least over J of   W - J phi
    least over phi of U - j phi =  least over J of   (J - j)^2 / (2 gap) - W

The second is Toland's duality.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from frgrun.schemes.sources.collocation import InSources, local_point

_MOST_STEPS, _SETTLED = 40, 1e-8
"""Newton's method ends after so many steps, or one below this part of a cell."""
_COARSE = 24
"""Along each axis, the nodes among which a field's source is first sought."""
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
        phi = np.transpose(point.phi) * ~((x == 0) & [axis.even for axis in axes])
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

    def of_fields(self, phi: np.ndarray, settled: float = _SETTLED) -> At:
        """Beyond the grid, x stays at its edge. U itself is stationary in x, so for it a search may
        count as `settled` early."""
        axes, (x1, x2) = self._grid.axes, (x.ravel() for x in self._grid.x)
        signs = np.where([axis.even for axis in axes] & (phi < 0), -1.0, 1.0)
        kept = np.ix_(
            *(np.unique(np.linspace(0, n - 1, _COARSE).astype(int)) for n in self._w.shape)
        )
        nodes = np.stack(np.broadcast_arrays(x1[kept[0]], x2[kept[1]]), axis=-1).reshape(-1, 2)
        sources = np.transpose([axis.sources(x, self.gap)[0] for axis, x in zip(axes, nodes.T)])
        at_zero = self._potential(nodes, 0 * nodes, self._w[kept].ravel())
        parts = np.array_split(phi * signs, 1 + len(phi) // 2000)
        starts = nodes[
            np.concatenate([(part @ sources.T + at_zero).argmax(axis=1) for part in parts])
        ]
        found = self._descend(
            signs * starts, lambda at, k: (at.phi - phi[k], at.propagator), settled
        )
        extra = np.sum(
            (phi - found.phi) * (found.source - self.gap * (phi + found.phi) / 2), axis=1
        )
        return found._replace(phi=phi, potential=found.potential + extra)

    def minima(self, sources: np.ndarray) -> tuple[At, np.ndarray]:
        """The lowest minimum of U - j phi for each source j, and whether it has a distinct
        rival."""
        axes, gap = self._grid.axes, self.gap
        even = np.array([axis.even for axis in axes])
        positive = np.where(even, np.abs(sources), sources)
        by_source = [self._starts(j) for j in positive]
        owner = np.repeat(np.arange(len(sources)), [len(each) for each in by_source])
        j = positive[owner]

        def slopes(at: At, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return at.source - j[k] - gap * at.phi, np.eye(2) - gap * at.propagator

        x = self._descend(np.vstack(by_source), slopes).x
        # An even field without a source is 0 exactly, unless it is broken.
        x = np.where(
            even & (j == 0) & (np.abs(x) < 1e-5 * self._cell), 0.0, np.where(even, np.abs(x), x)
        )
        found = self.at(x)
        height = found.potential - np.sum(j * found.phi, axis=1)
        miss = np.sum(slopes(found, np.arange(len(j)))[0] ** 2, axis=1)
        height += miss / (2 * gap) if gap > 1e-12 * found.slope.min() else 0.0
        best, rivalled = np.zeros(len(sources), int), np.zeros(len(sources), bool)
        for k in range(len(sources)):
            own = np.flatnonzero(owner == k)
            tied = own[height[own] <= height[own].min() + _TIED * np.abs(self._w).max()]
            best[k] = tied[np.argmax(found.phi[tied] @ [1, 1e-3])]
            rivalled[k] = np.any(np.abs(x[own] - x[best[k]]) > self._cell)
        return self.at(x[best] * np.where(even & (sources < 0), -1, 1)), rivalled

    def _starts(self, j: np.ndarray) -> np.ndarray:
        """(start, 2): the x at which J is j + gap phi, for the wells among the nodes."""
        axes, gap = self._grid.axes, self.gap
        plain = np.array([[axis.place(each, gap) for axis, each in zip(axes, j)]])
        if (
            gap
            * max(
                axis.a.slope(x) / axis.sources(x, gap)[1] / axis.spacing
                for axis, x in zip(axes, plain[0])
            )
            < 1e-3
        ):
            return plain
        height = -self._w
        for axis, x, each in zip(axes, self._grid.x, j):
            b = axis.b(x) - each
            height = height + b * b / (2 * gap) + axis.a(x) * b - axis.area(x)
        wells = np.argwhere(height == scipy.ndimage.minimum_filter(height, 3))
        wells = wells[np.argsort(height[*wells.T])[:_WELLS]]
        x = np.transpose([axis.x[index] for axis, index in zip(axes, wells.T)])
        # An axis may be a saddle.
        return np.asarray(np.where((x == 0) & [axis.even for axis in axes], self._cell / 3, x))

    def _descend(
        self,
        x: np.ndarray,
        slopes: Callable[[At, np.ndarray], tuple[np.ndarray, np.ndarray]],
        settled: float = _SETTLED,
    ) -> At:
        """To the nearest minimum of a function of J, whose gradient and Hessian are the `slopes`.

        Negative curvatures count by their size. A step is at most two cells long, and that limit
        halves whenever the way turns back.
        """
        x, active = x.copy(), np.arange(len(x))
        limit, before = np.full(len(x), 2.0), np.zeros_like(x)
        for _ in range(_MOST_STEPS):
            gradient, hessian = slopes(at := self.at(x[active]), active)
            unit = at.slope * self._cell
            is_free = (np.abs(at.x) < 1) | (gradient * at.x > 0)
            hessian = hessian * np.where(is_free.all(axis=1)[:, None, None], 1, np.eye(2))
            hessian = hessian * unit[:, :, None] * unit[:, None, :]
            scale = np.sqrt(np.abs(np.diagonal(hessian, axis1=1, axis2=2))) + 1e-150
            values, vectors = np.linalg.eigh(hessian / scale[:, :, None] / scale[:, None, :])
            along = np.einsum("pi,pij->pj", is_free * gradient * unit / scale, vectors)
            step = -np.einsum("pij,pj->pi", vectors, along / (np.abs(values) + 1e-12)) / scale
            limit[active] /= np.where(np.sum(step * before[active], axis=1) < 0, 2, 1)
            length = np.abs(step).max(axis=1)
            before[active] = step = step * np.minimum(1, limit[active] / (length + 1e-300))[:, None]
            x[active] = np.clip(x[active] + step * self._cell, -1, 1)
            if not len(active := active[np.abs(step).max(axis=1) > settled]):
                break
        return self.at(x)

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
