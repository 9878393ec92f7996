"""Expression trees: a formula as nested tuples, which can be evaluated and differentiated.

For instance, 2 * sin(phi) is ("multiply", 2.0, ("sin", "phi")). Derivatives are symbolic, so they
need no JAX, and the same tree can be evaluated by NumPy or by JAX.

Trees share branches, and derivatives share many. So the functions that walk a tree take a `cache`,
which holds the result for each branch by its `id`.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Tree = Any
"""A number, a variable's name, or a tuple of a NumPy function's name and its arguments."""

_EXPONENTIALS = ("exp", "sinh", "cosh", "power")
_EXTREME = 1e20
"""An exponential above this, or below its inverse, is not folded into a number: its powers and
products could overflow."""

DERIVATIVES: dict[str, Callable[[Tree], Tree]] = {
    "abs": lambda x: ("sign", x),
    "sign": lambda x: 0.0,
    "sqrt": lambda x: times(0.5, power(x, -0.5)),
    "exp": lambda x: ("exp", x),
    "log": lambda x: power(x, -1.0),
    "sin": lambda x: ("cos", x),
    "cos": lambda x: times(-1.0, ("sin", x)),
    "tan": lambda x: power(("cos", x), -2.0),
    "sinh": lambda x: ("cosh", x),
    "cosh": lambda x: ("sinh", x),
    "tanh": lambda x: plus(1.0, times(-1.0, power(("tanh", x), 2.0))),
    "arctan": lambda x: power(plus(1.0, power(x, 2.0)), -1.0),
    "arcsinh": lambda x: power(plus(1.0, power(x, 2.0)), -0.5),
}
"""Each function f of one argument -> what makes the tree of f'(x) from that of x."""


def evaluate(tree: Tree, values: Mapping[str, Any], xp: Any, cache: dict[int, Any]) -> Any:
    """The value of a tree at the `values` of its variables, by the array module `xp`."""
    if not isinstance(tree, tuple):
        return values[tree] if isinstance(tree, str) else tree
    if id(tree) not in cache:
        arguments = [evaluate(branch, values, xp, cache) for branch in tree[1:]]
        if tree[0] == "power" and tree[2] in range(1, 13):
            # A product is far faster than pow, and JAX can differentiate it at 0.
            cache[id(tree)] = math.prod(arguments[:1] * int(tree[2] - 1), start=arguments[0])
        else:
            cache[id(tree)] = getattr(xp, tree[0])(*arguments)
    return cache[id(tree)]


def variables(tree: Tree, cache: dict[int, set[str]] | None = None) -> set[str]:
    """The names of the variables in a tree."""
    cache = {} if cache is None else cache
    if not isinstance(tree, tuple):
        return {tree} if isinstance(tree, str) else set()
    if id(tree) not in cache:
        cache[id(tree)] = {name for branch in tree[1:] for name in variables(branch, cache)}
    return cache[id(tree)]


def differentiate(tree: Tree, by: str, cache: dict[int, Tree] | None = None) -> Tree:
    """The tree of the derivative by the variable `by`."""
    cache = {} if cache is None else cache
    if not isinstance(tree, tuple):
        return float(tree == by)
    if id(tree) not in cache:
        cache[id(tree)] = _chain_rule(tree, lambda branch: differentiate(branch, by, cache))
    return cache[id(tree)]


def _chain_rule(tree: Tree, d: Callable[[Tree], Tree]) -> Tree:
    """The derivative of one operation, given `d`, which differentiates its branches."""
    match tree:
        case ("add", a, b):
            return plus(d(a), d(b))
        case ("subtract", a, b):
            return plus(d(a), times(-1.0, d(b)))
        case ("multiply", a, b):
            return plus(times(d(a), b), times(a, d(b)))
        case ("divide", a, b):
            of_b = times(times(-1.0, a), times(d(b), power(b, -2.0)))
            return plus(times(d(a), power(b, -1.0)), of_b)
        case ("power", a, float() as n):
            return times(times(n, power(a, n - 1)), d(a))
        case ("power", a, b) if d(b) == 0.0:
            return times(times(b, ("power", a, ("subtract", b, 1.0))), d(a))
        case ("power", a, b):
            of_a = times(times(b, d(a)), power(a, -1.0))
            return times(tree, plus(times(d(b), apply("log", a)), of_a))
        case ("where", condition, a, b):
            return ("where", condition, d(a), d(b))
    return times(DERIVATIVES[tree[0]](tree[1]), d(tree[1]))


def apply(name: str, *arguments: Tree) -> Tree:
    """The tree of NumPy's function `name`. Constants are folded into a number, unless that would be
    extreme, as exp(mu/T) may be."""
    if all(isinstance(argument, float) for argument in arguments):
        with np.errstate(all="ignore"):
            value = float(getattr(np, name)(*arguments))
        if name not in _EXPONENTIALS or 1 / _EXTREME < abs(value) < _EXTREME or 0.0 in arguments:
            return value
    return (name, *arguments)


def plus(a: Tree, b: Tree) -> Tree:
    return b if a == 0.0 else a if b == 0.0 else apply("add", a, b)


def times(a: Tree, b: Tree) -> Tree:
    if a == 0.0 or b == 0.0:
        return 0.0
    return b if a == 1.0 else a if b == 1.0 else apply("multiply", a, b)


def power(a: Tree, n: float) -> Tree:
    return 1.0 if n == 0 else a if n == 1 else apply("power", a, n)
