"""The logarithm of a formula's size, with a bound on its round-off.

A narrow peak is 0 in floating point almost everywhere, but its logarithm rises towards it from any
distance. The bound tells a true rise from the noise of terms that cancel.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from frgrun.inputs.overflow import ScaledArithmetic
from frgrun.inputs.trees import Tree, branches, evaluate, variables

_ROUND_OFF = 4e-16
_OF_ZERO = -1e5
"""The size of an exact 0. It is finite, so that a term keeps its shape while its coupling is 0."""
_LARGEST = 600.0
"""The size at which a function's argument is clipped."""
_LOST = 4.0
"""A result is lost if it is less than this many times its round-off."""


class Magnitude(NamedTuple):
    """sign * exp(size), where `size` is uncertain by `blur`. If the number is lost in round-off,
    its sign is 0, and its size is that of the round-off."""

    sign: Any
    size: Any
    blur: Any

    @property
    def value(self) -> Any:
        return self.sign * np.exp(np.minimum(self.size, _LARGEST))


class Magnitudes:
    """Of some `trees`, as functions of one `variable`. They may have no kink or integral in it."""

    def __init__(self, trees: Sequence[Tree], variable: str) -> None:
        self._trees, self._variable, names = trees, variable, dict[int, set[str]]()
        self._varying = [part for part in branches(*trees) if variable in variables(part, names)]

    @np.errstate(all="ignore")
    def __call__(self, point: Mapping[str, Any], q: np.ndarray) -> Magnitude:
        """Where the variable is `q`. Each array has the trees along a new first axis."""
        scaled, constants = ScaledArithmetic(np), dict[int, Any]()
        found: dict[int, Magnitude] = {}
        of_q = _exact(q, np.log(np.abs(q)))

        def of(tree: Tree) -> Magnitude:
            if id(tree) in found or tree == self._variable:
                return found.get(id(tree), of_q)
            value = evaluate(tree, point, scaled, constants)
            return _exact(scaled.sign(value), scaled.log(scaled.abs(value)))

        for tree in self._varying:
            if tree[0] == "where":
                condition = evaluate(tree[1], point, scaled, constants)
                sides = zip(of(tree[2]), of(tree[3]))
                found[id(tree)] = Magnitude(*(np.where(condition, a, b) for a, b in sides))
            elif tree[0] == "power" and isinstance(tree[2], float):
                found[id(tree)] = _power(of(tree[1]), tree[2], 0.0)
            else:
                found[id(tree)] = _operation(tree[0], *map(of, tree[1:]))
        stacked = np.empty((3, len(self._trees), *q.shape))
        for k, tree in enumerate(self._trees):
            stacked[0, k], stacked[1, k], stacked[2, k] = of(tree)
        return Magnitude(*stacked)


def _exact(sign: Any, size: Any) -> Magnitude:
    size = np.where(np.isinf(size), -_OF_ZERO * np.sign(size), size)
    return Magnitude(np.where(sign < 0, -1.0, 1.0), size, _ROUND_OFF * (1 + np.abs(size)))


def _rounded(value: Any, error: Any, scale: Any = 0.0) -> Magnitude:
    """Of (value +- error) * exp(scale)."""
    # A relative error above 1 is one of the exponent, and leaves the sign known.
    floor = _LOST * np.minimum(error, 0.1) + 1e-300
    size = np.maximum(np.abs(value), floor)
    return Magnitude(np.sign(value) * (size > floor), scale + np.log(size), error / size)


def _power(base: Magnitude, n: Any, error_of_n: Any) -> Magnitude:
    sign = base.sign if np.all(base.sign > 0) else np.sign(base.sign**n) * np.abs(base.sign)
    size = np.where((base.sign == 0) & (n < 0), np.nan, n * base.size)
    return Magnitude(sign, size, np.abs(n) * base.blur + error_of_n * np.abs(base.size))


def _operation(name: str, a: Magnitude, b: Any = None) -> Magnitude:
    if name == "multiply":
        return Magnitude(a.sign * b.sign, a.size + b.size, a.blur + b.blur)
    if name == "divide":
        size = np.where(b.sign == 0, np.nan, a.size - b.size)
        return Magnitude(a.sign * b.sign, size, a.blur + b.blur)
    if name in ("add", "subtract"):
        scale = np.maximum(a.size, b.size)
        first, second = np.exp(a.size - scale), np.exp(b.size - scale)
        total = a.sign * first + b.sign * (second if name == "add" else -second)
        error = first * np.where(a.sign, a.blur, 1.0) + second * np.where(b.sign, b.blur, 1.0)
        return _rounded(total, error, scale)
    if name == "power":
        return _power(a, n := np.round(b.value, 12), np.abs(n) * b.blur)
    if name == "sqrt":
        return _power(a, 0.5, 0.0)
    if name == "log":
        return _rounded(np.where(a.sign > 0, a.size, np.nan), a.blur)
    return _function(name, a)


def _function(name: str, argument: Magnitude) -> Magnitude:
    x = argument.value
    distance = np.abs(x)
    error = (1 + distance) * argument.blur
    match name:
        case "exp":
            return Magnitude(1.0, x, distance * argument.blur + _ROUND_OFF)
        case "cosh":
            return Magnitude(1.0, distance + np.log((1 + np.exp(-2 * distance)) / 2), error)
        case "sinh":
            size = distance + np.log(-np.expm1(-2 * distance) / 2)
        case "expm1":
            size = np.maximum(x, 0.0) + np.log(-np.expm1(-distance))
            error = (1 + np.maximum(x, 0.0)) * argument.blur
        case "sin" | "cos" | "tan":
            value = getattr(np, name)(x)
            return _rounded(value, distance * argument.blur + _ROUND_OFF * np.abs(value))
        case "tanh":  # Far from 0 it forgets the round-off of its argument.
            size = np.log(np.tanh(distance))
            error = _ROUND_OFF + argument.blur * np.exp(-distance / 2)
        case _:  # The others are odd, and grow more slowly than their argument.
            size, error = np.log(np.abs(getattr(np, name)(x))), argument.blur
    size = np.where(distance < _ROUND_OFF, np.minimum(argument.size, 0.0), size)
    return Magnitude(argument.sign, size, error + _ROUND_OFF * np.abs(size))
