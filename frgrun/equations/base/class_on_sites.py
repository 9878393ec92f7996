"""A user's subclass of `frgrun.Equation`, as the `sites` scheme takes it.

The class sees one field at a time, by its modes, and the whole Hessian. JAX batches and
differentiates it. Each field's arguments travel as one matrix: the Hessian's rows, then the field,
the gradient, and a row that begins with the value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from threading import Lock
from typing import Any, ClassVar

import numpy as np

from frgrun.autodiff import Array, Blocks, jax, jnp, per_field
from frgrun.equations.base.functional import Equation
from frgrun.equations.base.on_sites import Jet, LatticeFlow, Motion
from frgrun.loops.propagators import matrices

_BLOCK_ENTRIES = 2**16
"""The number of Hessian entries in one compiled call, chosen to fit the processor's cache."""
_JAX_LOCK = Lock()
"""Concurrent batched LAPACK calls can deadlock XLA's thread pool."""


@dataclass(frozen=True, kw_only=True)
class ClassOnSites(LatticeFlow, Equation):
    reads: ClassVar[tuple[str, ...]] = ("start", "value", "gradient", "entries")  # type: ignore[misc]

    def initial_at(self, fields: np.ndarray, order: int) -> np.ndarray:
        return self.each(_INITIAL[order], fields, self.scales[0])

    def rate_on(self, fields: np.ndarray, partners: Callable[[], np.ndarray]) -> "_ClassRate":
        return _ClassRate(self, fields, partners())

    def longest_step(self, kappa: float) -> float:
        return super().longest_step(kappa) if self._rate_reads_kappa else np.inf

    @cached_property
    def _rate_reads_kappa(self) -> bool:
        """Read off the rate's whole program, so it is certain and no trial."""
        packed = np.zeros((self.lattice.n_modes + 3, self.lattice.n_modes))
        program = jax.make_jaxpr(partial(_rate, self))(packed, np.float64(1.0)).jaxpr
        used = (each for step in program.eqns for each in step.invars)
        return any(each is program.invars[1] for each in (*used, *program.outvars))

    def own_tolerances(self) -> dict[str, float]:
        """Those that the user's class states."""
        return {}

    def tolerances(self) -> dict[str, float]:
        return super().tolerances() | self.own_tolerances()

    def each(self, function: Callable[..., Array], rows: np.ndarray, kappa: float) -> np.ndarray:
        """`function(self, row, kappa)`, compiled, for each of the `rows`."""
        size = int(np.clip(_BLOCK_ENTRIES // self.lattice.n_modes**2, 4, 256))
        with _JAX_LOCK:
            if function not in self._compiled:
                self._compiled[function] = per_field(function, self)
            return Blocks(rows, size).map(self._compiled[function], np.float64(kappa))

    @cached_property
    def _compiled(self) -> dict[Callable[..., Array], Any]:
        return {}


class _ClassRate:
    """The class's `FlowRate`."""

    def __init__(self, equation: ClassOnSites, fields: np.ndarray, partners: np.ndarray) -> None:
        self._equation, self._fields, self._partners = equation, fields, partners
        value, gradient, hessian = (equation.initial_at(fields, order) for order in range(3))
        self._of_start = _packed(hessian, 0 * fields, gradient, value)

    def rates(self, kappa: float, jet: Jet) -> np.ndarray:
        return self._equation.each(_rate, self._arguments(jet), kappa)

    def slopes(self, kappa: float, jet: Jet) -> Jet:
        found = self._equation.each(_slopes, self._arguments(jet), kappa)
        by_hessian, sites = found[:, :-3], np.arange(self._fields.shape[1])
        return {
            "start": np.sum(found * self._of_start, axis=(1, 2))[None, :, None],
            "value": found[None, :, -1, :1],
            "gradient": found[None, :, -2],
            "entries": np.moveaxis((by_hessian + by_hessian.mT)[:, sites, self._partners], 0, 1),
        }

    def smallest_eigenvalues(self, kappa: float, jet: Jet) -> np.ndarray:
        return self._equation.each(_smallest_eigenvalue, self._arguments(jet), kappa)

    def motion(self, kappa: float, jet: Jet) -> Motion:
        found = self._equation.each(_slopes, self._arguments(jet), kappa)
        is_defined = np.isfinite(found).all(axis=(1, 2))[:, None]
        by_hessian = np.where(is_defined[:, None], found[:, :-3], 0.0)
        is_uniform = np.all(by_hessian == by_hessian[0])
        distinct = by_hessian[:1] if is_uniform else by_hessian
        diffusion, directions = np.linalg.eigh((distinct + distinct.mT) / 2)

        def to_sites(amounts: np.ndarray) -> np.ndarray:
            return np.asarray(directions @ amounts[..., None])[..., 0]

        return Motion(found[:, -2], np.where(is_defined, diffusion, np.nan), to_sites)

    def _arguments(self, jet: Jet) -> np.ndarray:
        hessian = matrices(jet["entries"], self._partners, np.zeros(()))
        own = _packed(hessian, self._fields, jet["gradient"][0], jet["value"][0, :, 0])
        own += jet["start"][0, :, :, None] * self._of_start
        return own


def _packed(
    hessian: np.ndarray, fields: np.ndarray, gradient: np.ndarray, value: np.ndarray
) -> np.ndarray:
    last = np.outer(value, np.eye(1, fields.shape[1]))
    return np.concatenate([hessian, np.stack([fields, gradient, last], axis=1)], axis=1)


def _in_modes(equation: ClassOnSites, packed: Array) -> tuple[Array, Array, Array, Array]:
    """Field, value, gradient and Hessian. The change of basis is its own inverse."""
    basis = equation.lattice.quadrature
    return basis @ packed[-3], packed[-1, 0], basis @ packed[-2], basis @ packed[:-3] @ basis


def _rate(equation: ClassOnSites, packed: Array, kappa: Array) -> Array:
    return jnp.asarray(equation.rate(kappa, *_in_modes(equation, packed)), float)


def _slopes(equation: ClassOnSites, packed: Array, kappa: Array) -> Array:
    return jax.grad(_rate, argnums=1)(equation, packed, kappa).at[-3].set(0.0)


def _smallest_eigenvalue(equation: ClassOnSites, packed: Array, kappa: Array) -> Array:
    return equation.smallest_eigenvalue(kappa, _in_modes(equation, packed)[3])


def _initial(equation: ClassOnSites, field: Array, kappa: Array) -> Array:
    return jnp.asarray(equation.initial(kappa, equation.lattice.quadrature @ field), float)


def _initial_gradient(equation: ClassOnSites, field: Array, kappa: Array) -> Array:
    return jax.grad(_initial, argnums=1)(equation, field, kappa)


def _initial_hessian(equation: ClassOnSites, field: Array, kappa: Array) -> Array:
    return jax.hessian(_initial, argnums=1)(equation, field, kappa)


_INITIAL = (_initial, _initial_gradient, _initial_hessian)
