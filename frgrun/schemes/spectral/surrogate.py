"""The surrogate of a fixed point: a GP in rho for each of its functions."""

from functools import cached_property

import numpy as np

from frgrun.engine.surrogate import Surrogate
from frgrun.equations.base import ScalingEquation
from frgrun.errors import FlowError
from frgrun.kernels.chebyshev import Chebyshev, Series
from frgrun.schemes.spectral import strengths
from frgrun.schemes.spectral.collocation import ScalingCollocation
from frgrun.schemes.spectral.continuation import Point
from frgrun.schemes.spectral.spectrum import spectrum

_SAMPLES = 201
"""Fields at which the functions are stored."""


class ScalingSurrogate(Surrogate):
    """A field is one number, phi, and its value is u(phi^2 / 2) - u(0). Weights are the state."""

    equation: ScalingEquation
    kernel: Chebyshev

    @cached_property
    def collocation(self) -> ScalingCollocation:  # type: ignore[override]
        series = Series(self.kernel, len(self.fields))
        return ScalingCollocation(self.equation, series, float(self.anchors["reach"]))

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        grid, point = self.collocation, Point(self.collocation, weights)
        if np.isnan(grid.minimum(weights)):
            raise FlowError(
                "Newton's method has left the fixed point that is meant. Lower sampler.n."
            )
        modes, phi = spectrum(point), np.linspace(0, self.fields[-1, 0], _SAMPLES)
        found = {name: np.array(value) for name, value in modes.exponents.items()}
        functions = np.array([grid.at(vector, phi**2 / 2) for vector in modes.vectors])
        return {
            **found,
            **(strengths.optimised(point) if self.equation.optimise else {}),
            "phi": phi,
            "potential": grid.at(weights, phi**2 / 2, -1)[0],
            **dict(zip(self.equation.functions, grid.at(weights, phi**2 / 2))),
            "eigenvalues": modes.values.real,
            "eigenvalues_imaginary": modes.values.imag,
            "eigenvalues_error": modes.errors,
            "eigenfunctions": _real(functions / functions[:, :1, :1], modes.values),
        }

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array([self.collocation.at(row, fields[:, 0] ** 2 / 2, -1)[0] for row in weights])

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return fields * self.collocation.at(weights, fields[:, 0] ** 2 / 2)[0, :, None]

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        rho = fields[:, 0] ** 2 / 2
        slope, curvature = (self.collocation.at(weights, rho, order)[0] for order in (0, 1))
        return (slope + 2 * rho * curvature)[:, None, None]

    def std(self, fields: np.ndarray) -> np.ndarray:
        """That of u'."""
        return self.collocation.series.std(fields[:, 0] ** 2 / 2 / self.collocation.extent)

    @property
    def covered(self) -> tuple[float, float]:
        return -self.fields[-1, 0], self.fields[-1, 0]


def _real(functions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A complex pair gives its real part, and then its imaginary part."""
    return np.where((values.imag < 0)[:, None, None], -functions.imag, functions.real)
