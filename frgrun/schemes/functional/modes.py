"""Surrogates whose kernel sees the whole field, as its vector of modes."""

from typing import Any

import numpy as np

from frgrun.autodiff import Array, jax
from frgrun.equations import Equation
from frgrun.errors import ConfigError
from frgrun.kernels import Kernel, Prior, Quadratic
from frgrun.kernels.base import Anchors
from frgrun.schemes.functional.surrogate import Derivatives, FunctionalSurrogate

_MAX_MODES = 9
"""In more dimensions a thousand fields are too sparse for a kernel without structure."""


class QuadraticSurrogate(FunctionalSurrogate):
    """A sum of one parabola per mode. If the solution is not of this form, the residual tells."""

    kernel: Quadratic

    default_nugget = 1e-12
    diagonal = True

    @staticmethod
    def floats(equation: Equation, kernel: Quadratic, n_fields: int, n_scales: int) -> float:
        n_modes = equation.features.n_modes
        hessians = 0 if equation.separable else 2 * n_fields * n_modes**2
        return (n_fields + 1024 + 2 * n_modes) * 16 * n_modes + hessians + 4 * n_scales * n_modes

    def _anchor(self) -> Anchors:
        return {}

    def design(self, fields: np.ndarray) -> np.ndarray:
        return self.kernel.design(self._modes(fields))

    def basis_derivatives(self, field: Array, anchors: Anchors) -> Array:
        """The field itself, since the derivatives of parabolas are too cheap to store."""
        return field

    def _derivatives(self, basis: Array, weights: Array) -> Derivatives:
        return self.kernel.derivatives(basis, weights)


class WholeFieldSurrogate(FunctionalSurrogate):
    """One GP of all modes, with no structure assumed. It suits fields with few modes."""

    kernel: Kernel

    default_nugget = 1e-10

    @staticmethod
    def check(equation: Equation, kernel: Prior) -> None:
        name = type(kernel).__name__
        if not (isinstance(kernel, Kernel) and kernel.serves_modes):
            raise ConfigError(
                f"kernel: {name} is a prior for local potentials, and this equation has none. "
                "Use kernel=quadratic, or rbf or matern with few modes."
            )
        if equation.features.n_modes > _MAX_MODES:
            raise ConfigError(
                f"kernel: {name} assumes nothing of the functional, so it cannot resolve "
                f"{equation.features.n_modes} modes. Use kernel=quadratic, or at most "
                f"{_MAX_MODES} modes (features.p_max=1 gives 3)."
            )

    @staticmethod
    def floats(equation: Equation, kernel: Kernel, n_fields: int, n_scales: int) -> float:
        rank = min(kernel.rank, n_fields)
        return rank * (n_fields * (equation.features.n_modes + 3) ** 2 + 2 * n_scales + 6000)

    def _anchor(self) -> Anchors:
        return self.kernel.anchor(self._modes(self.fields), self.equation.even)

    def design(self, fields: np.ndarray) -> np.ndarray:
        sections = self.each(fields, WholeFieldSurrogate._sections, self.anchors)
        return sections @ self.anchors["whitening"]

    def unexplained(self, fields: np.ndarray) -> np.ndarray:
        return self.each(fields, WholeFieldSurrogate._unexplained_at, self.anchors)

    def _sections(self, field: Array, anchors: Anchors) -> Array:
        """(centre,): the kernel between the field and each of its centres."""
        return self.kernel.sections(field, anchors)

    def _unexplained_at(self, field: Array, anchors: Anchors) -> Array:
        return self.kernel.unexplained(field, anchors)

    def basis_derivatives(self, field: Array, anchors: Anchors) -> Any:
        """The basis functions (weight,), their gradients (weight, mode) and their Hessians (weight,
        mode, mode)."""

        def features(x: Array) -> Array:
            return self.kernel.sections(x, anchors) @ anchors["whitening"]

        slope = jax.jacfwd(features)
        return features(field), slope(field), jax.jacfwd(slope)(field)

    def _derivatives(self, basis: Any, weights: Array) -> Derivatives:
        return weights @ basis[0], weights @ basis[1], jax.numpy.tensordot(weights, basis[2], 1)
