"""The eigenvalues of the flow around a fixed point, without those that the grid makes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from frgrun.errors import FlowError
from frgrun.schemes.spectral.continuation import Point

_MOST = 8
"""Eigenvalues that are kept."""
_FEWER = 3
"""The grid to compare with has this many nodes less."""
_SHORTER = 0.05
"""And it reaches this part less far past the minimum."""
_TRUE = 1e-3
"""A true eigenvalue moves by less than this part of itself between the two."""
_BELOW = -3.0
"""A number below all true eigenvalues. The lowest is -1 / nu, and nu is at least 1 / 2."""
_INFINITE = 1e5
"""Round-off brings the infinite eigenvalues that a condition causes down to this size at most."""


class Spectrum(NamedTuple):
    """From the most relevant direction upwards. `vectors` are (mode, state)."""

    values: np.ndarray
    errors: np.ndarray
    vectors: np.ndarray

    def datasets(self) -> dict[str, np.ndarray]:
        return {
            "eigenvalues": self.values.real,
            "eigenvalues_imaginary": self.values.imag,
            "eigenvalues_error": self.errors,
        }


def spectrum(point: Point) -> Spectrum:
    """Of a `ScalingCollocation`."""
    grid = point.grid
    series = replace(grid.series, count=grid.series.count - _FEWER)
    extent = grid.extent - _SHORTER * (grid.extent - grid.minimum(point.state))
    other = replace(grid, series=series, extent=extent)
    inverses, vectors = scipy.linalg.eig(_resolvent(point))
    compared = _values(scipy.linalg.eigvals(_resolvent(Point(other, point.carried(other)))))
    return agreed(*in_order(_values(inverses), vectors), compared[np.isfinite(compared)], _MOST)


def exponents(point: Point, modes: Spectrum) -> dict[str, float]:
    return dict(point.grid.equation.exponents(modes.values.real, point.state[-1]))


def agreed(values: np.ndarray, vectors: np.ndarray, compared: np.ndarray, most: int) -> Spectrum:
    """The lowest of the `values` that another grid has too, among those `compared`."""
    errors = np.abs(values[:, None] - compared).min(axis=1)
    true = errors < _TRUE * np.maximum(np.abs(values), 1)
    # An unresolved one above the first may be true, so that none after it can be counted.
    first = int(true.argmax())
    kept = first + np.flatnonzero(np.cumprod(true[first:]))[:most]
    return Spectrum(values[kept], errors[kept], vectors.T[kept])


def _resolvent(point: Point) -> np.ndarray:
    """The matrix with the eigenvalues 1 / (eigenvalue - `_BELOW`), which is the quicker problem.

    eta has a condition and no flow. That also removes the rescaling of the field.
    """
    flows = np.diag(np.append(np.ones(len(point.state) - 1), 0.0))
    if not np.isfinite(jacobian := point.grid.jacobian(1.0, point.state)).all():
        raise FlowError(f"The fixed point is at a pole. {point.grid.equation.breakdown()}")
    return np.linalg.solve(jacobian - _BELOW * flows, flows)


def _values(inverses: np.ndarray) -> np.ndarray:
    is_finite = np.abs(inverses) > 1 / _INFINITE
    return np.where(is_finite, _BELOW + 1 / np.where(is_finite, inverses, 1), np.inf)


def in_order(values: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The finite eigenvalues in rising order, and their vectors as columns."""
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.lexsort((-values[order].imag, values[order].real.round(9)))]
    return values[order], vectors[:, order]
