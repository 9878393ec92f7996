"""A user's dU/dkappa: a formula in kappa, phi, dU and d2U."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs.overflow import Evaluation, is_exponential
from frgrun.inputs.parser import Parameters, Parser
from frgrun.inputs.trees import SLOPES, Tree, differentiate, evaluate, power, times, variables

VARIABLES = ("kappa", "phi", "dU", "d2U")

_FLAT = 1e-3
"""A rate that varies by less than this part of itself would lose its detail to round-off."""
_ROUND_OFF = 1e-15
_SIMILAR, _IN_RANGE = 1e2, 1e100
"""The product rule for a change is stable while a factor changes by less than the first of these,
and stays between the second and its inverse."""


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
            self._masses = [*_masses(self._tree, "d2U"), *_masses(self._tree, "dU", "phi")]
            self._exponentials: dict[int, bool] = {}
            self._exponential = is_exponential(self._tree, self._exponentials)

    @cached_property
    def variables(self) -> set[str]:
        return variables(self._tree)

    def __call__(
        self, kappa: float, phi: Any, slope: Any, curvature: Any
    ) -> tuple[Any, np.ndarray]:
        """dU/dkappa in two parts: one that does not depend on the field, and the remainder.

        Apart, the first cannot drown the second in round-off.
        """
        here = self._at(kappa, phi, slope, curvature)
        zero = 0 * (phi + slope + curvature)
        values = here(self._tree) + zero
        low, high = values.real.min(), values.real.max()
        if not high - low < _FLAT * abs(high):
            return 0.0, values
        centre = np.abs(phi + zero).argmin()
        origin = self._at(
            kappa, *((part + zero).real.flat[centre] for part in (phi, slope, curvature))
        )
        change = np.real(_Change(here, origin, self._exponentials)(self._tree))
        # A complex step's part holds no large constant, so it is taken as it is.
        return values.real.flat[centre], change + (values - values.real)

    def by_curvature(self, kappa: float, phi: Any, slope: Any, curvature: Any) -> np.ndarray:
        return self._at(kappa, phi, slope, curvature)(self._diffusion) + 0 * phi

    def poles(self, kappa: complex) -> list[Any]:
        """The values of -d2U or of -dU / phi at which a denominator, root or logarithm meets 0,
        whatever phi is."""
        origin = {"kappa": np.complex128(kappa), "phi": 1.0, "dU": 0.0, "d2U": 0.0}
        at = Evaluation(origin, _NUMPY, self._exponential)
        return [at(mass) / at(factor) for mass, factor in self._masses]

    def _at(self, kappa: float, *others: Any) -> Evaluation:
        point = dict(zip(VARIABLES, (np.float64(kappa), *others)))
        return Evaluation(point, _NUMPY, self._exponential)


def _masses(whole: Tree, name: str, *more: str) -> Iterator[tuple[Tree, Tree]]:
    """The branches a(kappa) + b(kappa) M that must not vanish, each with its derivative by `name`.

    M is d2U, or dU / phi. They hold only kappa, that name and the `more`.
    """
    pending, seen, names = [(whole, False)], set(), dict[int, set[str]]()
    while pending:
        tree, fragile = pending.pop()
        if (id(tree), fragile) in seen or name not in variables(tree, names):
            continue
        seen.add((id(tree), fragile))
        if fragile and variables(tree, names) <= {"kappa", name, *more}:
            factor = differentiate(tree, name)
            if factor != 0.0 and name not in variables(factor) and _is_a_mass(tree):
                yield tree, factor
                continue
        match tree:
            case ("divide", a, b):
                pending += [(a, fragile), (b, True)]
            case ("sqrt" | "log", a):
                pending.append((a, True))
            case ("power", a, float() as n):
                pending.append((a, fragile or n < 0 or n != round(n)))
            case (operation, *branches):
                pending += [(branch, fragile and operation == "multiply") for branch in branches]


def _is_a_mass(tree: Tree) -> bool:
    """Whether it holds phi and dU only as dU / phi."""
    phi = np.array([0.37, 1.0, 2.9])
    with np.errstate(all="ignore"):
        point = {"kappa": 0.7, "phi": phi, "dU": 0.3 * phi, "d2U": 0.3}
        values = evaluate(tree, point, _NUMPY, {}) + 0 * phi
    return bool(np.allclose(values, values[0], rtol=1e-12, atol=0, equal_nan=True))


class _Change:
    """A tree's value `here` less that at the `origin`, with no difference of large numbers."""

    def __init__(
        self, here: Evaluation, origin: Evaluation, exponential: Mapping[int, bool]
    ) -> None:
        self._here, self._origin, self._exponential = here, origin, exponential
        self._done: dict[int, Any] = {}

    def __call__(self, tree: Tree) -> Any:
        if id(tree) not in self._done:
            self._done[id(tree)] = self._of(tree) if np.ndim(self._here(tree)) else 0.0
        return self._done[id(tree)]

    def _if_stable(self, product_rule: Any, tree: Tree) -> Any:
        """Exponentials can change by many decades. Then the plain difference has more digits."""
        if not self._exponential[id(tree)]:
            return product_rule
        here, there = np.abs(self._here(tree[2])), np.abs(self._origin(tree[2]))
        similar = (here < _SIMILAR * there) & (there < _SIMILAR * here)
        stable = similar & (1 / _IN_RANGE < there < _IN_RANGE) & np.isfinite(product_rule)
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
                return np.where(here == there, self(a if there else b), value - origin)
            case ("power", a, float() as n):
                slope = times(n, power("x", n - 1))
            case (name, a):
                slope = SLOPES[name]("x")
            case _:
                return value - origin
        # The midpoint rule has more digits wherever it agrees with the difference to round-off.
        middle = {"x": self._origin(a) + self(a) / 2}
        rule, plain = self(a) * evaluate(slope, middle, _NUMPY, {}), value - origin
        return np.where(np.abs(rule - plain) <= _ROUND_OFF * abs(origin), rule, plain)
