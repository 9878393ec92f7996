"""The limit of a formula as one parameter goes to infinity, such as N for the mean field.

Each branch of the tree is reduced to its leading term, coefficient * N^order. So (N - 1) / N
becomes 1, and a term in 1 / N leaves the tree, together with any pole that it has.
"""

import math
from typing import NamedTuple

import numpy as np

from frgrun.inputs.overflow import Evaluation
from frgrun.inputs.trees import Tree, apply, times, variables

_UNKNOWN = math.nan
"""The order of what is no power of N, as exp(N), or whose leading terms cancel. Its coefficient is
then its value in the arithmetic of infinity, where an undecided case like 0 * inf is NaN."""
_CANCELLED = 1e-13


class _Leading(NamedTuple):
    coefficient: Tree
    order: float

    @property
    def value(self) -> Tree:
        if self.order > 0:
            return apply("multiply", math.inf, self.coefficient)
        return 0.0 if self.order < 0 else self.coefficient


def at_infinity(tree: Tree, name: str) -> Tree | None:
    """The tree as the variable `name` goes to infinity; None if no finite limit is found."""
    found = _Expansion(name)(tree)
    diverges = math.isnan(found.order) and not np.isfinite(_samples(found.value)).any()
    return None if found.order > 0 or diverges else found.value


class _Expansion:
    def __init__(self, name: str) -> None:
        self._name, self._variables = name, dict[int, set[str]]()
        self._done: dict[int, _Leading] = {}

    def __call__(self, tree: Tree) -> _Leading:
        if tree == self._name:
            return _Leading(1.0, 1.0)
        if self._name not in variables(tree, self._variables):
            return _Leading(tree, -math.inf if tree == 0.0 else 0.0)
        if id(tree) not in self._done:
            self._done[id(tree)] = _combined(tree[0], *map(self, tree[1:]))
        return self._done[id(tree)]


def _combined(name: str, *parts: _Leading) -> _Leading:
    (a, p), (b, q) = parts[0], parts[-1]
    known = not any(math.isnan(part.order) for part in parts)
    if known and name in ("multiply", "divide"):
        return _Leading(apply(name, a, b), p + q if name == "multiply" else p - q)
    if known and name in ("add", "subtract"):
        if p != q:
            return parts[0] if p > q else _Leading(times(1.0 if name == "add" else -1.0, b), q)
        total = _Leading(apply(name, a, b), p)
        if _vanishes(apply("divide", total.coefficient, a)):
            return _Leading(math.nan if p > 0 else 0.0, _UNKNOWN)
        return total
    if known and name in ("abs", "sign", "sqrt"):
        return _Leading(apply(name, a), {"abs": p, "sign": 0.0, "sqrt": p / 2}[name])
    if known and name == "power" and q == 0 and isinstance(b, float):
        return _Leading(apply(name, a, b), p * b)
    if p < 0 and name in ("sin", "tan", "sinh", "tanh", "arctan", "arcsinh"):
        return parts[0]
    values = [part.value for part in parts]
    if name == "power" and q != 0:  # NumPy takes 1^inf for 1, which (1 + x/N)^N is not.
        return _Leading(
            apply("exp", apply("multiply", values[1], apply("log", values[0]))), _UNKNOWN
        )
    if name == "where" or name.startswith(("less", "greater", "logical")):
        return _Leading((name, *values), _UNKNOWN)
    value = apply(name, *values)
    regular = known and all(part.order <= 0 for part in parts) and not _vanishes(value)
    return _Leading(value, 0.0 if regular and np.isfinite(_samples(value)).any() else _UNKNOWN)


def _vanishes(tree: Tree) -> bool:
    """Whether it is 0 wherever it is defined."""
    return not np.any(np.abs(_samples(tree)) > _CANCELLED)


def _samples(tree: Tree) -> np.ndarray:
    """At random positive values of its variables, over six decades."""
    rng = np.random.default_rng(0)
    point = {name: 10 ** rng.uniform(-3, 3, 200) for name in sorted(variables(tree))}
    return np.asarray(Evaluation(point, np, exponential=True)(tree))
