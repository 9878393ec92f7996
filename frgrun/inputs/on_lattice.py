"""Formulas for one number that depends on a whole lattice field, such as sum(grad2(phi)/2 + V).

Inside such a formula every quantity is an array (field, site), or (field, 1) if it is the same at
all sites. Only two operations join sites, `_Sum` and `_Shift`; `lap` and `grad2` are written out in
shifts. Derivatives by the values at each site are trees too, found in one pass from the result
back to the variables ("reverse mode").
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs.parser import RESERVED, Operator, Parameters, Parser, Scope
from frgrun.inputs.program import Program
from frgrun.inputs.trees import (
    Tree,
    apply,
    branches,
    differentiate,
    merged,
    plus,
    power,
    substituted,
    times,
    variables,
)

AT_SITES = ("phi", "dF", "d2F")
"""The variables that differ from site to site."""
_NAMES: dict[str, Tree] = {name: name for name in (*AT_SITES, "F")} | {"time": "kappa"}


@dataclass(frozen=True)
class _Sum:
    n_sites: int

    def __call__(self, values: Any) -> Any:
        if np.shape(values)[-1:] == (self.n_sites,):
            return values.sum(axis=-1, keepdims=True)
        return self.n_sites * values


@dataclass(frozen=True)
class _Shift:
    """The value at the site that lies so many `steps` on, along one `direction`."""

    shape: tuple[int, ...]
    steps: int
    direction: int

    def __call__(self, values: Any) -> Any:
        if np.shape(values)[-1:] in ((), (1,)):
            return values
        cube = values.reshape(-1, *self.shape)
        return np.roll(cube, -self.steps, 1 + self.direction).reshape(values.shape)


class LatticeScope(Scope):
    """What the formulas on a periodic lattice of this `shape` may refer to."""

    def __init__(self, shape: tuple[int, ...], parameters: Parameters) -> None:
        self.shape, self.n_sites = shape, int(np.prod(shape))
        operators = {
            "sum": Operator(self.summed),
            "lap": Operator(self._laplacian),
            "grad2": Operator(self._squared_gradient),
            "shift": Operator(self._shifted, arguments=2, optional=1),
        }
        if taken := sorted(parameters.keys() & {*RESERVED, *_NAMES, *operators, "kappa"}):
            raise ConfigError(f"equation.parameters.{taken[0]}: that name is taken; pick another.")
        super().__init__(_NAMES, parameters, operators=operators)

    def summed(self, tree: Tree) -> Tree:
        if isinstance(tree, float):
            return self.n_sites * tree
        return (_Sum(self.n_sites), tree)

    def _shifted(self, tree: Tree, steps: Tree, direction: Tree = 0.0) -> Tree:
        if not (isinstance(steps, float) and steps.is_integer()):
            raise ValueError("shift takes a whole number of steps, as in shift(phi, -1)")
        if direction not in range(len(self.shape)):
            allowed = "0 on a ring" if len(self.shape) == 1 else "0 or 1"
            raise ValueError(f"directions count from 0, so shift's third argument is {allowed}")
        if isinstance(tree, float):
            return tree
        return (_Shift(self.shape, int(steps) % self.shape[0], int(direction)), tree)

    def _differences(self, tree: Tree, *steps: float) -> list[Tree]:
        moved = (self._shifted(tree, n, axis) for axis in range(len(self.shape)) for n in steps)
        return [apply("subtract", each, tree) for each in moved]

    def _laplacian(self, tree: Tree) -> Tree:
        return reduce(plus, self._differences(tree, 1.0, -1.0))

    def _squared_gradient(self, tree: Tree) -> Tree:
        return reduce(plus, (power(each, 2.0) for each in self._differences(tree, 1.0)))


class LatticeFormula:
    """The formula of the config's `key`. Its mistakes go to the `scope`.

    `names` holds the parameters that it uses. Among its `variables` the time is called kappa.
    """

    def __init__(self, key: str, text: str, scope: LatticeScope, of_field_alone: bool) -> None:
        self._parsed = parsed = Parser(key, text, scope)
        self._scope, self.text, self.names = scope, parsed.text, parsed.names
        (self.tree,) = merged(parsed.tree)
        self.variables = variables(self.tree)
        if of_field_alone and (others := self.variables & {"F", "dF", "d2F", "kappa"}):
            name = min(others).replace("kappa", "time")
            parsed.note(f"this is F at time 0, a formula in phi alone. It cannot hold {name}.")
        if _varies(self.tree):
            parsed.note(
                "this must be one number for the whole field, but it differs from site to site. "
                "Put each term that holds phi, dF or d2F inside sum(...)."
            )

    def __call__(self, point: dict[str, Any]) -> np.ndarray:
        """(field,). The `point` has the values of phi and of the other variables."""
        return np.broadcast_to(self._program(point)[0], (len(point["phi"]), 1))[:, 0]

    def slopes(self, point: dict[str, Any], *by: str) -> list[np.ndarray]:
        """The derivative by each of these variables, in its shape."""
        if by not in self._programs:
            self._programs[by] = Program(*(self._slopes.get(name, 0.0) for name in by))
        shapes = [(len(point["phi"]), self._scope.n_sites if k in AT_SITES else 1) for k in by]
        return list(map(np.broadcast_to, self._programs[by](point), shapes))

    def reads_only_sum_of(self, name: str) -> bool:
        """Whether it stays the same if that variable is replaced by its mean over the sites."""
        return not _varies(self._slopes.get(name, 0.0))

    def reach(self, by: str) -> int:
        """How many steps away, along any direction, its slope by that variable looks."""
        length, found = self._scope.shape[0], dict[int, int]()
        for branch in branches(slope := self._slopes.get(by, 0.0)):
            function = branch[0]
            steps = min(function.steps, length - function.steps) if _is_shift(branch) else 0
            inner = max(found.get(id(part), 0) for part in branch[1:])
            found[id(branch)] = length if isinstance(function, _Sum) else inner + steps
        return found.get(id(slope), 0)

    @cached_property
    def _program(self) -> Program:
        return Program(self.tree)

    @cached_property
    def _programs(self) -> dict[tuple[str, ...], Program]:
        return {}

    @cached_property
    def _slopes(self) -> dict[str, Tree]:
        with self._parsed.noting_deep_nesting():
            found = _by_each_variable(self.tree, self._scope)
            self._parsed.refuse_long(*found.values())
        self._scope.refuse_problems()
        return dict(zip(found, merged(*found.values())))


def _is_shift(branch: Tree) -> bool:
    return isinstance(branch[0], _Shift)


def _varying(tree: Tree) -> set[Any]:
    """The parts of the tree that differ from site to site, by their `_key`."""
    found: set[Any] = set(AT_SITES)
    for branch in branches(tree):
        if not isinstance(branch[0], _Sum) and any(_key(part) in found for part in branch[1:]):
            found.add(id(branch))
    return found


def _varies(tree: Tree) -> bool:
    return _key(tree) in _varying(tree)


def _key(tree: Tree) -> Any:
    return id(tree) if isinstance(tree, tuple) else tree if isinstance(tree, str) else None


def _by_each_variable(tree: Tree, scope: LatticeScope) -> dict[str, Tree]:
    """The trees of its derivatives. Each operation passes its own on to its arguments."""
    varying, slopes = _varying(tree), {_key(tree): 1.0}
    for branch in reversed(branches(tree)):
        if (own := slopes.get(id(branch), 0.0)) == 0.0:
            continue
        for part, passed in zip(branch[1:], _passed_on(branch, own)):
            if _key(part) not in varying and (id(branch) in varying or isinstance(branch[0], _Sum)):
                passed = scope.summed(passed)  # One number has been used at every site.
            if (key := _key(part)) is not None:
                slopes[key] = plus(slopes.get(key, 0.0), passed)
    return {name: slope for name, slope in slopes.items() if isinstance(name, str)}


def _passed_on(branch: Tree, slope: Tree) -> list[Tree]:
    function, *arguments = branch
    if isinstance(function, _Sum):
        return [slope]
    if isinstance(function, _Shift):
        back = _Shift(function.shape, -function.steps % function.shape[0], function.direction)
        return [slope if isinstance(slope, float) else (back, slope)]
    if function == "where":  # Not as a product: the other branch's slope may be undefined.
        condition = arguments[0]
        return [0.0, ("where", condition, slope, 0.0), ("where", condition, 0.0, slope)]
    names = [part if isinstance(part, float) else f"#{k}" for k, part in enumerate(arguments)]
    values = {f"#{k}": part for k, part in enumerate(arguments)}
    found = []
    for name in names:
        factor = differentiate((function, *names), name) if isinstance(name, str) else 0.0
        found.append(_masked_product(slope, substituted(factor, values)))
    return found


def _masked_product(slope: Tree, factor: Tree) -> Tree:
    """Their product, which stays 0 where a `where` has switched the slope off."""
    match slope:
        case ("where", condition, a, b) if a == 0.0 or b == 0.0:
            return ("where", condition, _masked_product(a, factor), _masked_product(b, factor))
    return times(slope, factor)
