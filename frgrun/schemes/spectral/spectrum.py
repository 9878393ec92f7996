"""The eigenvalues of the flow around a fixed point, without those that the grid makes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from frgrun.schemes.spectral.continuation import Point

_MOST = 8
"""Eigenvalues that are kept."""
_FEWER = 3
"""The grid to compare with has this many nodes less."""
_SHORTER = 0.05
"""And it reaches this part less far past the minimum."""
_TRUE = 1e-3
"""A true eigenvalue moves by less than this part of itself between the two."""


class Spectrum(NamedTuple):
    """From the most relevant direction upwards. `vectors` are (mode, state)."""

    values: np.ndarray
    errors: np.ndarray
    vectors: np.ndarray
    exponents: dict[str, float]


def spectrum(point: Point) -> Spectrum:
    grid, (values, vectors) = point.grid, _eigensystem(point)
    series = replace(grid.series, count=grid.series.count - _FEWER)
    extent = grid.extent - _SHORTER * (grid.extent - grid.minimum(point.state))
    other = replace(grid, series=series, extent=extent)
    compared = _eigensystem(Point(other, point.carried(other)))[0]
    errors = np.abs(values[:, None] - compared).min(axis=1)
    true = errors < _TRUE * np.maximum(np.abs(values), 1)
    # An unresolved one above the first may be true, so that none after it can be counted.
    first = int(true.argmax())
    kept = first + np.flatnonzero(np.cumprod(true[first:]))[:_MOST]
    exponents = grid.equation.exponents(values[kept].real, point.state[-1])
    return Spectrum(values[kept], errors[kept], vectors.T[kept], exponents)


def _eigensystem(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """eta has a condition and no flow. That also removes the rescaling of the field."""
    flows = np.diag(np.append(np.ones(len(point.state) - 1), 0.0))
    values, vectors = scipy.linalg.eig(point.grid.jacobian(1.0, point.state), flows)
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.lexsort((-values[order].imag, values[order].real.round(9)))]
    return values[order], vectors[:, order]
