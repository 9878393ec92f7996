"""Evaluating formulas whose exponentials leave the range of floating-point numbers.

A Fermi factor 1 / (exp(E/T) + 1) is harmless at any temperature, but exp(E/T) overflows above
E/T = 710, and ratios, logarithms and complex steps of infinity are NaN or wrong. So where a plain
evaluation overflows or underflows, it is done again with numbers of the form
mantissa * exp(exponent). Every rule for them is an analytic identity, chosen by real parts only.
So complex steps and JAX's derivatives pass through them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from frgrun.inputs.trees import Tree, evaluate

_MODEST_POWER = 12
"""A power above this can overflow as an exponential does."""
_LARGEST_EXPONENT = 1400.0
"""Exponents are clipped to this, since exp of half of it is still finite."""
_MOST_VALUES = 1e7
"""That are held in memory at once, in `in_blocks`."""


def is_exponential(tree: Tree, cache: dict[int, bool]) -> bool:
    """Whether any branch grows or decays exponentially. `cache` gets the answer for each, by id."""
    if not isinstance(tree, tuple):
        return False
    if id(tree) not in cache:
        branches = [is_exponential(branch, cache) for branch in tree[1:]]
        cache[id(tree)] = _can_overflow(*tree) or any(branches)
    return cache[id(tree)]


def _can_overflow(name: str, *arguments: Any) -> bool:
    if name == "power":
        return not (isinstance(arguments[1], float) and abs(arguments[1]) <= _MODEST_POWER)
    return name in ("exp", "expm1", "sinh", "cosh")


class Evaluation:
    """Call it with a tree, for its value at one `point`: a value or an array for each variable.

    `xp` is the array module. Branches that trees share are evaluated once. Overflow is watched for
    only if the trees are `exponential`.
    """

    def __init__(
        self, point: Mapping[str, Any], xp: Any, exponential: bool, has_overflowed: bool = False
    ) -> None:
        self._point, self._xp, self._exponential = point, xp, exponential
        self._cache: dict[int, Any] = {}
        self._scaled = ScaledArithmetic(xp) if has_overflowed else None

    def __call__(self, tree: Tree) -> Any:
        if not self._exponential:
            return evaluate(tree, self._point, self._xp, self._cache)
        if self._scaled is None:
            try:
                with np.errstate(all="raise"):
                    return evaluate(tree, self._point, self._xp, self._cache)
            except FloatingPointError:
                self._scaled, self._cache = ScaledArithmetic(self._xp), {}
        with np.errstate(all="ignore"):
            return self._scaled.plain(evaluate(tree, self._point, self._scaled, self._cache))


def in_blocks(
    function: Callable[..., np.ndarray], fields: Sequence[Any], n_operations: int
) -> np.ndarray:
    """`function(*fields)`, whose last axes are those of the fields. An `Evaluation` keeps the value
    of each operation, so a long formula is given only some of the fields at a time."""
    shape = np.broadcast(*fields).shape
    if (n_blocks := math.ceil(math.prod(shape) * n_operations / _MOST_VALUES)) <= 1:
        return function(*fields)
    blocks = (np.array_split(np.broadcast_to(each, shape).ravel(), n_blocks) for each in fields)
    found = np.concatenate([function(*block) for block in zip(*blocks)], axis=-1)
    return found.reshape(*found.shape[:-1], *shape)


@dataclass(frozen=True)
class _Scaled:
    """mantissa * exp(exponent). Both may be complex arrays."""

    mantissa: Any
    exponent: Any

    def __mul__(self, other: "_Scaled") -> "_Scaled":
        return _Scaled(self.mantissa * other.mantissa, self.exponent + other.exponent)


class ScaledArithmetic:
    """Arithmetic on mantissa * exp(exponent), to pass to `evaluate` in place of the module `xp`.

    The rule for NumPy's function NAME is the method `_NAME`. `plain` turns a result back into a
    number.
    """

    def __init__(self, xp: Any) -> None:
        self._xp = xp

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._apply, name)

    def plain(self, x: Any) -> Any:
        """`x` as an ordinary number, which is 0 or infinite if it is out of range."""
        if not isinstance(x, _Scaled):
            return x
        xp, size = self._xp, self._xp.real(x.exponent)
        clipped = xp.where(abs(size) > _LARGEST_EXPONENT, xp.sign(size) * _LARGEST_EXPONENT, size)
        root = xp.exp(xp.where(clipped == size, x.exponent, clipped) / 2)
        return x.mantissa * root * root

    def _apply(self, name: str, *arguments: Any) -> Any:
        if not (_can_overflow(name, *arguments) or any(isinstance(x, _Scaled) for x in arguments)):
            return getattr(self._xp, name)(*arguments)
        if rule := vars(ScaledArithmetic).get(f"_{name}"):
            return rule(self, *arguments)
        if name in ("less", "less_equal", "greater", "greater_equal"):
            return getattr(self._xp, name)(self._subtract(*arguments).mantissa, 0.0)
        return getattr(self._xp, name)(*map(self.plain, arguments))

    def _exp(self, x: Any) -> _Scaled:
        return _Scaled(1.0, self.plain(x))

    def _expm1(self, x: Any) -> _Scaled:
        side = self._nonzero_sign(x := self.plain(x))
        return _Scaled(-side * self._xp.expm1(-side * x), x * (side > 0))

    def _cosh(self, x: Any) -> _Scaled:
        size = self._nonzero_sign(x := self.plain(x)) * x
        return _Scaled((1 + self._xp.exp(-2 * size)) / 2, size)

    def _sinh(self, x: Any) -> _Scaled:
        return self._multiply(self._xp.tanh(self.plain(x)), self._cosh(x))

    def _log(self, x: _Scaled) -> Any:
        return self._xp.log(x.mantissa) + x.exponent

    def _arcsinh(self, x: _Scaled) -> Any:
        side = self._nonzero_sign(x.mantissa)
        size = self._multiply(side, x)
        far = self._log(self._add(size, self._sqrt(self._add(x * x, 1.0))))
        near = self._xp.real(far) < 1
        return self._xp.where(
            near, self._xp.arcsinh(self.plain(self._where(near, x, 0.0))), side * far
        )

    def _sqrt(self, x: _Scaled) -> _Scaled:
        return _Scaled(self._xp.sqrt(x.mantissa), x.exponent / 2)

    def _abs(self, x: _Scaled) -> _Scaled:
        return _Scaled(self._xp.abs(x.mantissa), x.exponent)

    def _sign(self, x: _Scaled) -> Any:
        return self._xp.sign(x.mantissa)

    def _power(self, base: Any, n: Any) -> _Scaled:
        xp, base = self._xp, _scaled(base)
        if not _can_overflow("power", base, n):
            return _Scaled(xp.power(base.mantissa, n), n * base.exponent)
        n, sign = self.plain(n), xp.sign(xp.real(base.mantissa))
        logarithm = xp.log(xp.where(sign == 0, 1.0, sign * base.mantissa)) + base.exponent
        return _Scaled(xp.power(sign, xp.real(n)), n * logarithm)

    def _multiply(self, a: Any, b: Any) -> _Scaled:
        return _scaled(a) * _scaled(b)

    def _divide(self, a: Any, b: Any) -> _Scaled:
        a, b = _scaled(a), _scaled(b)
        return _Scaled(self._xp.divide(a.mantissa, b.mantissa), a.exponent - b.exponent)

    def _add(self, a: Any, b: Any) -> _Scaled:
        """The sum takes the larger of the two exponents, unless that term is 0."""
        a, b = _scaled(a), _scaled(b)
        larger = self._xp.real(a.exponent) > self._xp.real(b.exponent)
        first = (larger & (a.mantissa != 0)) | (b.mantissa == 0)
        large, small = self._where(first, a, b), self._where(first, b, a)
        rest = self.plain(_Scaled(small.mantissa, small.exponent - large.exponent))
        return _Scaled(large.mantissa + rest, large.exponent)

    def _subtract(self, a: Any, b: Any) -> _Scaled:
        return self._add(a, self._multiply(-1.0, b))

    def _where(self, condition: Any, a: Any, b: Any) -> _Scaled:
        a, b, where = _scaled(a), _scaled(b), partial(self._xp.where, condition)
        return _Scaled(where(a.mantissa, b.mantissa), where(a.exponent, b.exponent))

    def _nonzero_sign(self, x: Any) -> Any:
        """The sign of the real part, but 1 at 0."""
        return self._xp.where(self._xp.real(x) < 0, -1.0, 1.0)


def _scaled(x: Any) -> _Scaled:
    return x if isinstance(x, _Scaled) else _Scaled(x, 0.0)
