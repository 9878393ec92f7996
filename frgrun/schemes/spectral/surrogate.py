"""The surrogate of a fixed point: a GP in rho for each of its functions."""

from functools import cached_property

import numpy as np

from frgrun.engine.surrogate import Surrogate
from frgrun.errors import FlowError
from frgrun.kernels.chebyshev import Chebyshev, Series
from frgrun.schemes.spectral import strengths
from frgrun.schemes.spectral.collocation import ScalingCollocation
from frgrun.schemes.spectral.continuation import Point
from frgrun.schemes.spectral.spectrum import exponents, spectrum

_SAMPLES = 201
"""Fields at which the functions are stored."""


class ScalingSurrogate(Surrogate):
    """A field is one number, phi, and its value is u(phi^2 / 2) - u(0). Weights are the state."""

    kernel: Chebyshev
    order_of_value = -1
    """u is this derivative of the state's first function, by rho."""

    @cached_property
    def collocation(self) -> ScalingCollocation:  # type: ignore[override]
        series = Series(self.kernel, len(self.fields))
        return ScalingCollocation(series, float(self.anchors["reach"]), self.equation)

    @property
    def stored_fields(self) -> np.ndarray:
        return np.linspace(0, self.fields[-1, 0], _SAMPLES)

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        grid, point = self.collocation, Point(self.collocation, weights)
        if np.isnan(grid.minimum(weights)):
            raise FlowError(
                "Newton's method has left the fixed point that is meant. Lower sampler.n."
            )
        modes, phi = spectrum(point), self.stored_fields
        found = {name: np.array(value) for name, value in exponents(point, modes).items()}
        functions = np.array([grid.at(vector, phi**2 / 2) for vector in modes.vectors])
        return {
            **found,
            **(strengths.optimised(point) if self.equation.optimise else {}),
            "phi": phi,
            "potential": grid.at(weights, phi**2 / 2, -1)[0],
            **dict(zip(self.equation.contents.named_functions, grid.at(weights, phi**2 / 2))),
            **modes.datasets(),
            "eigenfunctions": as_real(functions / functions[:, :1, :1], modes.values),
        }

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array([self._by_rho(fields, row, 0) for row in weights])

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return fields * self._by_rho(fields, weights, 1)[:, None]

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        slope, curvature = (self._by_rho(fields, weights, order) for order in (1, 2))
        return (slope + fields[:, 0] ** 2 * curvature)[:, None, None]

    def _by_rho(self, fields: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        return self.collocation.at(weights, fields[:, 0] ** 2 / 2, self.order_of_value + order)[0]

    def std(self, fields: np.ndarray) -> np.ndarray:
        """That of the state's first function."""
        return self.collocation.series.std(fields[:, 0] ** 2 / 2 / self.collocation.extent)

    @property
    def covered(self) -> tuple[float, float]:
        return -self.fields[-1, 0], self.fields[-1, 0]


def as_real(functions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A complex pair gives its real part, and then its imaginary part."""
    return np.where((values.imag < 0)[:, None, None], -functions.imag, functions.real)
