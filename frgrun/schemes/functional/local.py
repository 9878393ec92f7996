"""The surrogate for a local functional: one function of the nearby field, summed over space.

This is an additive GP. The same function stands at every position, so each point of a collocation
field helps to determine it. With a width of 1 it is a local potential.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from frgrun.autodiff import Array, jax, jnp
from frgrun.equations.base import Interacting
from frgrun.errors import ConfigError
from frgrun.features import Lattice
from frgrun.kernels import Kernel, Patch, Prior
from frgrun.kernels.base import Anchors
from frgrun.schemes.functional.surrogate import Derivatives, FunctionalSurrogate


class LocalSurrogate(FunctionalSurrogate):
    """Gamma = prior mean + sum over x of f(phi_x, ..., phi_(x + width - 1)), with f a GP.

    The arguments of f are a "patch". The points x are lattice sites, or quadrature points in the
    continuum. The Hessian is a band matrix in x, and only that band is stored for each weight.
    """

    equation: Interacting
    kernel: Kernel

    default_nugget = 1e-4

    @staticmethod
    def check(equation: Interacting, kernel: Prior) -> None:
        on_lattice = isinstance(equation.features, Lattice)
        if not isinstance(kernel, Kernel) or (isinstance(kernel, Patch) and not on_lattice):
            own = "patch, cluster" if on_lattice else "local_additive"
            raise ConfigError(
                f"kernel: {type(kernel).__name__} cannot represent this equation's interacting, "
                f"non-constant fields. Use kernel={own}, rbf or matern."
            )

    @staticmethod
    def floats(equation: Interacting, kernel: Kernel, n_fields: int, n_scales: int) -> float:
        n_modes, width = equation.features.n_modes, kernel.patch_width
        on_lattice = isinstance(equation.features, Lattice)
        points = n_modes if on_lattice else 2 * n_modes + 16
        dense = (80 if on_lattice else n_fields + 200) * n_modes**2
        rank = kernel.rank if width > 1 else min(kernel.rank, 100)
        band = points * rank * (width + 1)
        return (n_fields + 200) * band + dense + 256 * band * width + 2 * n_scales * rank

    def _anchor(self) -> Anchors:
        profiles = self.equation.features.profiles(self.fields)
        patches = profiles[:, self.neighbours].reshape(-1, self.kernel.patch_width)
        return self.kernel.anchor(patches, self.equation.even)

    def design(self, fields: np.ndarray) -> np.ndarray:
        summed = self.each(fields, LocalSurrogate._summed, self.anchors)
        return summed @ self.anchors["whitening"]

    def unexplained(self, fields: np.ndarray) -> np.ndarray:
        return self.each(fields, LocalSurrogate._unexplained_at, self.anchors)

    def _summed(self, field: Array, anchors: Anchors) -> Array:
        """(centre,): the kernel between a patch and each of its centres, summed over the
        patches."""
        return self._over_patches(self.kernel.sections, field, anchors).sum(axis=0)

    def _unexplained_at(self, field: Array, anchors: Anchors) -> Array:
        """A bound on `unexplained` at one field, from adding the patches' standard deviations."""

        def std(patch: Array, anchors: Anchors) -> Array:
            return jnp.sqrt(self.kernel.unexplained(patch, anchors))

        return self._over_patches(std, field, anchors).sum() ** 2

    def basis_derivatives(self, field: Array, anchors: Anchors) -> Any:
        """The basis functions (weight,), their gradients (point, weight), and the upper bands of
        their Hessians (offset, point, weight)."""
        width, slope = self.kernel.patch_width, jax.jacfwd(self.kernel.sections)
        value = self._summed(field, anchors)
        first = self._over_patches(slope, field, anchors)
        second = self._over_patches(jax.jacfwd(slope), field, anchors)
        gradient = sum(jnp.roll(first[..., a], a, axis=0) for a in range(width))
        band = [
            sum(jnp.roll(second[..., a, a + offset], a, axis=0) for a in range(width - offset))
            for offset in range(width)
        ]
        return tuple(part @ anchors["whitening"] for part in (value, gradient, jnp.stack(band)))

    def _derivatives(self, basis: Any, weights: Array) -> Derivatives:
        value, gradient, band = (part @ weights for part in basis)
        to_points = self.equation.features.quadrature
        upper = band[0][:, None] * to_points / 2
        for offset in range(1, len(band)):
            upper += band[offset][:, None] * np.roll(to_points, -offset, axis=0)
        half = upper.T @ to_points
        return value, gradient @ to_points, half + half.T

    def _over_patches(
        self, function: Callable[..., Array], field: Array, anchors: Anchors
    ) -> Array:
        """`function` of each patch, times the quadrature weight."""
        features = self.equation.features
        patches = (features.quadrature @ field)[self.neighbours]
        weight = features.volume / len(patches)
        return weight * jax.vmap(function, in_axes=(0, None))(patches, anchors)

    @property
    def neighbours(self) -> np.ndarray:
        """(point, width): the points in each patch."""
        count = len(self.equation.features.quadrature)
        return (np.arange(count)[:, None] + np.arange(self.kernel.patch_width)) % count
