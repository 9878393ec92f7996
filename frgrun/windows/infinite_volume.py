"""The window in infinite volume, from the flow at one loop.

Linearised, the flow of U' is an equation of drift and diffusion in the field. The window holds the
responses to the sources, and the fields from which information drifts or diffuses to them. This
is a forecast with the couplings at their start, which the `survey` of a solution may correct.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np

from frgrun.equations.base import PotentialEquation
from frgrun.equations.base.faults import sensitivities
from frgrun.errors import ConfigError
from frgrun.loops.local import Local
from frgrun.numerics.complex_step import STEP, derivative

_MAGNITUDES = np.geomspace(1e-7, 1e7, 281)
_FIELDS = np.append(-_MAGNITUDES[::-1], _MAGNITUDES)
"""On which the window is looked for."""
_ROOM = 1.3
"""The range of the responses is widened by this factor."""
_INNER = 0.9
"""Of a range that a solution has shown to be needed, this part holds the responses."""
_DROP = 12.0
"""Diffusion is followed until its weight has fallen by this many e-folds."""
_WALL = 30.0
"""The window ends sooner where its distance is this multiple of the local spread by diffusion."""
_BENT = 1e-4
"""The loop's part of U' counts as bent where it has left a straight line by this part of itself."""
_ROUND_OFF = 1e-15
"""As a part of V'. A bend that is smaller is none."""


class InfiniteVolumeWindow:
    def __init__(self, equation: PotentialEquation) -> None:
        self._equation, self.ends = equation, cache(self._ends)
        self._at_one_loop = cache(self._predicted)

    def _ends(self, drop: float | None) -> tuple[float, float]:
        low, high = self._at_one_loop(drop)
        for span in self._equation.lessons.spans:
            learnt = span.scaled(_INNER) if drop else span
            low, high = min(low, learnt.low), max(high, learnt.high)
        return low, high

    def _predicted(self, drop: float | None) -> tuple[float, float]:
        (low, lowest), (high, highest) = (self._end(side, drop or _DROP) for side in (-1, 1))
        room = (_ROOM - 1) * (highest - lowest) / 2
        if not self._equation.even:
            contents = self._equation.contents
            if "origin" in contents.in_rates | contents.in_observables:
                low, high = min(low, low - lowest), max(high, high - highest)
            return low - room, high + room
        edge = max(high + room, self._least_edge)
        return -edge, edge

    def edge_sources(self) -> tuple[float, float]:
        low, high = np.interp(self._at_one_loop(None), _FIELDS, self._one_loop[0])
        for span in self._equation.lessons.spans:
            low, high = min(low, span.low_slope), max(high, span.high_slope)
        return low, high

    def _end(self, side: int, drop: float) -> tuple[float, float]:
        """The window's end on that `side`, and the furthest response."""
        equation, (slope, drift, variance) = self._equation, self._one_loop
        pull = np.abs(equation.source).max() if equation.even else (side * equation.source).max()
        inside = ~(np.minimum(side * slope, side * self._bare_slope) > pull)
        last = np.flatnonzero(inside)[::-side][0] if inside.any() else -1
        if last in (-1, 0, len(_FIELDS) - 1):
            raise ConfigError(
                f"equation.potential ({equation.bare.text}) with its loop does not hold the field "
                f"below {_MAGNITUDES[-1]:g} at the source {side * pull:g}. Make it steeper, "
                "lower equation.sources, or rescale the field."
            )
        response, spreads = _FIELDS[last + side], np.sqrt(2 * drop * variance)
        distance = side * (_FIELDS - response)
        # In low dimensions a massless field diffuses without bound, but V's walls stop that.
        spread = distance[distance > _WALL * spreads].min(initial=spreads[last + side])
        # The drift slows on the way out, so it ends where it has covered its own distance.
        drifted = distance[distance >= drift].min(initial=np.inf)
        drifted = drifted if drifted < np.inf else drift[last + side]
        return response + side * max(drifted + spread, self._least_reach(response)), response

    def _least_reach(self, field: float) -> float:
        """If a model reads the third or fourth derivative of U, round-off would rule them in a
        window across which U'' hardly bends. So it reaches until V'' has left a straight line by
        as much as it is at that `field`."""
        if not self._equation.contents.reads_beyond_curvature:
            return 0.0
        with np.errstate(all="ignore"):
            left, middle, right = self._equation.bare(field + np.outer([-1, 0, 1], _MAGNITUDES), 2)
            bent = _MAGNITUDES[np.abs((left + right) / 2 - middle) > np.abs(middle)]
        return float(bent[0]) if len(bent) else 0.0

    @cached_property
    def _least_edge(self) -> float:
        """A rate that is a function of phi needs fields at which it differs from its value at 0 by
        more than round-off. So the window reaches to where U' begins to bend."""
        if not self._equation.depends_on_field:
            return 0.0
        with np.errstate(all="ignore"):
            loop = (self._one_loop[0] - self._bare_slope)[len(_MAGNITUDES) :] / _MAGNITUDES
            round_off = _ROUND_OFF * np.abs(self._bare_slope[len(_MAGNITUDES) :] / _MAGNITUDES)
            bent = _MAGNITUDES[np.abs(loop - loop[0]) > np.maximum(_BENT * abs(loop[0]), round_off)]
        return float(bent[0]) if len(bent) else 0.0

    @cached_property
    def _bare_slope(self) -> np.ndarray:
        return self._equation.bare(_FIELDS, 1)

    @cached_property
    def _one_loop(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each of the `_FIELDS`: U' at one loop, and the drift and variance along the flow."""
        equation, edges = self._equation, self._equation.sample_scales()
        total, sign = np.zeros((3, len(_FIELDS))), 1 if equation.downward else -1
        with np.errstate(all="ignore"):
            # The masses are held above 0, so that the loop meets no pole.
            goldstone = np.abs(self._bare_slope / _FIELDS)
            point = np.array([_FIELDS, goldstone * _FIELDS, np.abs(equation.bare(_FIELDS, 2))])
            point[1:] = np.nan_to_num(point[1:], posinf=1e150, neginf=-1e150)
            of_functions = np.zeros((2, len(_FIELDS)))
            for kappa, width in zip(np.sqrt(edges[1:] * edges[:-1]), -np.diff(edges)):
                total += width * np.nan_to_num(rate_slopes(equation, kappa, point))
                of_functions += width * _transport_of_functions(equation, kappa, point)
            # At a fixed U' / phi, only the fields that couple to phi itself are left.
            pull = np.nan_to_num(total[0] + total[1] * goldstone) * sign
            # An outward drift flattens U' but never overturns it, so its step is implicit.
            flattening = np.maximum(sign * total[1] / _FIELDS, 0)
            slope = self._bare_slope - pull / (1 + flattening)
        drift, diffusion = np.maximum(np.abs(total[1:]), of_functions)
        return slope, drift, 2 * diffusion


def _transport_of_functions(equation: PotentialEquation, kappa: float, point: np.ndarray) -> Any:
    """(drift or diffusion, point): the largest among the functions beside U."""
    if not (functions := equation.contents.functions):
        return 0.0
    names = [d + name for d in ("d", "d2") for name in functions]
    slopes = sensitivities(equation, kappa, Local(point[0], (1, 2), point[1:, :, None]), names)
    own = np.einsum("pfof->opf", slopes[:, 1:].reshape(len(slopes), len(functions), 2, -1))
    return np.nan_to_num(np.abs(own)).max(axis=2)


def rate_slopes(equation: PotentialEquation, kappa: float, point: np.ndarray) -> np.ndarray:
    """(3, point): the derivatives of dU/dkappa by phi, U' and U'', which are the rows of `point`.

    They are NaN where the rate is. A complex step alone would take the root of a negative number
    for an enormous derivative.
    """

    def rate(at: np.ndarray) -> np.ndarray:
        return equation.rates(kappa, Local(at[0], (1, 2), at[1:, ..., None])).varying

    return derivative(rate(point[:, None] + STEP * np.eye(3)[:, :, None])) + 0 * rate(point)
