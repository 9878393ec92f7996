"""The eigenvalues of the flow around a fixed point, without those that the grid makes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from frgrun.engine.scaling.branch import Point
from frgrun.errors import FlowError

_MOST = 8
_FEWER, _SHORTER = 3, 0.05
"""The grid to compare with has this many nodes less, and this part less past the minimum."""
_TRUE = 1e-3
"""A true eigenvalue moves by less than this part of itself between the two."""


class Spectrum(NamedTuple):
    """From the relevant one upwards. `vectors` are (mode, state)."""

    values: np.ndarray
    errors: np.ndarray
    vectors: np.ndarray


def spectrum(point: Point) -> Spectrum:
    values, vectors = _all(point)
    series = replace(point.system.series, count=point.system.series.count - _FEWER)
    beyond = point.system.reach - point.system.minimum(point.state)
    other = replace(point.system, series=series, reach=point.system.reach - _SHORTER * beyond)
    errors = np.abs(values[:, None] - _all(Point(other, point.carried(other)))[0]).min(axis=1)
    true = errors < _TRUE * np.maximum(np.abs(values), 1)
    # An unresolved one above the first may be true, so that none after it can be counted.
    first = int(true.argmax())
    kept = first + np.flatnonzero(np.cumprod(true[first:]))[:_MOST]
    if len(kept) < 2 or not values[kept[0]].real < 0 < values[kept[1]].real:
        raise FlowError(
            "The fixed point does not show one relevant and one irrelevant direction that two "
            f"grids agree on. {point.system.equation.remedy}"
        )
    return Spectrum(values[kept], errors[kept], vectors.T[kept])


def exponents(point: Point, found: Spectrum) -> dict[str, float]:
    relevant, leading = found.values[:2].real
    return {"nu": -1 / relevant, "eta": point.state[-1], "omega": leading}


def _all(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """eta has a condition and no flow. That also removes the rescaling of the field."""
    flows = np.diag(np.append(np.ones(len(point.state) - 1), 0.0))
    values, vectors = eig(point.system.linearised(point.state)[1], flows)
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.lexsort((-values[order].imag, values[order].real.round(9)))]
    return values[order], vectors[:, order]
