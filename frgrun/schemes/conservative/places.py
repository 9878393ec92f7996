"""The potential and the functions at one place: at the running minimum, or at the origin.

A rate may need these at every step, so they come from one short polynomial in the nodes' index,
and the chain rule.

Near phi = 0 an even theory needs more care. Formulas there divide differences such as
U'' - U' / phi by powers of phi, and the nodes may lie so close that noise would rule the result.
So there U' / phi is fitted by a polynomial in rho, over as wide a range as it is nearly constant.
All derivatives come from that one polynomial, and cancel as they should.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from frgrun.equations.base.contents import Contents
from frgrun.loops.point import Point, from_rho
from frgrun.schemes.conservative.coordinates import Coordinates

_NEAR_ORIGIN = 3
"""In so many cells from phi = 0 the fit is always used."""
_HARMONIC, _FITTED = 3e-3, 3e-2
"""It is also used where U' / phi + gap is within the first of these parts of its value at 0. It
reaches to where that has changed by the second."""
_DEGREE, _LEAST_NODES = 5, 8
"""Of the fit."""
_BESIDE_ORIGIN = 1e-3
"""Formulas that are 0 / 0 at the origin are taken at this part of the fit's range."""
_ITERATIONS, _CONVERGED = 200, 1e-7
"""After a Newton step below this part of the root, or of a cell, the error is round-off."""


@cache
def _lagrange(width: int) -> np.ndarray:
    """(order, power, node): the derivatives of the polynomial through `width` points one apart, in
    the distance from their middle."""
    points = np.arange(width) - (width - 1) / 2
    others = [np.delete(points, k) for k in range(width)]
    series = np.transpose(
        [polynomial.polyfromroots(x) / np.prod(p - x) for p, x in zip(points, others)]
    )
    return np.array([np.pad(polynomial.polyder(series, k), ((0, k), (0, 0))) for k in range(4)])


def _root(coefficients: list[float], target: float, low: float, high: float, odd: bool) -> float:
    """Where a polynomial rises through the `target`; the nearer end if it does not. If `odd`, it is
    x times that polynomial in x^2."""

    downwards = coefficients[::-1]

    def miss(x: float) -> tuple[float, float]:
        value, slope, base = 0.0, 0.0, x * x if odd else x
        for coefficient in downwards:
            value, slope = value * base + coefficient, slope * base + value
        if odd and target:
            return value * x - target, value + 2 * base * slope
        return value - target, 2 * x * slope if odd else slope

    (below, _), (above, _) = miss(low), miss(high)
    if not below < 0 < above:
        return high if below < 0 else low
    x = low + (high - low) * below / (below - above)
    for _ in range(_ITERATIONS):  # Newton's method, which bisects if it would leave the bracket.
        value, slope = miss(x)
        low, high = (x, high) if value < 0 else (low, x)
        newton = x - value / slope if slope else math.inf
        if abs(newton - x) <= _CONVERGED * (abs(x) if odd else 1.0):
            return newton
        x = newton if low < newton < high else (low + high) / 2
    return x


def _along_graph(near: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """The field and U's derivatives, from phi and U' at the `near` nodes, (2, ..., node), and the
    `weights` (..., order, node) for the derivatives by the nodes' index."""
    centre = near[..., near.shape[-1] // 2, None]
    by_index = (weights @ (near - centre)[..., None])[..., 0]
    (phi, p1, p2, p3), (slope, u1, u2, u3) = by_index.swapaxes(1, -1)
    second = u1 / p1
    third = (u2 - second * p2) / p1**2
    fourth = (u3 - second * p3 - 3 * third * p1 * p2) / p1**3
    phi, slope = phi + centre[0, ..., 0], slope + centre[1, ..., 0]
    return {"phi": phi, "dU": slope, "d2U": second, "d3U": third, "d4U": fourth}


def plain_minima(
    coordinates: Coordinates, gap: Any, padded: tuple[np.ndarray, np.ndarray], sources: np.ndarray
) -> dict[str, np.ndarray] | None:
    """`Places.minimum` for many flows at once, as arrays (flow, 1), each at a positive source. It
    is None unless each has a single minimum, well inside the grid and away from the origin."""
    reach, x = coordinates.stencils.reach, coordinates.nodes
    curve = np.array(coordinates.point(gap, *padded))
    ghosts = (curve.shape[-1] - len(x)) // 2
    phi, slope = curve[..., ghosts:-ghosts]
    above = slope > sources[:, None]
    flows, cells = np.nonzero(above[:, 1:] != above[:, :-1])
    if len(flows) != len(sources) or np.count_nonzero(above[:, 0] >= above[:, -1]):
        return None
    if coordinates.even:
        is_near = _is_harmonic(coordinates, x[cells + 1], phi[flows, cells + 1], phi.T)
        if np.count_nonzero((cells < _NEAR_ORIGIN) | is_near):
            return None
    near = curve[:, flows[:, None], cells[:, None] + ghosts + 1 + np.arange(-reach, reach)]
    series = (near[1] - sources[:, None]) @ _lagrange(2 * reach)[0].T
    places = np.array([_root(each, 0.0, -0.5, 0.5, odd=False) for each in series.tolist()])
    weights = (places[:, None] ** np.arange(2 * reach) @ _lagrange(2 * reach)).swapaxes(0, 1)
    return {name: each[:, None] for name, each in _along_graph(near, weights).items()}


def _is_harmonic(coordinates: Coordinates, x: Any, phi: Any, fields: np.ndarray) -> Any:
    """At the node with this x and phi; `fields` are phi at all nodes, along the first axis. With
    the source as coordinate, x / phi is proportional to U' / phi + gap."""
    change = abs(x * fields[1] / (coordinates.nodes[1] * phi) - 1)
    return coordinates.in_source & (change < _HARMONIC) & (2 * phi < fields[-1])


class Places:
    """For one state. `x` and `y` have `ghosts` nodes past each end, and so has `integral`, which
    gives the integral of y. `functions` are at all points that have a flux. The places have
    U itself if the model is known to read it, or `with_value`."""

    def __init__(
        self,
        coordinates: Coordinates,
        contents: Contents,
        gap: float,
        padded: tuple[np.ndarray, np.ndarray],
        integral: Callable[[], np.ndarray],
        functions: dict[str, np.ndarray],
        couplings: dict[str, float],
        with_value: bool,
    ) -> None:
        self._coordinates, self._contents, self._gap = coordinates, contents, gap
        self._x, self._y = padded
        self._integral, self._functions, self._couplings = integral, functions, couplings
        self._curve = np.array(coordinates.point(gap, self._x, self._y))
        self._ghosts = (len(self._x) - len(coordinates.nodes)) // 2
        self._reach = coordinates.stencils.reach
        self.phi, self.slope = self._curve[:, self._ghosts : -self._ghosts]
        read = contents.in_rates | contents.in_observables
        self._wants_value = with_value or bool(read & {"U", "minimum.U", "origin.U"})

    def minima(self, source: float, depth: float = 0.0) -> list[tuple[float, float]]:
        """The local minima of U - source phi, as (phi, height), from the lowest."""
        found = [
            (self._point_in(cell, source, depth, 0.0).phi, self._height(cell, source))
            for cell in self._cells(source, depth)
        ]
        return sorted(found, key=lambda minimum: minimum[1])

    def minimum(self, source: float, depth: float, beside_origin: float = 0.0) -> Point:
        """The global minimum of U - source phi. If it lies past the nodes, the last of them.

        At zero source the grid resolves x only down to `depth`, which then stands for a smaller
        one. `beside_origin` is how many usual distances the point must keep from phi = 0.
        """
        cells = self._cells(source, depth)
        cell = cells[0] if len(cells) == 1 else min(cells, key=lambda k: self._height(k, source))
        return self._point_in(cell, source, depth, beside_origin)

    def origin(self, beside_origin: float = 0.0) -> Point:
        if self._coordinates.even:
            return self._near_origin(beside_origin * _BESIDE_ORIGIN * self._fit[1])
        cell = int(np.clip(self.phi.searchsorted(0.0) - 1, 0, len(self.phi) - 2))
        found = self._in_cell(cell, self._solved(cell, self._curve[0], 0.0))
        return Point(found | {"phi": np.float64(0.0)})

    def at_field(self, phi: float) -> Point:
        even = self._coordinates.even
        side, phi = (-1.0, -phi) if even and phi < 0 else (1.0, phi)
        cell = int(
            np.clip(np.maximum.accumulate(self.phi).searchsorted(phi) - 1, 0, len(self.phi) - 2)
        )
        x, beyond = self._coordinates.nodes[cell + 1], self.phi[cell + 1]
        if even and (cell < _NEAR_ORIGIN or _is_harmonic(self._coordinates, x, beyond, self.phi)):
            return self._near_origin(side * phi)
        found = self._in_cell(cell, self._solved(cell, self._curve[0], phi))
        return Point(found | {name: side * found[name] for name in self._contents.flipped})

    def is_at_edge(self, phi: float, margin: float) -> bool:
        """Whether `phi` lies in the outermost part `margin` of the grid's fields."""
        low, high = self.phi[[0, -1]] + margin * (self.phi[-1] - self.phi[0]) * np.array([1, -1])
        return bool(abs(phi) >= high if self._coordinates.even else not low < phi < high)

    def _cells(self, source: float, depth: float) -> list[int]:
        """Those in which U' rises through the source, and the ends if it is beyond them."""
        even = self._coordinates.even
        first = int(self._coordinates.nodes.searchsorted(depth)) if even and not source else 0
        above = self.slope[first:] > (abs(source) if even else source)
        cells = (first + np.flatnonzero(above[1:] > above[:-1])).tolist()
        if above[0]:
            cells.append(max(first - 1, 0))
        return cells if above[-1] else [*cells, len(self.slope) - 2]

    def _point_in(self, cell: int, source: float, depth: float, beside_origin: float) -> Point:
        even = self._coordinates.even
        pull, side = (abs(source), -1.0 if source < 0 else 1.0) if even else (source, 1.0)
        x, phi = self._coordinates.nodes[cell + 1], self.phi[cell + 1]
        if even and (cell < _NEAR_ORIGIN or _is_harmonic(self._coordinates, x, phi, self.phi)):
            series, extent = self._fit
            end = self.phi[cell + 2] / extent
            phi = extent * _root(series.tolist(), pull / extent, 0.0, end, odd=True)
            return self._near_origin(side * max(phi, beside_origin * _BESIDE_ORIGIN * extent))
        place = self._solved(cell, self._curve[1], pull)
        if is_unresolved := even and not source and self._coordinates.nodes[cell] < depth:
            place = self._solved(cell, self._x, depth)
        found = self._in_cell(cell, place)
        if is_unresolved:  # The Goldstone modes stay massless, on which the rates depend most.
            found["dU"] = np.float64(0.0)
        if side < 0:
            found |= {name: -found[name] for name in self._contents.flipped}
        return Point(found)

    # Away from the origin.

    def _around(self, cell: int, values: np.ndarray) -> np.ndarray:
        middle = cell + self._ghosts + 1
        return values[..., middle - self._reach : middle + self._reach]

    def _solved(self, cell: int, values: np.ndarray, target: float) -> float:
        """The distance from the cell's middle, in cells, at which the `values` reach the target."""
        series = _lagrange(2 * self._reach)[0] @ (self._around(cell, values) - target)
        return _root(series.tolist(), 0.0, -0.5, 0.5, odd=False)

    def _weights(self, place: float) -> np.ndarray:
        """(order, node): for the value and three derivatives by the index."""
        return place ** np.arange(2 * self._reach) @ _lagrange(2 * self._reach)

    def _in_cell(self, cell: int, place: float) -> dict[str, Any]:
        weights = self._weights(place)
        found = _along_graph(self._around(cell, self._curve), weights) | self._couplings
        if self._wants_value:
            found["U"] = self._around(cell, self._potential) @ weights[0]
        if self._functions:
            node = cell + (place > 0)
            weights = self._weights(cell + 0.5 + place - node)[0]
            for name in (d + f for f in self._contents.functions for d in ("", "d", "d2")):
                found[name] = self._functions[name][node : node + len(weights)] @ weights
        return found

    @cached_property
    def _potential(self) -> np.ndarray:
        return self._coordinates.height(self._gap, self._x, self._y, self._integral())

    def _height(self, cell: int, source: float) -> float:
        """U - source phi at the minimum in a cell."""
        pull = abs(source) if self._coordinates.even else source
        weights = self._weights(self._solved(cell, self._curve[1], pull))[0]
        return float(self._around(cell, self._potential - pull * self._curve[0]) @ weights)

    # Near the origin of an even theory.

    @cached_property
    def _fit(self) -> tuple[np.ndarray, float]:
        """U' / phi as a series in (phi / extent)^2, and that extent. The weights fade out towards
        it, so that the fit does not jump as nodes come and go."""
        x, phi = self._coordinates.nodes[1:], self.phi[1:]
        extent = phi[min(_LEAST_NODES, len(phi)) - 1]
        if self._coordinates.in_source:
            change = np.maximum.accumulate(np.abs(x * phi[0] / (x[0] * phi) - 1))
            extent = max(extent, min(np.interp(_FITTED, change, phi), 0.7 * phi[-1]))
        count = max(int(np.argmax(phi >= extent)), _DEGREE + 2)
        square, mass = (phi[:count] / extent) ** 2, self.slope[1 : count + 1] / phi[:count]
        weights = np.sqrt(np.abs(phi[1 : count + 1] - self.phi[:count])) * (1 - square)
        design = np.vander(square, _DEGREE + 1, increasing=True) * weights[:, None]
        if not np.isfinite(design.sum() + mass.sum()):
            return np.full(_DEGREE + 1, np.nan), float(extent)
        series = np.linalg.lstsq(design, (mass - mass[0]) * weights)[0]
        series[0] += mass[0]
        return series, float(extent)

    def _near_origin(self, field: float) -> Point:
        phi, (series, extent) = np.float64(field), self._fit
        by_rho = _derivatives_by_rho(series, extent, phi)
        value = 0.0
        if self._wants_value:
            primitive = polynomial.polyval((phi / extent) ** 2, polynomial.polyint(series))
            value = self._potential[self._ghosts] + extent**2 / 2 * primitive
        found = {"phi": phi, **self._couplings, **from_rho("U", phi, [value, *by_rho])}
        for name in self._contents.functions:
            first, is_odd = (
                slice(self._reach, self._reach + _DEGREE + 1),
                name in (self._contents.odd or ()),
            )
            fields = self._functions["phi"][first]
            values = self._functions[name][first] / (fields if is_odd else 1.0)
            series = np.linalg.solve(np.vander((fields / extent) ** 2, increasing=True), values)
            found |= from_rho(name, phi, _derivatives_by_rho(series, extent, phi), is_odd)
        return Point(found)


_DIFFERENTIATED = np.array(
    [np.pad(polynomial.polyder(np.eye(_DEGREE + 1), k), ((0, k), (0, 0))) for k in range(4)]
)
"""(order, power, power): from a series to that of its derivative."""


def _derivatives_by_rho(series: np.ndarray, extent: float, phi: float) -> np.ndarray:
    """The value of a series in (phi / extent)^2, and three derivatives."""
    powers = (phi / extent) ** (2 * np.arange(_DEGREE + 1))
    return np.asarray(_DIFFERENTIATED @ series @ powers * (2 / extent**2) ** np.arange(4))
