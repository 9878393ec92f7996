"""The range of two fields, and of their sources, that a grid must cover.

Below the scale kappa the fields fluctuate as in a zero-dimensional model whose action is V over the
size of the loop. They stay where its weight is not negligible, and no further from its wells than
the regulator's mass allows.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from frgrun.equations.base.lessons import Span
from frgrun.equations.base.pair import PairEquation
from frgrun.errors import ConfigError
from frgrun.inputs.two_fields import PROBES

_DROP = 18.0
"""Fields matter down to the weight exp(-this)."""
_LOOKS, _POINTS = 3, 81
"""The potential is looked at ever more closely, on so many values of each field."""
_PAST_WELLS, _PAST_SOURCES = 1.4, 3.0
"""The window reaches at least these multiples of the furthest well, and of the largest source."""
_SCALES, _WITH_CUTOFF = np.geomspace(1, 1e-6, 13), 8
"""As parts of the first. Below a cutoff, the first so many are enough."""
_NEARLY = 0.9
"""The scales at which the fields spread this part as far as they ever do set the sources' range."""

Potential = Callable[[Any], np.ndarray]


class Range(NamedTuple):
    """Of one field and of its source, each as a centre and the distance to either end."""

    field: float
    field_reach: float
    source: float
    source_reach: float

    @classmethod
    def of(cls, span: Span) -> "Range":
        middle = (span.low_slope + span.high_slope) / 2
        return cls(span.centre, span.high - span.centre, middle, span.high_slope - middle)

    @property
    def span(self) -> Span:
        fields = (self.field + side * self.field_reach for side in (-1, 1))
        sources = (self.source + side * self.source_reach for side in (-1, 1))
        return Span(*map(float, (*fields, *sources)))

    def widened(self, factor: float) -> "Range":
        """The sources grow as a quartic's slope does."""
        reaches = factor * self.field_reach, factor**3 * self.source_reach
        return Range(self.field, reaches[0], self.source, reaches[1])


def ranges(equation: PairEquation) -> list[Range]:
    sources = equation.source
    extreme = sources[np.unique([sources.argmin(axis=0), sources.argmax(axis=0)])]
    kappas = equation.scales[0] * _SCALES[: _WITH_CUTOFF if equation.has_cutoff else None]
    if equation.loop_size(kappas[0]) == equation.loop_size(kappas[-1]):
        # In zero dimensions the fields spread the more, the lower the scale.
        kappas = np.array([1e-30])
    probes, found_boxes = np.meshgrid(PROBES, PROBES, indexing="ij"), []
    for potential in _potentials(equation):
        probed = potential(probes)
        for source in extreme:
            tilted, first_look = (
                _tilted(potential, source),
                probed - np.tensordot(source, probes, 1),
            )
            found_boxes += [_box(equation, tilted, first_look, kappa) for kappa in kappas]
    boxes = np.array(found_boxes)
    found = []
    for k, even in enumerate(equation.symmetric):
        (low, first_well, last_well, high), slopes = boxes[:, k, :4].T, boxes[:, k, 4]
        slope = slopes[high - low >= _NEARLY * np.max(high - low)].max()
        centre = 0.0 if even else (low.min() + high.max()) / 2
        wells = np.abs([first_well - centre, last_well - centre]).max()
        reach = max(np.abs([low - centre, high - centre]).max(), _PAST_WELLS * wells)
        middle = 0.0 if even else (sources[:, k].min() + sources[:, k].max()) / 2
        furthest = np.abs(sources[:, k] - middle).max()
        found.append(Range(centre, reach, middle, max(furthest + slope, _PAST_SOURCES * furthest)))
    for k, learnt in enumerate(equation.lessons.spans):
        found[k] = Range.of(found[k].span.joined(learnt))
    return found


def across(ranges: Sequence[Range], points: int) -> np.ndarray:
    """(2, point, point): a grid of fields across the window."""
    axes = [each.field + each.field_reach * np.linspace(-1, 1, points) for each in ranges]
    return np.array(np.meshgrid(*axes, indexing="ij"))


def is_massive(equation: PairEquation, ranges: Sequence[Range]) -> np.ndarray:
    """(source, 2): whether, in mean field, an even field has its minimum next to 0; or U is convex
    along one that is not even."""
    phi = across(ranges, _POINTS)
    heights = _potentials(equation)[-1](phi) - np.tensordot(equation.source, phi, 1)
    lowest = np.nanargmin(heights.reshape(len(heights), -1), axis=1)
    at_zero = np.abs(phi.reshape(2, -1).T[lowest]) < 1e-9 * phi.max(axis=(1, 2))
    is_convex = [np.all(np.diff(heights.min(axis=2 - k), 2) > 0, axis=1) for k in (0, 1)]
    return np.where(equation.symmetric, at_zero, np.transpose(is_convex))


def _potentials(equation: PairEquation) -> list[Potential]:
    """The bare one, and that of the mean field if it is defined."""
    has_mean_field = equation.depends_on_field and np.all(
        np.isfinite(equation.mean_field(np.ones((2, 1))))
    )
    return [equation.bare, equation.mean_field] if has_mean_field else [equation.bare]


def _tilted(potential: Potential, source: np.ndarray) -> Potential:
    return lambda phi: potential(phi) - source[0] * phi[0] - source[1] * phi[1]


def _box(
    equation: PairEquation, tilted: Potential, first_look: np.ndarray, kappa: float
) -> list[tuple[float, ...]]:
    """At one scale, for each field: its lowest value, its outermost wells, its highest value, and
    the mean slope of the potential from those wells to the ends. `first_look` is the `tilted`
    potential on the `PROBES`."""
    # Each Goldstone mode pushes the field outwards.
    depth = (_DROP + sum(equation.n_components) - 2) * equation.loop_size(kappa)
    axes = [PROBES, PROBES]
    for look in range(_LOOKS):
        heights = tilted(np.meshgrid(*axes, indexing="ij")) if look else first_look
        heights = np.where(np.isnan(heights), np.inf, heights - np.nanmin(heights))
        spans = [np.flatnonzero(heights.min(axis=1 - k) <= depth)[[0, -1]] for k in (0, 1)]
        if not look and any(first == 0 or last == len(PROBES) - 1 for first, last in spans):
            raise ConfigError(
                f"equation.potential ({equation.bare.text}) and equation.sources put the fields' "
                "scale above 1e6. Rescale the fields, or lower the sources."
            )
        if look < _LOOKS - 1:
            ends = [
                axis[np.clip(span + np.array([-2, 2]), 0, len(axis) - 1)]
                for axis, span in zip(axes, spans)
            ]
            axes = [np.linspace(low, high, _POINTS) for low, high in ends]
    is_well = (heights == scipy.ndimage.minimum_filter(heights, 3)) & (heights <= depth)
    stray, found = np.sqrt(2 * depth) / kappa, []
    for k, (axis, span) in enumerate(zip(axes, spans)):
        wells, step = axis[is_well.any(axis=1 - k)][[0, -1]], axis[1] - axis[0]
        low = max(axis[span[0]], wells[0] - stray) - step
        high = min(axis[span[1]], wells[1] + stray) + step
        rises = np.interp([low, high], axis, heights.min(axis=1 - k))
        found.append((low, *wells, high, np.max(rises / [wells[0] - low, high - wells[1]])))
    return found
