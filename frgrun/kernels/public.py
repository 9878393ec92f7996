"""`frgrun.Kernel`, and how a kernel's formula becomes a finite expansion K = A A^T.

This is Nystrom's approximation. The basis functions, or features, are A(x) = k(x, centres) W, where
the matrix W, `whitening`, is the inverse Cholesky factor of the centres' Gram matrix.

The class must never gain a member: any new name may be that of a parameter in some user's subclass.
What else frgrun asks of a kernel belongs on `Prior`, and `config/adapters.py` joins the two.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
import scipy

from frgrun.autodiff import Array, Blocks, Compiled, jax, jnp, per_field
from frgrun.errors import ConfigError
from frgrun.parameters import Count, NonNegative

Mean = Literal["zero", "kinetic", "bare"]
"""The prior mean: nothing, the action's gradient term, or the whole bare action."""
Anchors = dict[str, np.ndarray]
"""The arrays that fix an expansion. Stored with a run, they give its weights their meaning."""

_CANDIDATES = 6000
"""The centres are chosen among this many points."""
_EXHAUSTED = 1e-13
"""A remaining variance below this part of the largest one is round-off, and ends the expansion."""
_INDEFINITE = 1e-6
"""A remaining variance below minus this part shows that the kernel is not positive definite."""
_BLOCK = 512
"""Field values that are evaluated in one compiled call."""


class LineBasis(Protocol):
    """Functions of one field value, in which a potential is expanded."""

    def design(self, phi: np.ndarray, order: int) -> Any:
        """(point, weight), dense or sparse: the basis functions' derivatives of that order."""

    def unexplained(self, phi: np.ndarray) -> np.ndarray:
        """(point,): the GP's variance that is left when the weights are known."""


@dataclass(frozen=True, kw_only=True)
class Kernel(ABC):
    """A GP's covariance function. Write `__call__` with `jax.numpy`; the derivatives follow.

    A pivoted Cholesky factorisation picks at most `rank` centres. If the theory is even, the kernel
    is symmetrised under phi -> -phi. `mean` names the prior mean, and `nugget` is a variance of
    noise on the collocation values; both default to what suits the equation.
    """

    mean: Mean | None = None
    nugget: NonNegative | None = None
    rank: Count = 250

    assumes_even: ClassVar[bool] = False
    """Whether the formula gives only functions that are even in the field."""

    @abstractmethod
    def __call__(self, x: Array, y: Array) -> Array:
        """The covariance of two points, each a vector."""

    def unit(self, points: np.ndarray) -> float:
        """The length by which points are divided before the formula sees them."""
        return 1.0

    def covariance(self, x: Array, y: Array, anchors: Anchors) -> Array:
        """k(x, y) of the scaled points, averaged with k(x, -y) if the theory is even."""
        x, y, even = x / anchors["unit"], y / anchors["unit"], anchors["even"]
        return jnp.reshape(self(x, y) + even * self(x, -y), ()) / (1 + even)

    def sections(self, x: Array, anchors: Anchors) -> Array:
        """(centre,): the covariance of `x` with each centre. Times `whitening`, the features."""
        return jax.vmap(lambda centre: self.covariance(x, centre, anchors))(anchors["centres"])

    def anchor(self, points: np.ndarray, even: bool) -> Anchors:
        """Choose centres among `points`, (point, dimension), by greatest remaining variance."""
        anchors = {"unit": np.array(self.unit(points)), "even": np.array(float(even))}
        # A fixed number of candidates bounds the cost, and keeps one compiled shape.
        candidates = points[np.linspace(0, len(points) - 1, _CANDIDATES).round().astype(int)]
        pairs = Compiled(_pairs, self)
        remaining = np.array(pairs(candidates, candidates, anchors))
        if not (np.all(np.isfinite(remaining)) and remaining.max() > 0):
            raise ConfigError("kernel: k(x, x) must be finite and positive; check its parameters.")
        largest = remaining.max()
        rows = np.zeros((min(self.rank, len(points)), _CANDIDATES))
        pivots: list[int] = []
        while len(pivots) < len(rows) and remaining.max() > _EXHAUSTED * largest:
            done, pivot = len(pivots), int(remaining.argmax())
            column = pairs(candidates, np.tile(candidates[pivot], (_CANDIDATES, 1)), anchors)
            rows[done] = np.asarray(column) - rows[:done, pivot] @ rows[:done]
            rows[done] /= np.sqrt(remaining[pivot])
            remaining -= rows[done] ** 2
            pivots.append(pivot)
        if not remaining.min() > -_INDEFINITE * largest:
            raise ConfigError("kernel: its formula is not positive definite on these fields.")
        whitening = scipy.linalg.solve_triangular(rows[: len(pivots), pivots], np.eye(len(pivots)))
        return anchors | {"centres": candidates[pivots], "whitening": whitening}

    def unexplained(self, x: Array, anchors: Anchors) -> Array:
        """The prior variance at `x` that the expansion leaves out."""
        features = self.sections(x, anchors) @ anchors["whitening"]
        return jnp.maximum(self.covariance(x, x, anchors) - features @ features, 0.0)

    def anchor_line(self, nodes: np.ndarray, even: bool) -> Anchors:
        """Fix the expansion of a potential that is collocated at the field values `nodes`."""
        return self.anchor(nodes[:, None], even)

    def line_basis(self, anchors: Anchors) -> LineBasis:
        """The basis functions of a potential, given the anchors from `anchor_line`."""
        return _CentredBasis(self, anchors)


class _CentredBasis:
    """A kernel's features on the line, differentiated by JAX."""

    def __init__(self, kernel: Kernel, anchors: Anchors) -> None:
        self._anchors = anchors
        self._orders = [per_field(derivative, kernel) for derivative in _DERIVATIVES]
        self._unexplained = per_field(type(kernel).unexplained, kernel)

    def design(self, phi: np.ndarray, order: int) -> np.ndarray:
        return Blocks(phi, _BLOCK).map(self._orders[order], self._anchors)

    def unexplained(self, phi: np.ndarray) -> np.ndarray:
        return Blocks(phi[:, None], _BLOCK).map(self._unexplained, self._anchors)


def _pairs(kernel: Kernel, xs: Array, ys: Array, anchors: Anchors) -> Array:
    """(point,): the covariance of each row of `xs` with the same row of `ys`."""
    return jax.vmap(kernel.covariance, in_axes=(0, 0, None))(xs, ys, anchors)


def _derivative(order: int, kernel: Kernel, phi: Array, anchors: Anchors) -> Array:
    """(feature,): the features' derivatives of this `order` at the one field value `phi`."""

    def sections(value: Array) -> Array:
        return kernel.sections(value[None], anchors)

    function = sections
    for _ in range(order):
        function = jax.jacfwd(function)
    return function(phi) @ anchors["whitening"]


_DERIVATIVES = [partial(_derivative, order) for order in range(4)]
