"""A flow equation that the user types: dU/dkappa as a formula in kappa, phi, dU and d2U.

Here kappa is the RG scale, and dU and d2U are the derivatives of the potential U by the field phi.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs.overflow import Evaluation, is_exponential
from frgrun.inputs.parser import Parameters, Parser
from frgrun.inputs.trees import DERIVATIVES, Tree, differentiate, evaluate, power, times, variables

VARIABLES = ("kappa", "phi", "dU", "d2U")

_FLAT = 1e-3
"""If the rate varies over the fields by less than this fraction of itself, its constant part is
split off. Otherwise round-off in that part would hide the dependence on the field."""
_ROUND_OFF = 1e-15
"""The relative error of a number that was computed in double precision."""
_MAX_RATIO = 1e2
"""`_Difference` uses the product rule only while a factor changes by less than this ratio."""
_MAX_SIZE = 1e100
"""That factor must also lie between this number and its inverse."""


class _ComplexStepNumpy:
    """NumPy, with `abs` and `sign` continued analytically for complex-step differentiation."""

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(np, name))
        return getattr(np, name)

    def sign(self, x: Any) -> Any:
        return np.sign(np.real(x))

    def abs(self, x: Any) -> Any:
        return x * self.sign(x)


_NUMPY = _ComplexStepNumpy()


class Rate:
    """A parsed `equation.rate`. `names` holds the parameters that it uses.

    In its methods, `slope` is dU and `curvature` is d2U, as arrays over the fields `phi`.
    """

    def __init__(self, text: str, parameters: Parameters) -> None:
        if taken := sorted(set(parameters) & set(VARIABLES)):
            raise ConfigError(f"equation.parameters.{taken[0]}: that name is taken; pick another.")
        parsed = Parser("equation.rate", text, VARIABLES, parameters)
        self.text, self.names, self._tree = parsed.text, parsed.names, parsed.tree
        with parsed.refusing_deep_nesting():
            self._diffusion = differentiate(self._tree, "d2U")
            self._masses = [*_mass_terms(self._tree, "d2U"), *_mass_terms(self._tree, "dU", "phi")]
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
        change = np.real(_Difference(here, origin, self._exponentials)(self._tree))
        # A complex step's part holds no large constant, so it is taken as it is.
        return values.real.flat[centre], change + (values - values.real)

    def by_curvature(self, kappa: float, phi: Any, slope: Any, curvature: Any) -> np.ndarray:
        """The derivative of the rate by d2U: the diffusion coefficient of the flow."""
        return self._at(kappa, phi, slope, curvature)(self._diffusion) + 0 * phi

    def poles(self, kappa: complex) -> list[Any]:
        """Where the rate is singular: for instance kappa^2, if it holds 1/(kappa^2 + d2U).

        Each entry is a value of -d2U or of -dU / phi at which a denominator, or the argument of a
        root or logarithm, vanishes at every phi.
        """
        origin = {"kappa": np.complex128(kappa), "phi": 1.0, "dU": 0.0, "d2U": 0.0}
        at = Evaluation(origin, _NUMPY, self._exponential)
        return [at(mass) / at(factor) for mass, factor in self._masses]

    def _at(self, kappa: float, *others: Any) -> Evaluation:
        point = dict(zip(VARIABLES, (np.float64(kappa), *others)))
        return Evaluation(point, _NUMPY, self._exponential)


def _mass_terms(whole: Tree, name: str, *more: str) -> Iterator[tuple[Tree, Tree]]:
    """The branches a(kappa) + b(kappa) M at whose zero the formula is singular, each with its
    derivative by the variable `name`.

    M is a squared mass: d2U, or dU / phi. Such a branch holds only kappa, `name`, and `more`
    variables.
    """
    pending, seen, names = [(whole, False)], set(), dict[int, set[str]]()
    while pending:
        tree, singular = pending.pop()
        if (id(tree), singular) in seen or name not in variables(tree, names):
            continue
        seen.add((id(tree), singular))
        if singular and variables(tree, names) <= {"kappa", name, *more}:
            factor = differentiate(tree, name)
            if factor != 0.0 and name not in variables(factor) and _is_a_mass(tree):
                yield tree, factor
                continue
        match tree:
            case ("divide", a, b):
                pending += [(a, singular), (b, True)]
            case ("sqrt" | "log", a):
                pending.append((a, True))
            case ("power", a, float() as n):
                pending.append((a, singular or n < 0 or n != round(n)))
            case (operation, *branches):
                pending += [(branch, singular and operation == "multiply") for branch in branches]


def _is_a_mass(tree: Tree) -> bool:
    """Whether phi and dU enter the tree only as dU / phi, by a test at three fields."""
    phi = np.array([0.37, 1.0, 2.9])
    with np.errstate(all="ignore"):
        point = {"kappa": 0.7, "phi": phi, "dU": 0.3 * phi, "d2U": 0.3}
        values = evaluate(tree, point, _NUMPY, {}) + 0 * phi
    return bool(np.allclose(values, values[0], rtol=1e-12, atol=0, equal_nan=True))


class _Difference:
    """A tree's value `here` minus its value at the `origin`, without catastrophic cancellation.

    The difference is carried through each operation, as a derivative is by the chain rule.
    `exponential` says of each branch, by id, whether it can overflow.
    """

    def __init__(
        self, here: Evaluation, origin: Evaluation, exponential: Mapping[int, bool]
    ) -> None:
        self._here, self._origin, self._exponential = here, origin, exponential
        self._cache: dict[int, Any] = {}

    def __call__(self, tree: Tree) -> Any:
        if id(tree) not in self._cache:
            self._cache[id(tree)] = self._of(tree) if np.ndim(self._here(tree)) else 0.0
        return self._cache[id(tree)]

    def _if_stable(self, product_rule: Any, tree: Tree) -> Any:
        """The `product_rule`, or the plain difference where an exponential factor changes by many
        decades: there the plain one has more digits."""
        if not self._exponential[id(tree)]:
            return product_rule
        here, there = np.abs(self._here(tree[2])), np.abs(self._origin(tree[2]))
        similar = (here < _MAX_RATIO * there) & (there < _MAX_RATIO * here)
        stable = similar & (1 / _MAX_SIZE < there < _MAX_SIZE) & np.isfinite(product_rule)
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
                slope = DERIVATIVES[name]("x")
            case _:
                return value - origin
        # The midpoint rule has more digits wherever it agrees with the difference to round-off.
        middle = {"x": self._origin(a) + self(a) / 2}
        rule, plain = self(a) * evaluate(slope, middle, _NUMPY, {}), value - origin
        return np.where(np.abs(rule - plain) <= _ROUND_OFF * abs(origin), rule, plain)
