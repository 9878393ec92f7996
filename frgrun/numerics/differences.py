"""Derivatives at t = 0 of costly, slightly noisy functions of t, by finite differences.

A stencil is a few evenly spaced points. The polynomial through them gives the derivatives. Its
highest differences, which a smooth function all but lacks, give the scatter of the values, and so
the error (More and Wild, SIAM J. Sci. Comput. 33, 1292). If the differences still fall with their
order, the step is too long. If they have levelled off, they are noise, and it is too short. So the
step is changed until each derivative is accurate, or no step can make it so.

Many functions are differentiated at once, and each takes the step that suits it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_POINTS = {1: 7, 2: 7, 3: 11, 4: 11}
"""By the highest order that is wanted."""
_SAFETY = 2.0
_FALLING = 5.0
"""Differences are no noise if they fall by this factor in the last two orders."""
_RESOLVED = 1e-3
"""A function is resolved if its scatter is below this part of its change across the stencil."""
_CHANGE, _PAST_A_JUMP, _LARGEST_CHANGE = 3.0, 8.0, 1e3
"""The factors on the step: as a rule, to get clear of a jump, and if the functions hardly vary."""
_USUAL_VARIATION = 1e-2
"""The relative change in one step that the last of these factors aims at."""
_MOST_STENCILS = 6
_NEGLIGIBLE = 1e-6
"""As a part of a derivative's natural size."""


class Derivatives(NamedTuple):
    """Each array is (order, function), from the first order."""

    values: np.ndarray
    errors: np.ndarray
    natural: np.ndarray
    """The size that one would expect: that of the function, over powers of the distance in t on
    which the quickest function changes. Beside it a derivative can be known to vanish."""
    met_a_jump: np.ndarray
    """Whether some stencil saw a jump or a kink. If the shortest did, the error is infinite."""


@dataclass(frozen=True)
class Functions:
    """What is to be differentiated."""

    sample: Callable[[list[float]], np.ndarray | None]
    """Points -> (version, point, function), or None if they cannot be computed. The first version
    is differentiated. A second, less accurate one adds its difference to the errors."""
    exists: Callable[[float], bool]
    """Whether a point lies in their range. At its edge a stencil goes one way."""
    noise: Callable[[], np.ndarray]
    """(function,): a bound on that of the last sample. A larger scatter is the function's own."""


@dataclass
class _Stencil:
    step: float
    offsets: np.ndarray
    samples: np.ndarray
    order: int
    noise: np.ndarray

    @cached_property
    def _weights(self) -> np.ndarray:
        """(order, point): the derivatives of Lagrange's polynomials, from exact integers."""
        others = [np.delete(self.offsets, k) for k in range(len(self.offsets))]
        series = [np.poly(x)[::-1] / np.prod(at - x) for at, x in zip(self.offsets, others)]
        return np.transpose(series)[1 : self.order + 1] * self._factorials_over(self.step)

    def _factorials_over(self, length: float) -> np.ndarray:
        return np.array([[math.factorial(n) / length**n] for n in range(1, self.order + 1)])

    @cached_property
    def _changes(self) -> np.ndarray:
        return self.samples - self.samples[:, self.offsets == 0]

    @cached_property
    def _size(self) -> np.ndarray:
        return np.abs(self.samples[0, self.offsets == 0][0])

    @cached_property
    def values(self) -> np.ndarray:
        return self._weights @ self._changes[0]

    @cached_property
    def version_errors(self) -> np.ndarray:
        return np.abs(self._weights @ (self._changes[0] - self._changes[-1]))

    def _difference(self, below_highest: int) -> np.ndarray:
        """(function,): the larger of two successive differences, each scaled so that noise would
        give its own size."""
        top = len(self.offsets) - 1 - below_highest
        return np.maximum(*(
            np.abs(np.diff(self._changes, k, axis=1)).max(axis=(0, 1)) / math.comb(2 * k, k) ** 0.5
            for k in (top, top - 1)
        ))  # fmt: skip

    @cached_property
    def _scatter(self) -> np.ndarray:
        return np.maximum(self._difference(0), np.finfo(float).eps * self._size)

    @cached_property
    def step_errors(self) -> np.ndarray:
        errors = _SAFETY * np.abs(self._weights).sum(axis=1, keepdims=True) * self._scatter
        return np.where(np.isnan(errors), np.inf, errors)

    @cached_property
    def _is_resolved(self) -> np.ndarray:
        return np.asarray(self._scatter < _RESOLVED * np.ptp(self._changes[0], axis=0))

    @cached_property
    def is_rough(self) -> np.ndarray:
        """(function,). So is one that is finite at t = 0, and not beside it."""
        is_noise = self._scatter <= self.noise
        return np.asarray(~self._is_resolved & ~is_noise & np.isfinite(self._size))

    @cached_property
    def is_too_long(self) -> np.ndarray:
        is_falling = self._difference(2) > _FALLING * self._scatter
        return np.asarray(is_falling | (self._scatter > self.noise) | self.is_rough)

    @cached_property
    def variation(self) -> float:
        """The largest relative change in one step, among the functions that are resolved."""
        changes, largest = np.abs(self._changes[0]).max(axis=0), np.abs(self.samples[0]).max(axis=0)
        relative = (changes / largest)[self._is_resolved]
        return float(relative.max(initial=0.0) / np.abs(self.offsets).max())

    @cached_property
    def natural(self) -> np.ndarray:
        is_constant = not np.any(np.nan_to_num(self._changes))
        variation = self.variation or (_USUAL_VARIATION if is_constant else 1e-30)
        return self._size * self._factorials_over(self.step / variation)


@np.errstate(all="ignore")
def differentiate(
    functions: Functions,
    order: int,
    step: float,
    accuracy: float | np.ndarray,
    negligible: np.ndarray | None = None,
) -> Derivatives | None:
    """Up to that `order`, starting with this `step`; None if no stencil can be computed.

    The search ends once the step's part of each error is below the relative `accuracy`, or is
    `negligible`. Both broadcast to (order, function).
    """
    stencils: list[_Stencil] = []
    failed = np.inf
    for _ in range(_MOST_STENCILS):
        offsets = _offsets(functions.exists, step, _POINTS[order])
        samples = None if offsets is None else functions.sample((step * offsets).tolist())
        if offsets is not None and samples is not None:
            stencils.append(_Stencil(step, offsets, samples, order, functions.noise()))
            stencils.sort(key=lambda each: each.step)
        else:
            failed = min(failed, step)
        if not stencils:
            step /= _PAST_A_JUMP
            continue
        found, of_step = _best(stencils)
        floor = _NEGLIGIBLE * found.natural if negligible is None else negligible
        enough = np.maximum(accuracy * np.abs(found.values), floor)
        is_open = (of_step > np.fmax(enough, found.errors - of_step)).any(axis=0)
        shortest, longest = stencils[0], stencils[-1]
        is_open &= np.isfinite(shortest.samples[0, shortest.offsets == 0][0])
        is_idle = not longest.variation and longest.step < _USUAL_VARIATION**2
        if np.any(is_open & shortest.is_too_long):
            step = shortest.step / (
                _PAST_A_JUMP if np.any(is_open & shortest.is_rough) else _CHANGE
            )
        elif np.any(is_open & ~longest.is_too_long) or (is_idle and negligible is None):
            wanted = _USUAL_VARIATION / (longest.variation + 1e-300)
            step = longest.step * float(np.clip(wanted, _CHANGE, _LARGEST_CHANGE))
            step = step if step < failed else (longest.step * failed) ** 0.5
            if step < 2 * longest.step:
                break
        else:
            break
    return _best(stencils)[0] if stencils else None


def _offsets(exists: Callable[[float], bool], step: float, count: int) -> np.ndarray | None:
    """The `count` multiples of the step that are nearest to 0 and exist."""
    found, sides = [0], [1, -1]
    for distance in range(1, count):
        for side in sides.copy():
            if len(found) < count:
                if exists(side * distance * step):
                    found.append(side * distance)
                else:
                    sides.remove(side)
    return np.sort(np.array(found, float)) if len(found) == count else None


def _best(stencils: list[_Stencil]) -> tuple[Derivatives, np.ndarray]:
    """Each derivative from the stencil with the least error; and the step's part of that error.

    A longer stencil can pass over a narrow feature, so it must agree with the shorter ones.
    """

    def parts(each: _Stencil) -> np.ndarray:
        return np.array([each.values, each.step_errors + each.version_errors, each.step_errors])

    best = parts(stencils[0])
    for stencil in stencils[1:]:
        other = parts(stencil)
        agrees = np.abs(other[0] - best[0]) <= other[1] + best[1]
        best = np.where(agrees & (other[1] < best[1]) & ~stencil.is_rough, other, best)
    values, (errors, of_step) = best[0], np.where(stencils[0].is_rough, 1e300, best[1:])
    errors = np.where(errors < 1e300, errors, np.inf)
    natural = next((each for each in stencils if each.variation), stencils[-1]).natural
    met_a_jump = np.any([each.is_rough for each in stencils], axis=0)
    return Derivatives(values, errors, natural, met_a_jump + np.zeros(values.shape, bool)), of_step
