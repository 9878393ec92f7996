"""Surrogates on non-constant fields, on which JAX evaluates and differentiates the flow equation.

Gamma's value, gradient and Hessian at a field are linear in the weights. Their coefficients, the
derivatives of the basis functions, do not depend on the scale, and so are computed only once.

`fields` are NumPy arrays (field, coordinate). A single `field` is a JAX vector of modes.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.autodiff import Array, Blocks, jax, jnp, per_field
from frgrun.schemes.functional.expansion import Expansion
from frgrun.solvers.collocation import Collocation

Derivatives = tuple[Array, Array, Array]
"""Gamma's value, gradient (mode,) and Hessian (mode, mode) at one field."""

_BLOCK_ENTRIES = 2**16
"""The number of Hessian entries in one block of fields, chosen to fit the processor's cache."""


class FunctionalSurrogate(Expansion):
    """A subclass says, for one field, how the weights give the value, gradient and Hessian."""

    parts = ("equation", "kernel", "kappa_uv")
    """All that the compiled methods see of `self`. Arrays reach them as arguments."""
    diagonal = False
    """Whether `_derivatives` gives the Hessian as its diagonal alone."""

    @abstractmethod
    def basis_derivatives(self, field: Array, anchors: Any) -> Any:
        """The part of `_derivatives` at one field that does not depend on the weights."""

    @abstractmethod
    def _derivatives(self, basis: Any, weights: Array) -> Derivatives:
        """The value, gradient and Hessian without the prior mean, from `basis_derivatives`."""

    def collocate(self, fields: np.ndarray) -> Collocation:
        return _Collocation(self, fields)

    def means(self, fields: np.ndarray) -> np.ndarray:
        return self.each(fields, FunctionalSurrogate.mean)

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        by_mode = self.each(fields, FunctionalSurrogate._gradient, self.anchors, weights)
        return self.equation.features.pull_back(by_mode)

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        hessian = self.each(fields, FunctionalSurrogate._hessian, self.anchors, weights)
        pull_back = self.equation.features.pull_back
        if hessian.ndim == 2:
            hessian = hessian[:, :, None] * np.eye(hessian.shape[1])
        return pull_back(pull_back(hessian).mT)

    def mean(self, field: Array) -> Array:
        """The prior mean at one field."""
        match self.mean_kind:
            case "bare":
                return self.equation.initial(self.kappa_uv, field)
            case "kinetic":
                return self.equation.features.eigenvalues @ field**2 / 2
        return jnp.zeros(())

    def each(self, fields: np.ndarray, function: Callable[..., Array], *shared: Any) -> np.ndarray:
        """`function(self, field, *shared)`, compiled, for the modes of each of the `fields`."""
        return self.blocks(fields).map(per_field(function, self), *shared)

    def blocks(self, fields: np.ndarray) -> Blocks:
        """The modes of the `fields`, in blocks whose Hessians fit the processor's cache."""
        if self.diagonal and self.equation.separable:
            return Blocks(self._modes(fields), 1024)
        size = np.clip(_BLOCK_ENTRIES // self.equation.features.n_modes**2, 4, 32)
        return Blocks(self._modes(fields), int(size))

    def arguments(self, cached: Any, weights: Array) -> tuple[Array, Array, Array, Array]:
        """Field, value, gradient and Hessian, as the equation takes them. `cached` is the result of
        `precompute`."""
        field, basis, mean = cached
        value, gradient, hessian = self._derivatives(basis, weights)
        if self.diagonal and not self.equation.separable:
            hessian = jnp.diag(hessian)
        if mean:
            value, gradient, hessian = value + mean[0], gradient + mean[1], hessian + mean[2]
        return field, value, gradient, hessian

    def precompute(self, field: Array, anchors: Any) -> Any:
        """The field, its `basis_derivatives`, and the prior mean's derivatives unless it is
        zero."""
        mean: tuple[Array, ...] = ()
        if self.mean_kind != "zero":
            if self.diagonal and self.equation.separable:
                hessian = jax.jvp(jax.grad(self.mean), (field,), (jnp.ones_like(field),))[1]
            else:
                hessian = jax.hessian(self.mean)(field)
            mean = (*jax.value_and_grad(self.mean)(field), hessian)
        return field, self.basis_derivatives(field, anchors), mean

    def _gradient(self, field: Array, anchors: Any, weights: Array) -> Array:
        return self.arguments(self.precompute(field, anchors), weights)[2]

    def _hessian(self, field: Array, anchors: Any, weights: Array) -> Array:
        return self.arguments(self.precompute(field, anchors), weights)[3]

    def _modes(self, fields: np.ndarray) -> np.ndarray:
        return self.equation.features.to_modes(fields)


def _initial_remainder(surrogate: FunctionalSurrogate, field: Array) -> Array:
    return surrogate.equation.initial(surrogate.kappa_uv, field) - surrogate.mean(field)


def _rate(surrogate: FunctionalSurrogate, cached: Any, kappa: Array, weights: Array) -> Array:
    return surrogate.equation.rate(kappa, *surrogate.arguments(cached, weights))


def _slope(surrogate: FunctionalSurrogate, cached: Any, kappa: Array, weights: Array) -> Array:
    """(weight,): the derivative of one field's rate by the weights."""
    return jax.grad(_rate, argnums=3)(surrogate, cached, kappa, weights)


def _smallest_eigenvalue(
    surrogate: FunctionalSurrogate, cached: Any, kappa: Array, weights: Array
) -> Array:
    return surrogate.equation.smallest_eigenvalue(kappa, surrogate.arguments(cached, weights)[3])


class _Collocation(Collocation):
    """The equation's `rate` at each field, with its Jacobian by automatic differentiation."""

    def __init__(self, surrogate: FunctionalSurrogate, fields: np.ndarray) -> None:
        self._surrogate, self._fields, self._design = surrogate, fields, surrogate.design_of(fields)
        self._rate, self._slope = per_field(_rate, surrogate), per_field(_slope, surrogate)
        self._smallest = per_field(_smallest_eigenvalue, surrogate)

    @cached_property
    def _blocks(self) -> Blocks:
        """`precompute` of each field."""
        surrogate = self._surrogate
        blocks = surrogate.blocks(self._fields)
        blocks.transform(per_field(FunctionalSurrogate.precompute, surrogate), surrogate.anchors)
        return blocks

    def initial(self) -> np.ndarray:
        surrogate = self._surrogate
        constant = surrogate.constant * surrogate.equation.features.volume
        return surrogate.each(self._fields, _initial_remainder) + constant

    def remainder(self, state: np.ndarray) -> np.ndarray:
        return self._design @ self._surrogate.weights(state)

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._blocks.map(self._rate, np.float64(kappa), self._surrogate.weights(state))

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        slopes = self._blocks.map(self._slope, np.float64(kappa), self._surrogate.weights(state))
        return slopes @ self._surrogate.conditioning.readout

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._blocks.map(self._smallest, np.float64(kappa), self._surrogate.weights(state))
