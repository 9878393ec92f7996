"""Expression trees as a flat list of operations, for formulas that a flow evaluates at every step.

That is three times as fast as walking the trees, and equal branches are computed once.
"""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from frgrun.inputs.overflow import Evaluation, is_exponential
from frgrun.inputs.trees import ANALYTIC, SMALL_POWERS, Tree, branches, variables


class Program:
    """Call it with the values of its `variables`, for those of its `trees`."""

    def __init__(self, *trees: Tree) -> None:
        self._trees, self.variables = trees, sorted(set().union(*map(variables, trees)))
        self.exponential: dict[int, bool] = {}
        """Of each branch, by id: whether it can overflow."""
        self._can_overflow = is_exponential(("all", *trees), self.exponential)
        # The registers hold the variables, then the numbers, then the result of each step.
        operations = branches(*trees)
        leaves = (part for tree in (("root", *trees), *operations) for part in tree[1:])
        self._numbers = list(dict.fromkeys(part for part in leaves if isinstance(part, float)))
        self._first_step = len(self.variables) + len(self._numbers)
        self._steps: dict[tuple[Callable[..., Any], tuple[int, ...]], int] = {}
        of_leaf = {leaf: k for k, leaf in enumerate([*self.variables, *self._numbers])}
        of_branch: dict[int, int] = {}

        def register(tree: Tree) -> int:
            return of_branch[id(tree)] if isinstance(tree, tuple) else of_leaf[tree]

        for tree in operations:
            inputs = tuple(map(register, tree[1:]))
            if tree[0] == "power" and tree[2] in SMALL_POWERS:
                of_branch[id(tree)] = self._power(inputs[0], int(tree[2]))
            else:
                function = getattr(ANALYTIC, tree[0]) if isinstance(tree[0], str) else tree[0]
                of_branch[id(tree)] = self._step(function, inputs)
        self._outputs = [register(tree) for tree in trees]

    def __call__(self, point: Mapping[str, Any]) -> list[Any]:
        if not self._can_overflow:
            return self._run(point)
        try:
            with np.errstate(all="raise"):
                return self._run(point)
        except FloatingPointError:
            return list(map(Evaluation(point, ANALYTIC, True, has_overflowed=True), self._trees))

    def _run(self, point: Mapping[str, Any]) -> list[Any]:
        registers = [point[name] for name in self.variables] + self._numbers
        store = registers.append
        for function, inputs in self._steps:
            if len(inputs) == 2:
                store(function(registers[inputs[0]], registers[inputs[1]]))
            else:
                store(function(*[registers[k] for k in inputs]))
        return [registers[k] for k in self._outputs]

    def _step(self, function: Callable[..., Any], inputs: tuple[int, ...]) -> int:
        return self._steps.setdefault((function, inputs), self._first_step + len(self._steps))

    def _power(self, base: int, n: int) -> int:
        """By repeated squaring, since products are far faster than pow."""
        if n == 1:
            return base
        half = self._power(base, n // 2)
        square = self._step(operator.mul, (half, half))
        return self._step(operator.mul, (square, base)) if n % 2 else square
