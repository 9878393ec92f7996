"""The surrogate that is a sum over space of one function of the field's local values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from frgrun.autodiff import Array, jax, jnp
from frgrun.equations.base import Interacting
from frgrun.errors import ConfigError
from frgrun.features import Lattice
from frgrun.kernels import Kernel, Patch, Prior
from frgrun.kernels.base import Anchors
from frgrun.schemes.functional.surrogate import FunctionalSurrogate, Jet


class LocalSurrogate(FunctionalSurrogate):
    """Gamma = prior mean + sum over x of f(phi_x, ..., phi_(x + width - 1)), with f a GP.

    Its Hessian is a band in space, and only the band's dependence on the weights is kept.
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
        maps = points * rank * (width + 1)
        return (n_fields + 200) * maps + dense + 256 * maps * width + 2 * n_scales * rank

    def _anchor(self) -> Anchors:
        profiles = self.equation.features.profiles(self.fields)
        patches = profiles[:, self._neighbours].reshape(-1, self.kernel.patch_width)
        return self.kernel.anchor(patches, self.equation.even)

    def design(self, fields: np.ndarray) -> np.ndarray:
        summed = self.each(self._modes(fields), LocalSurrogate._summed, self.anchors)
        return summed @ self.anchors["whitening"]

    def unexplained(self, fields: np.ndarray) -> np.ndarray:
        return self.each(self._modes(fields), LocalSurrogate._left_out, self.anchors)

    def _summed(self, field: Array, anchors: Anchors) -> Array:
        return self._over_patches(self.kernel.sections, field, anchors).sum(axis=0)

    def _left_out(self, field: Array, anchors: Anchors) -> Array:
        """A bound, from adding the patches' standard deviations."""

        def std(patch: Array, anchors: Anchors) -> Array:
            return jnp.sqrt(self.kernel.unexplained(patch, anchors))

        return self._over_patches(std, field, anchors).sum() ** 2

    def _maps(self, field: Array, anchors: Anchors) -> Any:
        """By weight: the value, the gradient by point, and the Hessian by offset and point."""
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

    def _jet(self, maps: Any, weights: Array) -> Jet:
        value, gradient, band = (part @ weights for part in maps)
        basis = self.equation.features.quadrature
        upper = band[0][:, None] * basis / 2
        for offset in range(1, len(band)):
            upper += band[offset][:, None] * np.roll(basis, -offset, axis=0)
        half = upper.T @ basis
        return value, gradient @ basis, half + half.T

    def _over_patches(
        self, function: Callable[..., Array], field: Array, anchors: Anchors
    ) -> Array:
        """`function` of each patch, times the quadrature weight."""
        features = self.equation.features
        patches = (features.quadrature @ field)[self._neighbours]
        weight = features.volume / len(patches)
        return weight * jax.vmap(function, in_axes=(0, None))(patches, anchors)

    @property
    def _neighbours(self) -> np.ndarray:
        """(point, width): the points in each patch."""
        count = len(self.equation.features.quadrature)
        return (np.arange(count)[:, None] + np.arange(self.kernel.patch_width)) % count
