"""The surrogate of a fixed point: a GP in rho for each of its functions."""

from functools import cached_property

import numpy as np

from frgrun.engine.surrogate import Surrogate
from frgrun.equations.base import ScalingEquation
from frgrun.errors import FlowError
from frgrun.kernels.chebyshev import Chebyshev, Series
from frgrun.schemes.spectral import strengths
from frgrun.schemes.spectral.amplitudes import Departure
from frgrun.schemes.spectral.collocation import OnSeries, Point
from frgrun.schemes.spectral.spectrum import spectrum

_SAMPLES = 201
"""Fields at which the functions are stored."""


class SeriesSurrogate(Surrogate):
    """A field is one number, phi, and its value is the potential. Weights are the state."""

    kernel: Chebyshev
    departure: Departure
    """The flows behind the amplitudes, once the observables have been read."""

    @cached_property
    def collocation(self) -> OnSeries:  # type: ignore[override]
        series = Series(self.kernel, len(self.fields))
        return OnSeries(series, float(self.anchors["reach"]), self.equation)

    @property
    def stored_fields(self) -> np.ndarray:
        return np.linspace(0, self.fields[-1, 0], _SAMPLES)

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        equation, grid, point = self.equation, self.collocation, Point(self.collocation, weights)
        if np.isnan(point.minimum):
            raise FlowError(
                "Newton's method has left the fixed point that is meant. Lower sampler.n."
            )
        modes, phi = spectrum(point), self.stored_fields
        found = {name: np.array(value) for name, value in equation.results(point, modes).items()}
        if isinstance(equation, ScalingEquation):
            self.departure = Departure(point, modes)
            found |= self.departure.results() if equation.amplitudes else {}
            found |= strengths.optimised(point) if equation.optimise else {}
        changes = self._functions(modes.vectors), grid.numbers(modes.vectors)
        curves = equation.curves(self._functions(weights), *changes)
        return {
            **found,
            "phi": phi,
            "potential": grid.potential(weights, phi**2 / 2),
            "eigenvalues": modes.values.real,
            "eigenvalues_imaginary": modes.values.imag,
            "eigenvalues_error": modes.errors,
            **{name: _as_real(each, modes.values) for name, each in curves.items()},
        }

    def along_flow(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The functions that are declared in the form that a flow's have."""
        names, declared = self.equation.contents.named_functions, self.equation.declarations()
        found = {
            f"functions/{name}": values[None, None]
            for name, values in zip(names, self._functions(weights[-1]))
            if f"/functions/{name}" in declared
        }
        return found | ({"functions/phi": self.stored_fields} if found else {})

    def _functions(self, state: np.ndarray) -> np.ndarray:
        """(..., function, stored field)."""
        contents, phi = self.equation.contents, self.stored_fields
        powers = np.array([[name in contents.odd] for name in contents.named_functions])
        return np.asarray(self.collocation.at(state, phi**2 / 2) * phi**powers)

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._by_rho(fields, weights, 0)

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return fields * self._by_rho(fields, weights, 1)[:, None]

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        slope, curvature = (self._by_rho(fields, weights, order) for order in (1, 2))
        return (slope + fields[:, 0] ** 2 * curvature)[:, None, None]

    def _by_rho(self, fields: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        return self.collocation.potential(weights, fields[:, 0] ** 2 / 2, order)

    def std(self, fields: np.ndarray) -> np.ndarray:
        """That of the state's first function."""
        return self.collocation.series.std(fields[:, 0] ** 2 / 2 / self.collocation.extent)

    @property
    def covered(self) -> tuple[float, float]:
        return -self.fields[-1, 0], self.fields[-1, 0]


def _as_real(by_mode: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A complex pair gives its real part, and then its imaginary part."""
    if not np.iscomplexobj(by_mode):
        return by_mode
    return np.where(values.imag < 0, -by_mode.T.imag, by_mode.T.real).T
