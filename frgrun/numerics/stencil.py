"""Derivatives at t = 0 from a few evenly spaced points, and what those say about their error.

The polynomial through the points gives the derivatives. Its highest differences, which a smooth
function all but lacks, give the scatter of the values, and so the error. If the differences still
fall with their order, the step is too long. If they have levelled off, they are noise, and it is
too short.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

_SAFETY = 3.0
"""The factor on the error that the scatter would give."""
_EPSILON = np.finfo(float).eps
_ROUND_OFF = 20 * _EPSILON
"""As a part of a function."""
_FALLING = 0.2
"""Differences are hardly noise if they fall by this factor in two orders, and surely not if by its
square."""
_RESOLVED = 1e-3
"""A function is resolved if its scatter is below this part of its change across the stencil."""
_IF_ZERO = 1e5
"""A function that is 0 within its error counts as of this multiple of its noise."""


@dataclass
class Stencil:
    """`samples` is (version, point, function), at the `offsets` times the `step`. Derivatives are
    (order, function), up to the given `order`."""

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
    def versions_scatter_differently(self) -> np.ndarray:
        """(function,): whether the highest differences belong to one version alone. Those of a true
        kink are alike in both."""
        own, apart = self._changes[0], self._changes[0] - self._changes[-1]
        order = len(self.offsets) - 2
        sizes = [np.abs(np.diff(each, order, axis=0)).max(axis=0) for each in (own, apart)]
        return np.asarray(sizes[1] > sizes[0] / 2)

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
        counts = ~self.is_rough & (self._size > 10 * self.noise) & (self._size > changes / 100)
        relative = (changes / (self._size + changes))[counts]
        return float(np.nanmax(relative, initial=0.0) / np.abs(self.offsets).max())

    def natural(self, longest: float) -> np.ndarray:
        """The quickest function changes within the distance `longest` at the most. One that seems
        constant is taken to change by its own size there."""
        distance = self.step / max(self.variation, self.step / longest)
        changes = np.abs(self._changes[0]).max(axis=0)
        own = changes * distance / (self.step * np.abs(self.offsets).max())
        size = np.where(self._size < self.noise, _IF_ZERO * self.noise, self._size)
        varies = ~self.is_rough & (changes > 100 * self.noise)
        return np.where(varies, own, size) * self._factorials_over(distance)
