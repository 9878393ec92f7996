"""Surrogates of a functional on general fields, which run the equation's formula through JAX."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.autodiff import Array, Blocks, jax, jnp, per_field
from frgrun.schemes.functional.expansion import Expansion
from frgrun.solvers.collocation import Collocation

Jet = tuple[Array, Array, Array]
"""Value, gradient and Hessian at one field, in modes."""

_BLOCK_ENTRIES = 2**16
"""Of the Hessians of one block of fields, so that they stay in the processor's cache."""


class FunctionalSurrogate(Expansion):
    """A subclass says, for one field, how the weights give the value, gradient and Hessian."""

    parts = ("equation", "kernel", "kappa_uv")
    """All that the compiled methods see of `self`. Arrays reach them as arguments."""
    diagonal = False
    """Whether `_jet` gives the Hessian as its diagonal alone."""

    @abstractmethod
    def _maps(self, field: Array, anchors: Any) -> Any:
        """All that `_jet` needs of one field. It is computed once."""

    @abstractmethod
    def _jet(self, maps: Any, weights: Array) -> Jet: ...

    def collocate(self, fields: np.ndarray) -> Collocation:
        return _Collocation(self, self._modes(fields), self.design_of(fields))

    def means(self, fields: np.ndarray) -> np.ndarray:
        return self.each(self._modes(fields), FunctionalSurrogate.mean)

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        by_mode = self.each(
            self._modes(fields), FunctionalSurrogate._gradient, self.anchors, weights
        )
        return self.equation.features.pull_back(by_mode)

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        hessian = self.each(
            self._modes(fields), FunctionalSurrogate._hessian, self.anchors, weights
        )
        pull_back = self.equation.features.pull_back
        if hessian.ndim == 2:
            hessian = hessian[:, :, None] * np.eye(hessian.shape[1])
        return pull_back(pull_back(hessian).mT)

    def mean(self, field: Array) -> Array:
        match self.mean_kind:
            case "bare":
                return self.equation.initial(self.kappa_uv, field)
            case "kinetic":
                return self.equation.features.eigenvalues @ field**2 / 2
        return jnp.zeros(())

    def each(self, modes: np.ndarray, function: Callable[..., Array], *shared: Any) -> np.ndarray:
        """`function(self, field, *shared)` of each field."""
        return Blocks(modes, self._block_size).map(per_field(function, self), *shared)

    def prepare(self, modes: np.ndarray) -> Blocks:
        """Blocks of what `arguments` needs of each field."""
        blocks = Blocks(modes, self._block_size)
        blocks.transform(per_field(FunctionalSurrogate._row, self), self.anchors)
        return blocks

    def arguments(self, row: Any, weights: Array) -> tuple[Array, Array, Array, Array]:
        """Field, value, gradient and Hessian, as the equation takes them."""
        field, maps, mean = row
        value, gradient, hessian = self._jet(maps, weights)
        if self.diagonal and not self.equation.separable:
            hessian = jnp.diag(hessian)
        if mean:
            value, gradient, hessian = value + mean[0], gradient + mean[1], hessian + mean[2]
        return field, value, gradient, hessian

    def _row(self, field: Array, anchors: Any) -> Any:
        mean: tuple[Array, ...] = ()
        if self.mean_kind != "zero":
            if self.diagonal and self.equation.separable:
                hessian = jax.jvp(jax.grad(self.mean), (field,), (jnp.ones_like(field),))[1]
            else:
                hessian = jax.hessian(self.mean)(field)
            mean = (*jax.value_and_grad(self.mean)(field), hessian)
        return field, self._maps(field, anchors), mean

    def _gradient(self, field: Array, anchors: Any, weights: Array) -> Array:
        return self.arguments(self._row(field, anchors), weights)[2]

    def _hessian(self, field: Array, anchors: Any, weights: Array) -> Array:
        return self.arguments(self._row(field, anchors), weights)[3]

    def _modes(self, fields: np.ndarray) -> np.ndarray:
        return self.equation.features.to_modes(fields)

    @property
    def _block_size(self) -> int:
        n_modes = self.equation.features.n_modes
        if self.diagonal and self.equation.separable:
            return 1024
        return int(np.clip(_BLOCK_ENTRIES // n_modes**2, 4, 32))


def _initial_remainder(surrogate: FunctionalSurrogate, field: Array) -> Array:
    return surrogate.equation.initial(surrogate.kappa_uv, field) - surrogate.mean(field)


def _rate(surrogate: FunctionalSurrogate, row: Any, kappa: Array, weights: Array) -> Array:
    return surrogate.equation.rate(kappa, *surrogate.arguments(row, weights))


def _slope(surrogate: FunctionalSurrogate, row: Any, kappa: Array, weights: Array) -> Array:
    return jax.grad(_rate, argnums=3)(surrogate, row, kappa, weights)


def _smallest_eigenvalue(
    surrogate: FunctionalSurrogate, row: Any, kappa: Array, weights: Array
) -> Array:
    return surrogate.equation.smallest_eigenvalue(kappa, surrogate.arguments(row, weights)[3])


class _Collocation(Collocation):
    def __init__(
        self, surrogate: FunctionalSurrogate, modes: np.ndarray, design: np.ndarray
    ) -> None:
        self._surrogate, self._modes, self._design = surrogate, modes, design
        self._rate, self._slope = per_field(_rate, surrogate), per_field(_slope, surrogate)
        self._smallest = per_field(_smallest_eigenvalue, surrogate)

    @cached_property
    def _blocks(self) -> Blocks:
        return self._surrogate.prepare(self._modes)

    def initial(self) -> np.ndarray:
        surrogate = self._surrogate
        constant = surrogate.constant * surrogate.equation.features.volume
        return surrogate.each(self._modes, _initial_remainder) + constant

    def remainder(self, state: np.ndarray) -> np.ndarray:
        return self._design @ self._surrogate.weights(state)

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._blocks.map(self._rate, np.float64(kappa), self._surrogate.weights(state))

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        slopes = self._blocks.map(self._slope, np.float64(kappa), self._surrogate.weights(state))
        return slopes @ self._surrogate.conditioning.readout

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._blocks.map(self._smallest, np.float64(kappa), self._surrogate.weights(state))
