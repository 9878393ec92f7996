"""Regulators r(kappa, eigenvalue), diagonal in the eigenbasis of the Laplacian."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frgrun.autodiff import Array, Compiled, jax, jnp
from frgrun.parameters import Positive

Profile = Callable[[float], tuple[np.ndarray, np.ndarray]]
"""kappa -> r and dr/dkappa for a fixed set of eigenvalues."""
Loop = Callable[[float], tuple[Array, Array]]
"""kappa -> denominators and numerators; two plain numbers if the denominators are all equal."""


class Regulator(ABC):
    """Write `__call__` with `jax.numpy`, and `jumps` if r or its derivative has any."""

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


def _stacked(regulator: Regulator, kappa: Array, eigenvalues: Array) -> Array:
    return jnp.stack(regulator.with_derivative(kappa, eigenvalues))


@dataclass(frozen=True)
class Litim(Regulator):
    """r = max(kappa^2 - eigenvalue, 0): every active mode gets the same mass."""

    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        return jnp.where(eigenvalues < kappa**2, kappa**2 - eigenvalues, 0.0)

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.sqrt(np.unique(eigenvalues))

    @property
    def power(self) -> float:
        return 2.0

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        return lambda kappa: (
            np.maximum(kappa**2 - eigenvalues, 0.0),
            2 * kappa * (eigenvalues < kappa**2),
        )

    def loop(self, eigenvalues: np.ndarray, shares: np.ndarray) -> Loop:
        levels, active = eigenvalues.tolist(), np.append(0.0, np.cumsum(shares)).tolist()
        return lambda kappa: (kappa**2, 2 * kappa * active[bisect_left(levels, kappa**2)])


@dataclass(frozen=True)
class Exponential(Regulator):
    """r = eigenvalue^alpha / (exp((eigenvalue / kappa^2)^alpha) - 1), or kappa^(2 alpha) at 0."""

    alpha: Positive = 1.0

    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        kappa = jnp.maximum(kappa, 1e-300)
        # x / (e^x - 1) is 1 to round-off below this range and 0 above it.
        log_x = self.alpha * (jnp.log(jnp.maximum(eigenvalues, 1e-300)) - 2 * jnp.log(kappa))
        x = jnp.exp(jnp.clip(jnp.where(eigenvalues > 0, log_x, -50.0), -40.0, 5.7))
        shape = jnp.where(x < 1e-4, 1 - x / 2 + x**2 / 12, x / jnp.expm1(x))
        return kappa ** (2 * self.alpha) * shape

    @property
    def power(self) -> float:
        return 2 * self.alpha


@dataclass(frozen=True)
class Mass(Regulator):
    """r = kappa^2 for every mode."""

    def __call__(self, kappa: Array, eigenvalues: Array) -> Array:
        return kappa**2 * jnp.ones_like(eigenvalues)

    @property
    def power(self) -> float:
        return 2.0

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        ones = np.ones(len(eigenvalues))
        return lambda kappa: (kappa**2 * ones, 2 * kappa * ones)
