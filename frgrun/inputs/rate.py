"""A user's dU/dkappa: a formula in kappa, phi, dU and d2U."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs.parser import Parameters, Parser
from frgrun.inputs.trees import SLOPES, Tree, differentiate, evaluate, power, times, variables

VARIABLES = ("kappa", "phi", "dU", "d2U")

_FLAT = 1e-3
"""A rate that varies by less than this part of itself would lose its detail to round-off."""
_ROUND_OFF = 1e-15


class _Analytic:
    """NumPy, but that a complex step passes through `abs` and `sign`."""

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(np, name))
        return getattr(np, name)

    def sign(self, x: Any) -> Any:
        return np.sign(np.real(x))

    def abs(self, x: Any) -> Any:
        return x * self.sign(x)


_NUMPY = _Analytic()


class Rate:
    """`names` holds the parameters that it uses."""

    def __init__(self, text: str, parameters: Parameters) -> None:
        if taken := sorted(set(parameters) & set(VARIABLES)):
            raise ConfigError(f"equation.parameters.{taken[0]}: that name is taken; pick another.")
        parsed = Parser("equation.rate", text, VARIABLES, parameters)
        self.text, self.names, self._tree = parsed.text, parsed.names, parsed.tree
        with parsed.bounded():
            self._diffusion = differentiate(self._tree, "d2U")
            self._masses = [(mass, differentiate(mass, "d2U")) for mass in _masses(self._tree)]

    @cached_property
    def variables(self) -> set[str]:
        return variables(self._tree)

    def __call__(
        self, kappa: float, phi: Any, slope: Any, curvature: Any
    ) -> tuple[Any, np.ndarray]:
        """As a number and a rest, which keeps its digits however large the number is."""
        here, done = _point(kappa, phi, slope, curvature), dict[int, Any]()
        zero = 0 * (phi + slope + curvature)
        values = evaluate(self._tree, here, _NUMPY, done) + zero
        low, high = values.real.min(), values.real.max()
        if not high - low < _FLAT * abs(high):
            return 0.0, values
        centre = np.abs(phi + zero).argmin()
        origin = _point(
            kappa, *((part + zero).real.flat[centre] for part in (phi, slope, curvature))
        )
        return values.real.flat[centre], _Change(here, done, origin)(self._tree) + zero

    def by_curvature(self, kappa: float, phi: Any, slope: Any, curvature: Any) -> np.ndarray:
        return evaluate(self._diffusion, _point(kappa, phi, slope, curvature), _NUMPY, {}) + 0 * phi

    def poles(self, kappa: complex) -> list[Any]:
        """The values of -d2U at which a denominator, root or logarithm meets 0, whatever phi is."""
        at = {"kappa": np.complex128(kappa), "d2U": 0.0}
        return [evaluate(a, at, _NUMPY, {}) / evaluate(b, at, _NUMPY, {}) for a, b in self._masses]


def _point(kappa: float, *others: Any) -> dict[str, Any]:
    return dict(zip(VARIABLES, (np.float64(kappa), *others)))


def _masses(whole: Tree) -> Iterator[Tree]:
    """The branches a(kappa) + b(kappa) d2U that must not vanish."""
    pending, seen, names = [(whole, False)], set(), dict[int, set[str]]()
    while pending:
        tree, fragile = pending.pop()
        if (id(tree), fragile) in seen or "d2U" not in variables(tree, names):
            continue
        seen.add((id(tree), fragile))
        if fragile and variables(tree, names) <= {"kappa", "d2U"}:
            factor = differentiate(tree, "d2U")
            if factor != 0.0 and "d2U" not in variables(factor):
                yield tree
                continue
        match tree:
            case ("divide", a, b):
                pending += [(a, fragile), (b, True)]
            case ("sqrt" | "log", a):
                pending.append((a, True))
            case ("power", a, float() as n):
                pending.append((a, fragile or n < 0 or n != round(n)))
            case (name, *branches):
                pending += [(branch, fragile and name == "multiply") for branch in branches]


class _Change:
    """A tree's value `here` less that at the `origin`, with no difference of large numbers."""

    def __init__(
        self, here: Mapping[str, Any], done: dict[int, Any], origin: Mapping[str, Any]
    ) -> None:
        self._points = (here, done), (origin, dict[int, Any]())
        self._done: dict[int, Any] = {}

    def __call__(self, tree: Tree) -> Any:
        if id(tree) not in self._done:
            self._done[id(tree)] = self._of(tree) if np.ndim(self._value(tree)) else 0.0
        return self._done[id(tree)]

    def _value(self, tree: Tree, at_origin: bool = False) -> Any:
        values, done = self._points[at_origin]
        return evaluate(tree, values, _NUMPY, done)

    def _of(self, tree: Tree) -> Any:
        value, origin = self._value(tree), self._value(tree, True)
        match tree:
            case ("add", a, b):
                return self(a) + self(b)
            case ("subtract", a, b):
                return self(a) - self(b)
            case ("multiply", a, b):
                return self(a) * self._value(b) + self._value(a, True) * self(b)
            case ("divide", a, b):
                return (self(a) - origin * self(b)) / self._value(b)
            case ("where", condition, a, b):
                here, there = self._value(condition), self._value(condition, True)
                return np.where(here == there, self(a if there else b), value - origin)
            case ("power", a, float() as n):
                slope = times(n, power("x", n - 1))
            case (name, a):
                slope = SLOPES[name]("x")
            case _:
                return value - origin
        # The midpoint rule has more digits wherever it agrees with the difference to round-off.
        middle = {"x": self._value(a, True) + self(a) / 2}
        rule, plain = self(a) * evaluate(slope, middle, _NUMPY, {}), value - origin
        return np.where(np.abs(rule - plain) <= _ROUND_OFF * abs(origin), rule, plain)
