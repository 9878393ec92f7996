"""`frgrun.Regulator`, and what follows from its formula: its derivative, and the terms of a loop.

The class must never gain a member: any new name may be that of a parameter in some user's subclass.
What else frgrun asks of a regulator is a function, as `value_and_rate` is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from frgrun.autodiff import Array, Compiled, jax, jnp

Profile = Callable[[float], tuple[np.ndarray, np.ndarray]]
"""kappa -> r and dr/dkappa for a fixed set of eigenvalues."""
Loop = Callable[[float], tuple[Array, Array]]
"""kappa -> denominators and numerators; two plain numbers if the denominators are all equal."""


class Regulator(ABC):
    """Write `__call__` with `jax.numpy`, and `jumps` if r or its derivative has any."""

    def __init_subclass__(cls, **options: Any) -> None:
        """Drop an inherited closed form if the subclass changes what it was derived from."""
        super().__init_subclass__(**options)
        formula = min(_distance(cls, "__call__"), _distance(cls, "with_derivative"))
        for name in ("profile", "loop"):
            if _distance(cls, name) > formula:
                setattr(cls, name, getattr(Regulator, name))

    @property
    def power(self) -> float:
        """p, if r vanishes as kappa^p. The solvers step in kappa^p near 0."""
        return 1.0

    @abstractmethod
    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        """r for each eigenvalue of minus the Laplacian."""

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The scales at which the flow must restart."""
        return np.empty(0)

    def with_derivative(self, kappa: Array, eigenvalues: Array) -> tuple[Array, Array]:
        """r and dr/dkappa, for use inside an equation's formula."""

        def of_scale(scale: Array) -> Array:
            return self(scale, jnp.asarray(eigenvalues)) + jnp.zeros(len(eigenvalues))

        return jax.jvp(of_scale, (jnp.asarray(kappa, float),), (jnp.ones(()),))

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        """`with_derivative` for flows that run in NumPy. A closed form spares them JAX."""
        compiled = Compiled(_stacked, self)

        def evaluate(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            r, r_dot = np.asarray(compiled(np.float64(kappa), eigenvalues))
            return r, r_dot

        return evaluate

    def loop(self, eigenvalues: np.ndarray, shares: np.ndarray) -> Loop:
        """The terms of sum(shares dr/dkappa / (eigenvalues + r + M)), for sorted eigenvalues."""
        profile = self.profile(eigenvalues)

        def terms(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            r, r_dot = profile(kappa)
            return eigenvalues + r, shares * r_dot

        return terms


def value_and_rate(
    regulator: Regulator, kappa: float, eigenvalues: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """r and dr/dkappa at one scale, in NumPy. A method would take a name from users' fields."""
    return regulator.profile(eigenvalues)(kappa)


def _distance(cls: type, method: str) -> int:
    """How many steps up its ancestry a class has this method from; 0 if it is its own."""
    return next(steps for steps, ancestor in enumerate(cls.__mro__) if method in vars(ancestor))


def _stacked(regulator: Regulator, kappa: Array, eigenvalues: Array) -> Array:
    return jnp.stack(regulator.with_derivative(kappa, eigenvalues))
