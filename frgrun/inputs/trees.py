"""Expression trees: a formula as nested tuples, which can be evaluated and differentiated.

For instance, 2 * sin(phi) is ("multiply", 2.0, ("sin", "phi")). Derivatives are symbolic, so they
need no JAX, and the same tree can be evaluated by NumPy or by JAX.

Trees share branches, and derivatives share many. So the functions that walk a tree take a `cache`,
which holds the result for each branch by its `id`.
"""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Tree = Any
"""A number, a variable's name, or a tuple of a NumPy function's name and its arguments. In place of
that name there may be a function itself, such as an `Integral` or a sum over a lattice."""

RHO: Tree = ("divide", ("power", "phi", 2.0), 2.0)
"""phi^2 / 2."""
SMALL_POWERS = range(1, 13)
"""These are computed as products."""
_EXPONENTIALS = ("exp", "sinh", "cosh", "power")
_EXTREME = 1e20
"""An exponential above this, or below its inverse, is not folded into a number: its powers and
products could overflow."""

DERIVATIVES: dict[str, Callable[[Tree], Tree]] = {
    "abs": lambda x: ("sign", x),
    "sign": lambda x: 0.0,
    "sqrt": lambda x: times(0.5, power(x, -0.5)),
    "exp": lambda x: ("exp", x),
    "expm1": lambda x: ("exp", x),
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


class _ComplexStepNumpy:
    """NumPy, with `abs` and `sign` continued analytically for complex-step differentiation."""

    # On single numbers, operators are ten times as fast as NumPy's functions.
    add, subtract, multiply, divide = operator.add, operator.sub, operator.mul, operator.truediv

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(np, name))
        return getattr(np, name)

    def sign(self, x: Any) -> Any:
        return np.sign(np.real(x))

    def abs(self, x: Any) -> Any:
        return x * self.sign(x)


ANALYTIC = _ComplexStepNumpy()
"""The array module for formulas whose variables may be complex. They must be NumPy's numbers."""


def evaluate(tree: Tree, values: Mapping[str, Any], xp: Any, cache: dict[int, Any]) -> Any:
    """The value of a tree at the `values` of its variables, by the array module `xp`."""
    if not isinstance(tree, tuple):
        return values[tree] if isinstance(tree, str) else tree
    if id(tree) not in cache:
        arguments = [evaluate(branch, values, xp, cache) for branch in tree[1:]]
        if tree[0] == "power" and tree[2] in SMALL_POWERS:
            # A product is far faster than pow, and JAX can differentiate it at 0.
            cache[id(tree)] = math.prod(arguments[:1] * int(tree[2] - 1), start=arguments[0])
        elif isinstance(tree[0], str):
            cache[id(tree)] = getattr(xp, tree[0])(*arguments)
        else:  # It takes plain numbers, in whatever form `xp` holds them.
            cache[id(tree)] = tree[0](*map(getattr(xp, "plain", lambda x: x), arguments))
    return cache[id(tree)]


def variables(tree: Tree, cache: dict[int, set[str]] | None = None) -> set[str]:
    """The names of the variables in a tree."""
    cache = {} if cache is None else cache
    if not isinstance(tree, tuple):
        return {tree} if isinstance(tree, str) else set()
    if id(tree) not in cache:
        cache[id(tree)] = {name for branch in tree[1:] for name in variables(branch, cache)}
    return cache[id(tree)]


def branches(*trees: Tree) -> list[Tree]:
    """All operations in the trees, each once, and after those that it takes as arguments."""
    found: dict[int, Tree] = {}
    pending = [(tree, False) for tree in trees]
    while pending:
        tree, is_ready = pending.pop()
        if is_ready:
            found.setdefault(id(tree), tree)
        elif isinstance(tree, tuple) and id(tree) not in found:
            pending += [(tree, True), *((branch, False) for branch in tree[1:])]
    return list(found.values())


def margins(tree: Tree) -> list[Tree]:
    """Trees that change sign where this one may have a kink or a jump."""
    switches = ("less", "less_equal", "greater", "greater_equal", "abs", "sign")
    return [
        ("subtract", *(*arguments, 0.0)[:2])
        for name, *arguments in branches(tree)
        if name in switches
    ]


def depth(tree: Tree) -> int:
    """The number of operations on the longest way from the tree's root to a leaf."""
    found: dict[int, int] = {}
    for branch in branches(tree):
        found[id(branch)] = 1 + max((found.get(id(part), 0) for part in branch[1:]), default=0)
    return found.get(id(tree), 0)


def rewritten(tree: Tree, rule: Callable[[Tree], Tree]) -> Tree:
    """The tree with the `rule` applied to each leaf and operation, from the leaves inwards."""
    done: dict[int, Tree] = {}

    def result(part: Tree) -> Tree:
        return done[id(part)] if isinstance(part, tuple) else rule(part)

    for branch in branches(tree):
        parts = [result(part) for part in branch[1:]]
        is_same = all(new is old for new, old in zip(parts, branch[1:]))
        done[id(branch)] = rule(branch if is_same else apply(branch[0], *parts))
    return result(tree)


def merged(*trees: Tree) -> list[Tree]:
    """The trees with equal branches made one, so that each is evaluated and differentiated once."""
    by_content: dict[tuple[Any, ...], Tree] = {}
    done: dict[int, Tree] = {}
    for branch in branches(*trees):
        parts = [done.get(id(part), part) for part in branch[1:]]
        content = (id(part) if isinstance(part, tuple) else repr(part) for part in parts)
        done[id(branch)] = by_content.setdefault((branch[0], *content), (branch[0], *parts))
    return [done.get(id(tree), tree) for tree in trees]


def with_expm1(tree: Tree) -> Tree:
    """exp(x) - 1 in a form that keeps its digits at a small x. It is a rule for `rewritten`."""
    match tree:
        case ("subtract", ("exp", x), 1.0) | ("add", -1.0, ("exp", x)):
            return ("expm1", x)
        case ("subtract", 1.0, ("exp", x)):
            return times(-1.0, ("expm1", x))
    return tree


def substituted(tree: Tree, values: Mapping[str, Tree]) -> Tree:
    """The tree with these trees in place of some variables."""
    return rewritten(tree, lambda part: values.get(part, part) if isinstance(part, str) else part)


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
        case (function, *arguments) if callable(function):  # Its derivatives are not known.
            return math.nan if any(d(argument) != 0.0 for argument in arguments) else 0.0
    return times(DERIVATIVES[tree[0]](tree[1]), d(tree[1]))


def apply(name: Any, *arguments: Tree) -> Tree:
    """The tree of NumPy's function `name`. Constants are folded into a number, unless that would be
    extreme, as exp(mu/T) may be."""
    if isinstance(name, str) and all(isinstance(argument, float) for argument in arguments):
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
