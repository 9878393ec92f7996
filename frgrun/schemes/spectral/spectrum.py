"""The eigenvalues of the flow around a fixed point, without those that the grid makes."""

from dataclasses import replace

import numpy as np
import scipy

from frgrun.equations.base import ScalingEquation
from frgrun.equations.base.at_rest import Spectrum
from frgrun.errors import FlowError
from frgrun.schemes.spectral.collocation import Point
from frgrun.schemes.spectral.guess import moved

_FEWER, _SHORTER, _MOST_OF_KNOWN = 3, 0.05, 8
"""For a point that is known to exist, the grid to compare with has so many nodes less, and reaches
this part less far past the minimum; and so many eigenvalues are kept."""
_MORE, _MOST = 4, 12
"""Any other point is solved again with so many more nodes, on the longer interval for those."""
_TRUE = 1e-3
"""A true eigenvalue moves by less than this part of itself between the two."""
_SHIFT = -np.pi
"""Any number that is no eigenvalue."""
_INFINITE = 1e5
"""Round-off brings the infinite eigenvalues that a condition causes down to this size at most."""
_CONSTANT = 1e-5
"""A change of the rates that is constant to this part only shifts U."""
ROUND_OFF = 1e-9
"""The least relative error for a user's flow. Two grids can agree better by chance."""


def spectrum(point: Point) -> Spectrum:
    grid = point.grid
    if isinstance(grid.equation, ScalingEquation):
        series = replace(grid.series, count=grid.series.count - _FEWER)
        extent = grid.extent - _SHORTER * (grid.extent - point.minimum)
        cheaper = replace(grid, series=series, extent=extent)
        return _agreed(point, Point(cheaper, point.carried(cheaper)), _MOST_OF_KNOWN)
    finer = moved(point, grid.series.count + _MORE)
    if finer and len((found := _agreed(point, finer, _MOST)).values):
        least = ROUND_OFF * np.maximum(np.abs(found.values), 1)
        return found._replace(errors=np.maximum(found.errors, least))
    raise FlowError(
        f"A finer, longer grid than that of {len(grid.rho)} nodes confirms no eigenvalue of "
        f"this solution, so it may be spurious. {grid.equation.breakdown()}"
    )


def _agreed(point: Point, other: Point, most: int) -> Spectrum:
    """The lowest eigenvalues that the `other` grid has too."""
    inverses, vectors = scipy.linalg.eig(_resolvent(point))
    values, compared = _values(inverses), _values(scipy.linalg.eigvals(_resolvent(other)))
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.lexsort((-values[order].imag, values[order].real.round(9)))]
    values, vectors = values[order], vectors.T[order]
    errors = np.abs(values[:, None] - compared).min(axis=1)
    true = errors < _TRUE * np.maximum(np.abs(values), 1)
    # An unresolved one above the first may be true, so that none after it can be counted.
    first = int(true.argmax())
    kept = first + np.flatnonzero(np.cumprod(true[first:]))[:most]
    return Spectrum(values[kept], errors[kept], vectors[kept])


def _resolvent(point: Point) -> np.ndarray:
    """The matrix with the eigenvalues 1 / (eigenvalue - `_SHIFT`), which is the quicker problem.

    A number with a condition has no flow. That of eta also removes the rescaling of the field. A
    mode that only shifts U is removed by one more condition, which holds U at the first node.
    """
    equation, shift, size = point.grid.equation, point.grid.shift, len(point.state)
    flows = np.diag(1.0 * (np.arange(size) < size - equation.n_conditions))
    if not np.isfinite(jacobian := point.grid.jacobian(1.0, point.state)).all():
        raise FlowError(f"The fixed point is at a pole. {equation.breakdown()}")
    image = jacobian @ shift
    if np.abs(image - image[0] * shift).max() <= _CONSTANT * abs(image[0]):
        jacobian = jacobian - np.outer(shift, jacobian[0])
        jacobian[0, 0], flows[0, 0] = 1.0, 0.0
    return np.linalg.solve(jacobian - _SHIFT * flows, flows)


def _values(inverses: np.ndarray) -> np.ndarray:
    is_finite = np.abs(inverses) > 1 / _INFINITE
    return np.where(is_finite, _SHIFT + 1 / np.where(is_finite, inverses, 1), np.inf)
