"""Splitting a typed dU/dkappa into a part that does not depend on the field, and the remainder.

At large scales the first can be 1e14 times the second, and would drown it in round-off.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from frgrun.inputs.integral import Integral
from frgrun.inputs.overflow import Evaluation, is_exponential
from frgrun.inputs.trees import ANALYTIC, DERIVATIVES, Tree, evaluate, power, times

_FLAT = 1e-3
"""The parts are kept apart if the rate varies over the fields by less than this fraction of
itself."""
_ROUND_OFF = 1e-15
"""The relative error of a number that was computed in double precision."""
_MAX_RATIO = 1e2
"""`_Difference` uses the product rule only while a factor changes by less than this ratio."""
_MAX_SIZE = 1e100
"""That factor must also lie between this number and its inverse."""


def split_constant(
    tree: Tree,
    values: np.ndarray,
    point: Mapping[str, Any],
    phi: np.ndarray,
    exponential: Mapping[int, bool],
    by_flow: bool = False,
) -> tuple[np.ndarray, Any]:
    """The remainder and the constant, for a `tree` that has these `values` at a `point`.

    `exponential` says of each branch, by id, whether it can overflow. With `by_flow` the last axis
    but one is for flows, and the constant is (flow, 1).
    """
    if np.shape(values) != phi.shape or values.dtype != phi.dtype:
        values = values + 0 * phi
    axis = -1 if by_flow else None
    low, high = values.real.min(axis), values.real.max(axis)
    if not np.count_nonzero(high - low < _FLAT * abs(high)):
        return values, 0.0
    centre: Any = np.unravel_index(np.abs(phi + 0 * values).argmin(), values.shape)
    if by_flow:
        centre = *centre[:-2], slice(None), centre[-1], None
    at_centre = {
        name: np.broadcast_to(np.real(value), values.shape)[centre] for name, value in point.items()
    }
    can_overflow = exponential.get(id(tree), False)
    here, origin = (Evaluation(each, ANALYTIC, can_overflow) for each in (point, at_centre))
    change = np.real(_Difference(here, origin, exponential)(tree))
    # A complex step's part holds no large constant, so it is taken as it is.
    return change + (values - values.real), values.real[centre]


def _difference(integrand: Tree, here: Evaluation, origin: Evaluation) -> Any:
    exponential: dict[int, bool] = {}
    is_exponential(integrand, exponential)
    return _Difference(here, origin, exponential)(integrand)


class _Difference:
    """A tree's value `here` minus its value at the `origin`, without catastrophic cancellation.

    The difference is carried through each operation, as a derivative is by the chain rule.
    `exponential` says of each branch, by id, whether it can overflow.
    """

    def __init__(
        self, here: Evaluation, origin: Evaluation, exponential: Mapping[int, bool]
    ) -> None:
        self._here, self._origin, self._exponential = here, origin, exponential
        self._cache: dict[int, Any] = {}

    def __call__(self, tree: Tree) -> Any:
        if id(tree) not in self._cache:
            self._cache[id(tree)] = self._of(tree) if np.ndim(self._here(tree)) else 0.0
        return self._cache[id(tree)]

    def _if_stable(self, product_rule: Any, tree: Tree) -> Any:
        """The `product_rule`, or the plain difference where an exponential factor changes by many
        decades: there the plain one has more digits."""
        if not self._exponential[id(tree)]:
            return product_rule
        here, there = np.abs(self._here(tree[2])), np.abs(self._origin(tree[2]))
        similar = (here < _MAX_RATIO * there) & (there < _MAX_RATIO * here)
        stable = similar & (there > 1 / _MAX_SIZE) & (there < _MAX_SIZE) & np.isfinite(product_rule)
        return np.where(stable, product_rule, self._here(tree) - self._origin(tree))

    def _of(self, tree: Tree) -> Any:
        value, origin = self._here(tree), self._origin(tree)
        match tree:
            case ("add", a, b):
                return self(a) + self(b)
            case ("subtract", a, b):
                return self(a) - self(b)
            case ("multiply", a, b):
                return self._if_stable(self(a) * self._here(b) + self._origin(a) * self(b), tree)
            case ("divide", a, b):
                return self._if_stable((self(a) - origin * self(b)) / self._here(b), tree)
            case ("where", condition, a, b):
                here, there = self._here(condition), self._origin(condition)
                return np.where(here == there, np.where(there, self(a), self(b)), value - origin)
            case (Integral() as integral, *names) if integral.has_fixed_limits:
                return integral.summed(
                    [self._here(name) for name in names],
                    [self._origin(name) for name in names],
                    difference=_difference,
                )
            case ("power", a, float() as n):
                slope = times(n, power("x", n - 1))
            case (str() as name, a):
                slope = DERIVATIVES[name]("x")
            case _:
                return value - origin
        # The midpoint rule has more digits wherever it agrees with the difference to round-off.
        middle = {"x": self._origin(a) + self(a) / 2}
        rule, plain = self(a) * evaluate(slope, middle, ANALYTIC, {}), value - origin
        return np.where(np.abs(rule - plain) <= _ROUND_OFF * abs(origin), rule, plain)
