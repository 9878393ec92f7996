"""Whether a flow has dug a well where its own grid cannot see it.

The flow is followed on a far wider mesh of fields, without its gradients, but at the scales and
with the couplings that the solution really had. A grid misses a well that lies outside its window.
A grid of sources also misses one whose slope U' lay outside its range at some earlier scale.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from frgrun.equations.base.lessons import Span
from frgrun.equations.base.moments import Moment
from frgrun.numerics.nearby import least_nearby

_FURTHEST = 1e7
"""The largest field that is looked at, unless the window reaches further."""
_DOUBT = 0.25
"""What the flow adds to U is known to this part."""
_ROOM, _MOST_ROOM = 1.4, 3.0
"""A new window reaches from the first to the second of these multiples of its furthest well."""
_AROUND = np.append(1.0, 1 + np.outer([-1, 1], 4.0 ** -np.arange(3, 11)))
"""The points of the mesh at a sharp place of a formula, as multiples of it."""
_MOST_SHARP = {1: 100, 2: 6}
"""By the number of fields. With more sharp places a formula is periodic, and has no single well."""
_NARROW = 0.9
"""A well is narrower than the grid if half a cell away U has this part of its rise in two cells."""


class _Spacing(NamedTuple):
    """So many points lie `inside` the window. Outside, neighbours have the ratio `fine` up to the
    multiple `near` of the window, and `coarse` beyond."""

    inside: int
    fine: float
    near: float
    coarse: float


_FOR_START = {1: _Spacing(40, 1.005, 1e4, 1.01), 2: _Spacing(20, 1.05, 100, 1.4)}
_FOR_FLOW = {1: _Spacing(100, 1.025, 1e3, 1.15), 2: _Spacing(40, 1.06, 100, 1.6)}
"""By the number of fields."""


class Outlying(NamedTuple):
    spans: tuple[Span, ...] = ()
    """For each field, a range that holds the wells; empty if the window does."""
    bottomless: np.ndarray | None = None
    """The fields at which U falls below its wells, if it then falls for good."""
    too_narrow: np.ndarray | None = None
    """Those of the lowest well, if it fits between two nodes of the grid."""


class _Landscape(NamedTuple):
    """U on a mesh, and its uncertainty. `slopes` are the least and the greatest that it has had
    along each field so far, (2, field, point, ...)."""

    potential: np.ndarray
    doubt: np.ndarray
    slopes: np.ndarray


def outlying_wells(course: Sequence[Moment], window: Sequence[Span]) -> Outlying:
    """`course` are the moments of one flow, from its first scale to its last."""
    first, spans, bottomless = course[0], tuple(window), None
    sharp = [np.unique(first.equation.sharp_places(k)) for k in range(len(window))]
    sharp = [each if len(each) <= _MOST_SHARP[len(window)] else each[:0] for each in sharp]
    looks = [(_FOR_START, course[:1])]
    looks += [(_FOR_FLOW, course)] if first.equation.depends_on_field and course[1:] else []
    for spacings, moments in looks:
        mesh, too_narrow = _Mesh(window, spacings[len(window)], sharp), None
        off_the_grid = mesh.off_the_grid(moments)
        for landscape in _landscapes(moments, mesh):
            unseen = mesh.outside | (off_the_grid & mesh.too_steep(landscape.slopes))
            for source in first.sources:
                tilted = landscape.potential - np.tensordot(source, mesh.fields, 1)
                height = np.nan_to_num(tilted, nan=np.inf)
                if too_narrow is None and any(map(len, sharp)):
                    too_narrow = mesh.too_narrow(height, course[-1])
                wells = mesh.wells(height, landscape.doubt, unseen)
                if (lowest := mesh.fall_for_good(height, wells)) is not None:
                    bottomless = lowest
                elif np.any(wells := wells & ~mesh.at_its_end):
                    spans = mesh.widened(spans, height, wells, landscape.slopes)
    if spans == tuple(window):
        return Outlying((), bottomless, too_narrow)
    pairs = zip(spans, first.symmetric)
    spans = tuple(span.joined(span.mirrored()) if even else span for span, even in pairs)
    return Outlying(spans, bottomless, too_narrow)


class _Mesh:
    """A tensor grid of `fields`, (field, point, ...), with masks for its parts. A `height` is U
    less the source's term on it."""

    def __init__(self, window: Sequence[Span], spacing: _Spacing, sharp: list[np.ndarray]) -> None:
        self._window, closely = window, [np.outer(places, _AROUND) for places in sharp]
        self.axes = [np.union1d(_axis(span, spacing), x) for span, x in zip(window, closely)]
        self.fields = np.array(np.meshgrid(*self.axes, indexing="ij"))
        by_field = list(zip(self.fields, window, self.axes))
        self.outside = np.any([(x < s.low) | (x > s.high) for x, s, _ in by_field], axis=0)
        at_an_end = np.any([(x == s.low) | (x == s.high) for x, s, _ in by_field], axis=0)
        self.on_edge = at_an_end & ~self.outside
        self.at_its_end = np.any([(x == a[0]) | (x == a[-1]) for x, _, a in by_field], axis=0)

    def off_the_grid(self, course: Sequence[Moment]) -> np.ndarray:
        """The fields that lay beyond the solution's nodes at any moment."""
        found = np.zeros(self.outside.shape, bool)
        for k, (x, is_even) in enumerate(zip(self.fields, course[0].symmetric)):
            high = min(moment.phi[k].take(-1, k).min() for moment in course)
            low = -high if is_even else max(moment.phi[k].take(0, k).max() for moment in course)
            found |= (x < low) | (x > high)
        return found

    def too_steep(self, slopes: np.ndarray) -> np.ndarray:
        by_field = zip(*slopes, self._window)
        return np.any([(a < s.low_slope) | (b > s.high_slope) for a, b, s in by_field], axis=0)

    def wells(self, height: np.ndarray, doubt: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Those that may lie as low as the window's edge, which was taken to have no weight."""
        if not np.any(is_low := among & (height - doubt <= height[self.on_edge].min())):
            return np.asarray(is_low)
        return np.asarray(is_low & (height == least_nearby(height)))

    def too_narrow(self, height: np.ndarray, moment: Moment) -> np.ndarray | None:
        """The fields of the lowest well, if the nodes of a `moment` could miss it for another."""
        lowest = np.unravel_index(height.argmin(), height.shape)
        if self.outside[lowest]:
            return None
        for k, axis in enumerate(self.axes):
            others = tuple(other for other in range(len(self.axes)) if other != k)
            place, rise = axis[lowest[k]], height.min(others) - height[lowest]
            nodes = np.sort(np.median(moment.phi[k], others) if others else moment.phi[k])
            cell = np.interp(
                abs(place) if moment.symmetric[k] else place, nodes, np.gradient(nodes)
            )
            near, far = (
                np.interp(place + n * np.array([-cell, cell]), axis, rise).min() for n in (0.5, 2)
            )
            has_rival = rise[np.abs(axis - place) > 2 * cell].min() < near
            if has_rival and near > _NARROW * far:
                return np.array([axis[k] for axis, k in zip(self.axes, lowest)])
        return None

    def fall_for_good(self, height: np.ndarray, wells: np.ndarray) -> np.ndarray | None:
        """The nearest fields below all in the window, if U is lower still at the mesh's end."""
        is_below = height < height[~self.outside].min()
        if not np.any(wells & self.at_its_end & is_below):
            return None
        below = self.fields[:, is_below]
        return np.asarray(below[:, np.abs(below).sum(axis=0).argmin()])

    def widened(
        self, spans: Sequence[Span], height: np.ndarray, wells: np.ndarray, slopes: np.ndarray
    ) -> tuple[Span, ...]:
        """The `spans` with the `wells`, their walls as high as the window had them, and all the
        `slopes` that were met from the wells to the ends."""
        depth, found = height[self.on_edge].min() - height[~self.outside].min(), []
        for k, (axis, span) in enumerate(zip(self.axes, spans)):
            others = tuple(other for other in range(len(spans)) if other != k)
            has_well, centre = np.asarray(wells.any(others)), self._window[k].centre
            low, high = _around(axis, height.min(others), has_well, centre, depth)
            x = self.fields[k]
            on_a_line = wells.any(k, keepdims=True) & (low <= x) & (x <= high)
            met = np.nan_to_num(slopes[:, k, on_a_line | wells], posinf=0.0, neginf=0.0)
            found.append(span.joined(Span(*map(float, (low, high, met.min(), met.max())))))
        return tuple(found)


def _axis(span: Span, spacing: _Spacing) -> np.ndarray:
    reach = span.high - span.centre
    near = spacing.fine ** np.arange(1, np.log(spacing.near) / np.log(spacing.fine))
    count = max(np.log(_FURTHEST / reach / spacing.near) / np.log(spacing.coarse), 2)
    beyond = reach * np.append(near, spacing.near * spacing.coarse ** np.arange(count))
    inside = np.linspace(span.low, span.high, spacing.inside)
    return np.concatenate([span.centre - beyond[::-1], inside, span.centre + beyond])


def _landscapes(course: Sequence[Moment], mesh: _Mesh) -> Iterator[_Landscape]:
    """At each scale at which the lowest minimum matters."""

    def gradient(potential: np.ndarray) -> np.ndarray:
        return np.reshape(np.gradient(potential, *mesh.axes), mesh.fields.shape)

    values, doubt = course[0].start(mesh.fields), np.zeros(mesh.outside.shape)
    least = greatest = gradient(values["U"])
    for moment, following in pairwise(course):
        if moment.follows_minimum:
            yield _Landscape(values["U"], doubt, np.array([least, greatest]))
        before, values = values["U"], moment.without_gradients(mesh.fields, values, following)
        change, slope = values["U"] - before, gradient(values["U"])
        doubt = doubt + _DOUBT * np.nan_to_num(np.abs(change - change[mesh.on_edge].mean()))
        least, greatest = np.fmin(least, slope), np.fmax(greatest, slope)
    yield _Landscape(values["U"], doubt, np.array([least, greatest]))


def _around(
    axis: np.ndarray, profile: np.ndarray, has_well: np.ndarray, centre: float, depth: float
) -> list[float]:
    """The ends of a range that holds the wells of a `profile` along one `axis`, and their walls up
    to the height `depth`."""
    ends, wells = [], np.flatnonzero(has_well)
    for side, well in ((-1, wells[0]), (1, wells[-1])):
        distance = side * (axis - centre)
        is_wall = (distance > distance[well]) & (profile > profile[well] + depth)
        wall, least = distance[is_wall].min(initial=np.inf), max(distance[well], 0.0)
        ends.append(centre + side * float(np.clip(wall, _ROOM * least, _MOST_ROOM * least)))
    return ends
