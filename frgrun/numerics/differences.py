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
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_SAFETY = 3.0
_EPSILON = np.finfo(float).eps
_ROUND_OFF = 20 * _EPSILON
"""As a part of a function."""
_FALLING = 0.2
"""Differences are hardly noise if they fall by this factor in two orders, and surely not if by its
square."""
_RESOLVED = 1e-3
"""A function is resolved if its scatter is below this part of its change across the stencil."""
_CHANGE, _PAST_A_JUMP, _LARGEST_CHANGE = 3.0, 8.0, 10.0
"""The factors on the step: as a rule, to get clear of a jump, and the most against noise."""
_USUAL_STEP = 1e-2
"""A step may always grow to this part of the distance on which the functions should change."""
_FAINT, _FAINT_STEP = 1e-6, 0.002
"""A relative change below the first in one step is too faint for an integrator to follow well. Then
a step of the second part of that distance is tried."""
_MOST_STENCILS, _MOST_IF_CHEAP = 6, 12
_BESIDE_VERSIONS = 0.3
"""No better step is sought if its error is below this part of the two versions' difference."""
_IF_ZERO = 1e5
"""A function that is 0 within its error counts as of this multiple of its noise."""
_NEGLIGIBLE = 1e-5
"""As a part of a derivative's natural size."""


class Derivatives(NamedTuple):
    """Each array is (order, function), from the first order."""

    values: np.ndarray
    errors: np.ndarray
    natural: np.ndarray
    """The size that one would expect: the change over the distance in t on which the quickest
    function changes, by powers of that distance. Beside it a derivative can be known to be 0."""
    met_a_jump: np.ndarray
    """(function,): whether there is a jump or a kink of which no stencil was clear."""


@dataclass(frozen=True)
class Functions:
    """What is to be differentiated."""

    sample: Callable[[list[float]], np.ndarray | None]
    """Points -> (version, point, function), or None if they cannot be computed. The first version
    is differentiated. A second, less accurate one adds its difference to the errors."""
    exists: Callable[[float], bool]
    """Whether a point lies in their range. At its edge a stencil goes one way."""
    errors: np.ndarray
    """(function,): those of their values."""
    noisy_part: Callable[[], float]
    """The most of those errors that can be noise in the last sample."""
    reach: float
    """A distance in t on which they can be expected to change, if they do at all."""
    are_cheap: bool = False


@dataclass
class _Stencil:
    step: float
    offsets: np.ndarray
    samples: np.ndarray
    order: int
    noise: np.ndarray = field(init=False)
    """(function,): the most scatter that can be noise."""
    floor: np.ndarray = field(init=False)
    """The least that must be."""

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

    @cached_property
    def _differences(self) -> np.ndarray:
        """(4, function): the highest first, scaled so that noise would give its own size."""
        orders = len(self.offsets) - 1 - np.arange(4)
        largest = [np.abs(np.diff(self._changes[0], int(k), axis=0)).max(axis=0) for k in orders]
        return largest / np.sqrt([[math.comb(2 * k, k)] for k in orders])

    @cached_property
    def _fall(self) -> np.ndarray:
        """The factor from one pair of differences to the next. In pairs, since an even or an odd
        function has only every other one."""
        return np.fmin(self._differences[:2].max(axis=0) / self._differences[2:].max(axis=0), 1.0)

    @cached_property
    def scatter(self) -> np.ndarray:
        """The highest difference; or what the lower ones say it should be, if it is smaller by
        chance."""
        by_order = np.minimum(1.0, 2 * np.sqrt(self._fall))
        expected = by_order * np.maximum(self._differences[1], by_order**2 * self._differences[2])
        return np.max([self._differences[0], expected, self.floor, _EPSILON * self._size], axis=0)

    @property
    def seen_noise(self) -> np.ndarray:
        """(function,): the scatter, where that is surely noise."""
        return np.where((self._fall > _FALLING) & ~self.is_unresolved, self.scatter, 0.0)

    @cached_property
    def step_errors(self) -> np.ndarray:
        errors = _SAFETY * np.abs(self._weights).sum(axis=1, keepdims=True) * self.scatter
        return np.where(np.isnan(errors), np.inf, errors)

    @cached_property
    def is_unresolved(self) -> np.ndarray:
        is_small = self.scatter < _RESOLVED * np.ptp(self._changes[0], axis=0)
        return np.asarray(~is_small & ~self._is_round_off)

    @property
    def _is_round_off(self) -> np.ndarray:
        return np.asarray(self.scatter <= _ROUND_OFF * self._size)

    @property
    def is_rough(self) -> np.ndarray:
        """(function,): whether it has a jump or a kink. So has one that is finite at 0 alone."""
        return self.is_unresolved & ~(self.scatter <= self.noise) & np.isfinite(self._size)

    @property
    def may_be_too_long(self) -> np.ndarray:
        return np.asarray((self._fall < _FALLING) & ~self._is_round_off | self.is_unresolved)

    @property
    def may_be_too_short(self) -> np.ndarray:
        return np.asarray(((self._fall >= _FALLING**2) | self._is_round_off) & ~self.is_rough)

    @property
    def variation(self) -> float:
        """The largest relative change in one step, among the functions that stand out of their
        noise and do not just pass through 0."""
        changes = np.abs(self._changes[0]).max(axis=0)
        counts = ~self.is_rough & (self._size > 100 * self.noise) & (self._size > changes / 100)
        relative = (changes / (self._size + changes))[counts]
        return float(np.nanmax(relative, initial=0.0) / np.abs(self.offsets).max())

    def is_faint(self, reach: float) -> bool:
        """Whether the step is so short that the functions hardly vary."""
        is_short = _CHANGE * self.step < _FAINT_STEP * reach
        return is_short and self.variation < _FAINT and not self.is_rough.any()

    def natural(self, longest: float) -> np.ndarray:
        """The quickest function changes within the distance `longest` at the most. One that seems
        constant is taken to change by its own size there."""
        distance = self.step / max(self.variation, self.step / longest)
        changes = np.abs(self._changes[0]).max(axis=0)
        own = changes * distance / (self.step * np.abs(self.offsets).max())
        varies = ~self.is_rough & (changes > 100 * self.noise)
        return np.where(
            varies, own, np.fmax(self._size, _IF_ZERO * self.noise)
        ) * self._factorials_over(distance)


@np.errstate(all="ignore")
def differentiate(
    functions: Functions,
    order: int,
    n_points: int,
    step: float,
    accuracy: float | np.ndarray,
    negligible: np.ndarray | None = None,
) -> Derivatives | None:
    """Up to that `order`, starting with this `step`; None if no stencil can be computed. A stencil
    needs three more points than the order at least, and gains from more if there is much noise.

    The search ends once the step's part of each error is below the relative `accuracy`, or is
    `negligible`. Both broadcast to (order, function).
    """
    stencils, failed = list[_Stencil](), np.inf
    for _ in range(_MOST_IF_CHEAP if functions.are_cheap else _MOST_STENCILS):
        offsets = _offsets(functions.exists, step, n_points)
        samples = None if offsets is None else functions.sample((step * offsets).tolist())
        if offsets is None or samples is None:
            failed = min(failed, step)
        else:
            stencils = _with_one_more(stencils, functions, _Stencil(step, offsets, samples, order))
        if not stencils:
            step /= _PAST_A_JUMP
            continue
        found, of_versions = _best(stencils, functions.reach)
        floor = _NEGLIGIBLE * found.natural if negligible is None else negligible
        enough = np.maximum(accuracy * np.abs(found.values), floor)
        excess = (found.errors - of_versions) / np.fmax(enough, _BESIDE_VERSIONS * of_versions)
        excess = np.where(np.isfinite(found.natural), excess, 0.0)
        if (following := _next_step(stencils, excess, failed, functions.reach)) is None:
            break
        step = following
    return _best(stencils, functions.reach)[0] if stencils else None


def _with_one_more(stencils: list[_Stencil], functions: Functions, new: _Stencil) -> list[_Stencil]:
    """All of them, from short to long, each told what the others show about the noise."""
    # A longer stencil has no less noise, even if it hides that behind the curve.
    seen = [each.seen_noise for each in stencils if each.step < new.step]
    new.floor = np.nan_to_num(np.max([0 * functions.errors, *seen], axis=0) / 2)
    stencils = sorted([*stencils, new], key=lambda each: each.step)
    # A scatter within a function's error can still be a kink. It is none if the function is 0, has
    # looked smooth, or scatters as much at a shorter step.
    is_harmless = [np.abs(new.samples[0]).max(axis=0) < functions.errors]
    is_harmless += [~each.is_unresolved for each in stencils]
    is_harmless += [_CHANGE * a.scatter > b.scatter for a, b in pairwise(stencils)]
    for each in stencils:
        each.noise = functions.errors * np.where(np.any(is_harmless, 0), 1, functions.noisy_part())
    if new.variation < _FAINT or new.is_rough.any():
        return stencils
    return [each for each in stencils if not each.is_faint(functions.reach)]


def _next_step(
    stencils: list[_Stencil], excess: np.ndarray, failed: float, reach: float
) -> float | None:
    """Shorter or longer than all so far, if that may help a derivative and did so the last time;
    or one in between, if two are far apart.

    `excess` is each error over what is enough. The step stays below one that has `failed`.
    """
    shortest, longest, is_open = stencils[0], stencils[-1], excess > 1
    least = np.min([each.step_errors for each in stencils], axis=0)
    if longest.is_faint(reach) and _FAINT_STEP * reach < failed:
        return _FAINT_STEP * reach
    if np.any(is_open & shortest.is_rough):
        return shortest.step / _PAST_A_JUMP
    if np.any(is_open & shortest.may_be_too_long & (shortest.step_errors <= least)):
        return shortest.step / _CHANGE
    for short, long in pairwise(stencils):
        is_between = is_open & short.may_be_too_short & long.may_be_too_long
        is_between &= np.minimum(short.step_errors, long.step_errors) <= least
        if long.step > 1.5 * _CHANGE * short.step and is_between.any():
            return float((short.step * long.step) ** 0.5)
    if not np.any(is_noisy := is_open & longest.may_be_too_short & (longest.step_errors <= least)):
        return None
    # Noise weighs as the step to the power of minus the order.
    roots = 1 / np.arange(1.0, len(excess) + 1)[:, None]
    wanted = longest.step * ((2 * excess) ** roots)[is_noisy].max()
    most = max(_USUAL_STEP * reach, _LARGEST_CHANGE * longest.step)
    step = float(np.clip(wanted, _CHANGE * longest.step, most))
    step = step if step < failed else (longest.step * failed) ** 0.5
    return step if step > 2 * longest.step else None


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


def _best(stencils: list[_Stencil], reach: float) -> tuple[Derivatives, np.ndarray]:
    """Each derivative from the stencil with the least error; and the versions' part of that error.

    A longer stencil can pass over a narrow feature, so it must agree with the shorter ones.
    """

    def parts(each: _Stencil) -> np.ndarray:
        return np.array([each.values, each.step_errors + each.version_errors, each.version_errors])

    best = parts(stencils[0])
    for stencil in stencils[1:]:
        other = parts(stencil)
        agrees = np.abs(other[0] - best[0]) <= other[1] + best[1]
        best = np.where(agrees & (other[1] < best[1]) & ~stencil.is_rough, other, best)
    errors = np.where(stencils[0].is_rough | np.isnan(best[1]), np.inf, best[1])
    natural = np.min(
        [np.where(each.is_rough, np.inf, each.natural(reach)) for each in stencils], axis=0
    )
    natural[np.isinf(natural) & stencils[0].is_rough] = 0.0
    met_a_jump = np.any([each.is_rough for each in stencils], axis=0) & stencils[0].is_unresolved
    return Derivatives(best[0], errors, natural, met_a_jump), np.nan_to_num(best[2], posinf=0.0)
