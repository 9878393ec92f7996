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
"""The order of a branch that is no power of N, such as exp(N), or whose leading terms cancel. Its
coefficient is then its value at N = inf in floating point, where 0 * inf and the like are NaN."""
_CANCELLED = 1e-13
"""Below this size a sampled value counts as 0: only round-off is left of it."""


class _LeadingTerm(NamedTuple):
    """coefficient * N^order, where the coefficient does not depend on N."""

    coefficient: Tree
    order: float

    @property
    def value(self) -> Tree:
        """The limit of the term at N = inf."""
        if self.order > 0:
            return apply("multiply", math.inf, self.coefficient)
        return 0.0 if self.order < 0 else self.coefficient


def at_infinity(tree: Tree, name: str) -> Tree | None:
    """The tree as the variable `name` goes to infinity; None if no finite limit is found."""
    found = _Expansion(name)(tree)
    diverges = math.isnan(found.order) and not np.isfinite(_samples(found.value)).any()
    return None if found.order > 0 or diverges else found.value


def leading_term(tree: Tree, name: str) -> tuple[Tree, float]:
    """The coefficient of the highest power of `name`, and that power; or the limit and 0, if the
    tree is no power of it."""
    found = _Expansion(name)(tree)
    return (found.coefficient, found.order) if math.isfinite(found.order) else (found.value, 0.0)


class _Expansion:
    """Gives the leading term of a tree as the variable `name` goes to infinity."""

    def __init__(self, name: str) -> None:
        self._name, self._variables = name, dict[int, set[str]]()
        self._cache: dict[int, _LeadingTerm] = {}

    def __call__(self, tree: Tree) -> _LeadingTerm:
        if tree == self._name:
            return _LeadingTerm(1.0, 1.0)
        if self._name not in variables(tree, self._variables):
            return _LeadingTerm(tree, -math.inf if tree == 0.0 else 0.0)
        if id(tree) not in self._cache:
            self._cache[id(tree)] = _leading_term_of(tree[0], *map(self, tree[1:]))
        return self._cache[id(tree)]


def _leading_term_of(name: str, *parts: _LeadingTerm) -> _LeadingTerm:
    """The leading term of the operation `name`, from the leading terms of its arguments."""
    (a, p), (b, q) = parts[0], parts[-1]
    known = not any(math.isnan(part.order) for part in parts)
    if known and name in ("multiply", "divide"):
        return _LeadingTerm(apply(name, a, b), p + q if name == "multiply" else p - q)
    if known and name in ("add", "subtract"):
        if p != q:
            return parts[0] if p > q else _LeadingTerm(times(1.0 if name == "add" else -1.0, b), q)
        total = _LeadingTerm(apply(name, a, b), p)
        if _vanishes(apply("divide", total.coefficient, a)):
            return _LeadingTerm(math.nan if p > 0 else 0.0, _UNKNOWN)
        return total
    if known and name in ("abs", "sign", "sqrt"):
        return _LeadingTerm(apply(name, a), {"abs": p, "sign": 0.0, "sqrt": p / 2}[name])
    if known and name == "power" and q == 0 and isinstance(b, float):
        return _LeadingTerm(apply(name, a, b), p * b)
    if p < 0 and name in ("sin", "tan", "sinh", "tanh", "arctan", "arcsinh"):
        return parts[0]
    values = [part.value for part in parts]
    if name == "power" and q != 0:  # NumPy takes 1^inf for 1, which (1 + x/N)^N is not.
        return _LeadingTerm(
            apply("exp", apply("multiply", values[1], apply("log", values[0]))), _UNKNOWN
        )
    if name == "where" or name.startswith(("less", "greater", "logical")):
        return _LeadingTerm((name, *values), _UNKNOWN)
    value = apply(name, *values)
    regular = known and all(part.order <= 0 for part in parts) and not _vanishes(value)
    return _LeadingTerm(value, 0.0 if regular and np.isfinite(_samples(value)).any() else _UNKNOWN)


def _vanishes(tree: Tree) -> bool:
    """Whether the tree is 0 at all samples at which it is defined."""
    return not np.any(np.abs(_samples(tree)) > _CANCELLED)


def _samples(tree: Tree) -> np.ndarray:
    """The tree's values at random positive values of its variables, over six decades."""
    rng = np.random.default_rng(0)
    point = {name: 10 ** rng.uniform(-3, 3, 200) for name in sorted(variables(tree))}
    return np.asarray(Evaluation(point, np, exponential=True)(tree))
