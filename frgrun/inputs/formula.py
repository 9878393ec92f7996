"""A user's formula in one variable, `phi`, with its first three derivatives.

A removable singularity at phi = 0, as in sin(phi) / phi, is filled with its limit.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from frgrun.inputs.overflow import Evaluation, ScaledArithmetic, in_blocks, is_exponential
from frgrun.inputs.parser import Parameters, Parser, Scope
from frgrun.inputs.switches import field_landmarks
from frgrun.inputs.trees import RHO, Tree, branches, differentiate, evaluate, merged, variables


class Formula:
    """A parsed formula from the config's `key`. `names` holds the parameters that it uses. It has
    derivatives up to `max_order`."""

    def __init__(
        self, text: str, parameters: Parameters, key: str = "equation.potential", max_order: int = 3
    ) -> None:
        rho = {} if "rho" in parameters else {"rho": RHO}
        parsed = Parser(key, text, scope := Scope({"phi": "phi"} | rho, parameters))
        scope.refuse_problems()
        self.is_constant = not variables(parsed.tree)
        self.text, self.names, self._trees = parsed.text, parsed.names, [parsed.tree]
        with parsed.noting_deep_nesting():
            for _ in range(max_order):
                self._trees += merged(differentiate(self._trees[-1], "phi"))
                parsed.refuse_long(self._trees[-1])
            self._exponential = is_exponential(parsed.tree, {})
        scope.refuse_problems()
        self._sizes = [len(branches(tree)) for tree in self._trees]
        with np.errstate(all="ignore"):
            self._limits = [_limit_at_zero(partial(self._at, tree)) for tree in self._trees]

    @property
    def has_gap(self) -> bool:
        """Whether the formula has a removable singularity at phi = 0."""
        return self._limits[0] is not None

    @cached_property
    def sharp_places(self) -> np.ndarray:
        """The fields at which it may have a narrow well."""
        return field_landmarks(self._trees[:1], "phi")

    def __call__(self, phi: Any, order: int = 0, xp: Any = np) -> Any:
        """The derivative of that `order` (0 to 3) at `phi`, computed by NumPy or `jax.numpy`."""
        if xp is np:
            return in_blocks(partial(self._derivative, order, np), [phi], self._sizes[order])
        return self._derivative(order, xp, phi)

    def _derivative(self, order: int, xp: Any, phi: Any) -> Any:
        tree, limit = self._trees[order], self._limits[order]
        with np.errstate(all="ignore"):
            if limit is None:
                return self._at(tree, phi, xp) + xp.zeros_like(phi, dtype=float)
            value, beside = limit
            if xp is np:
                return np.where(phi == 0, value, self._at(tree, phi, xp))
            # JAX differentiates what it is given, so it gets a point just beside the gap.
            return self._at(tree, phi + beside * (phi == 0), xp)

    def _at(self, tree: Tree, phi: Any, xp: Any = np) -> Any:
        if xp is not np and self._needs_scaled_arithmetic:
            scaled = ScaledArithmetic(xp)
            return scaled.plain(evaluate(tree, {"phi": phi}, scaled, {}))
        return Evaluation({"phi": phi}, xp, self._exponential and xp is np)(tree)

    @cached_property
    def _needs_scaled_arithmetic(self) -> bool:
        """Whether an intermediate result overflows at some field, although the value does not.

        This is tested beforehand with NumPy, since JAX raises no floating-point errors.
        """
        phi = np.outer([1, -1], np.geomspace(1e-6, 1e6, 200))
        plain, careful = evaluate(self._trees[0], {"phi": phi}, np, {}), self(phi)
        return not np.all(np.isclose(plain, careful) | ~(np.abs(careful) < 1e100))


def _limit_at_zero(function: Callable[[Any], Any]) -> tuple[float, float] | None:
    """For a `function` that is NaN at 0: its limit there, and a small phi that can stand in for 0.

    None if the function is defined at 0, or has no limit. Zero is approached from both sides,
    decade by decade, until round-off makes the values move more again.
    """
    if not np.isnan(function(np.float64(0.0))):
        return None
    distances = 10.0 ** -np.arange(2.0, 31.0)
    sides = function(np.outer(distances, [1, -1])) + np.zeros((len(distances), 2))
    size = np.abs(sides[0]).max() + np.abs(sides[1:]).max(axis=1) + 1e-3
    moves, gaps = np.abs(np.diff(sides.mean(axis=1))), np.abs(sides[1:, 0] - sides[1:, 1])
    small = (moves < 1e-4 * size) & (gaps < 1e-2 * size)
    if not small.any():
        return None
    best = int(small.argmax())
    while best + 1 < len(moves) and moves[best + 1] < moves[best]:
        best += 1
    return float(sides[best + 1].mean()), float(np.clip(distances[best], 1e-5, 1e-4))
