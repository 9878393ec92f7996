"""The surrogate of a fixed point: a GP in rho for each of its functions."""

from functools import cached_property

import numpy as np

from frgrun.engine.scaling import strengths
from frgrun.engine.scaling.branch import Point
from frgrun.engine.scaling.spectrum import exponents, spectrum
from frgrun.engine.scaling.system import System
from frgrun.engine.surrogates.base import Surrogate
from frgrun.equations import FixedPoint, FlowEquation
from frgrun.errors import ConfigError, FlowError
from frgrun.kernels import Chebyshev, Prior
from frgrun.kernels.chebyshev import Series
from frgrun.results.metrics import Datasets

_SAMPLES = 201


class ScalingSurrogate(Surrogate):
    """A field is one number, phi, and its value is u(phi^2 / 2) - u(0). Weights are the state."""

    equation: FixedPoint
    kernel: Chebyshev

    has_residual = False

    @staticmethod
    def serves(equation: FlowEquation, kernel: Prior) -> bool:
        return equation.is_stationary

    @staticmethod
    def check(equation: FixedPoint, kernel: Prior) -> None:
        if not isinstance(kernel, Chebyshev):
            raise ConfigError("kernel: a fixed point needs kernel=chebyshev.")

    @staticmethod
    def idle_keys(equation: FixedPoint, kernel: Prior) -> dict[str, str]:
        unused = ["flow.*", "features.*", "kernel.mean", "kernel.nugget"]
        unused += ["sampler.window", "sampler.preferred_window"]
        unused += ["tolerance.eta"] * (equation.truncation == "lpa")
        return dict.fromkeys(unused, "a fixed point does not use it")

    @staticmethod
    def floats(equation: FixedPoint, kernel: Prior, n_fields: int, n_scales: int) -> float:
        return 2000.0 * n_fields**2

    @staticmethod
    def changes(coarse: Datasets, fine: Datasets) -> dict[str, np.ndarray]:
        """For the values, that of u' at 0, where the two grids share a point."""
        at_zero = np.abs(coarse["du_drho"][0] / fine["du_drho"][0] - 1)
        return Surrogate.changes(coarse, fine) | {"values": at_zero}

    @cached_property
    def system(self) -> System:
        series = Series(self.kernel, len(self.fields))
        return System(self.equation, series, float(self.anchors["reach"]))

    def project(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def weights(self, state: np.ndarray) -> np.ndarray:
        return state

    def state(self, weights: np.ndarray) -> np.ndarray:
        return weights

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        system, point = self.system, Point(self.system, weights)
        if np.isnan(system.minimum(weights)):
            raise FlowError("Newton's method has left the Wilson-Fisher point. Lower sampler.n.")
        modes, phi = spectrum(point), np.linspace(0, self.fields[-1, 0], _SAMPLES)
        found = {name: np.array(value) for name, value in exponents(point, modes).items()}
        functions = np.array([system.at(vector, phi**2 / 2) for vector in modes.vectors])
        return {
            **found,
            **(strengths.optimised(point) if self.equation.optimise else {}),
            "phi": phi,
            "potential": system.at(weights, phi**2 / 2, -1)[0],
            **dict(zip(self.equation.channels, system.at(weights, phi**2 / 2))),
            "eigenvalues": modes.values.real,
            "eigenvalues_imaginary": modes.values.imag,
            "eigenvalues_error": modes.errors,
            "eigenfunctions": _real(functions / functions[:, :1, :1], modes.values),
        }

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array([self.system.at(row, fields[:, 0] ** 2 / 2, -1)[0] for row in weights])

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return fields * self.system.at(weights, fields[:, 0] ** 2 / 2)[0, :, None]

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        rho = fields[:, 0] ** 2 / 2
        slope, curvature = (self.system.at(weights, rho, order)[0] for order in (0, 1))
        return (slope + 2 * rho * curvature)[:, None, None]

    def std(self, fields: np.ndarray) -> np.ndarray:
        """That of u'."""
        return self.system.series.std(fields[:, 0] ** 2 / 2 / self.system.reach)

    @property
    def covered(self) -> tuple[float, float]:
        return -self.fields[-1, 0], self.fields[-1, 0]


def _real(functions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A complex pair gives its real part, and then its imaginary part."""
    return np.where((values.imag < 0)[:, None, None], -functions.imag, functions.real)
