"""The functions of the field at one site, of which the cluster kernel's features are products.

With u = (phi - centre) / unit, most are made of the Chebyshev polynomials T_n(u / sqrt(1 + u^2)).
Those stay bounded, so a feature does not explode beyond the collocation fields.

Each family is called with fields, (field, site), and gives a table (order, function, field, site)
of its functions and their first two derivatives by phi. Function 0 is the constant 1.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from frgrun.inputs.formula import Formula
from frgrun.kernels.base import Anchors

SiteFunctions = Callable[[np.ndarray], np.ndarray]

UNBOUNDED = {
    -5: False,  # V
    -4: True,  # u
    -3: True,  # asinh u
    -2: False,  # u^2
    -1: False,  # ln(1 + u^2)
}
"""In `WithPotential`: the indices of the functions that let a single site's term grow, and whether
each is odd."""
POWERS = (2, 3, 4)
"""In `Orthonormal`: the function with the index -n is u^n."""
_SAMPLE, _EVERYWHERE = 4000, 0.003
"""Functions are made orthonormal on so many of the fields' values. This weight is spread over the
whole line besides, so that they stay modest where no value lies."""


class WithPotential:
    """Function n is T_n for n >= 0, and one of `UNBOUNDED` for n < 0. `bare` is the potential V."""

    def __init__(self, anchors: Anchors, bare: Formula) -> None:
        self._centre, self._unit = float(anchors["centre"]), float(anchors["unit"])
        self._bare, self._highest = bare, max(2, int(anchors["terms"][:, 4:].max()))

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        u = (fields - self._centre) / self._unit
        w, zero = 1 / (1 + u**2), np.zeros_like(u)
        root = np.sqrt(w)
        bare = [self._bare(fields, k) * self._unit**k for k in range(3)]
        # They come last, where their negative indices find them.
        unbounded = [
            [bare[0], u, np.arcsinh(u), u**2, np.log1p(u**2)],
            [bare[1], zero + 1, root, 2 * u, 2 * u * w],
            [bare[2], zero, -u * w * root, zero + 2, 2 * w * (2 * w - 1)],
        ]
        table = np.concatenate([_chebyshev(u, np.eye(self._highest + 1)), unbounded], axis=1)
        return _by_field(table, self._unit)


class Orthonormal:
    """The functions 1, u, T_2, T_1, T_4, T_3, ..., each made orthogonal to those before it on the
    collocation fields' values. So function n >= 0 has the parity of n, and products on different
    sites are nearly independent. The anchor `mixing` holds the result. For n < 0 see `POWERS`."""

    def __init__(self, anchors: Anchors, highest: int) -> None:
        self._centre, self._unit = float(anchors["centre"]), float(anchors["unit"])
        count = max(highest, 2) + 1
        self._mixing = anchors["mixing"][:count, :count]
        self._series = self._mixing @ _series_of_raw(count)

    @staticmethod
    def anchor(fields: np.ndarray, highest: int, unit: float, centre: float) -> Anchors:
        """The functions have a definite parity about the `centre`."""
        values = fields.ravel()[:: 1 + fields.size // _SAMPLE]
        angles = np.pi * (np.arange(4 * highest) + 0.5) / (4 * highest)
        seen, far = np.abs(values - centre) / unit, np.abs(1 / np.tan(angles))
        u = np.concatenate([seen, far])
        weights = np.repeat([1 / len(seen), _EVERYWHERE / len(far)], [len(seen), len(far)])
        raw = _chebyshev(np.append(u, -u), _series_of_raw(highest + 1))[0]
        line = np.minimum(u, 2 * seen.max())
        raw[1] = np.append(line, -line)
        roots = np.sqrt(np.tile(weights, 2) / (2 * weights.sum()))
        triangle = np.linalg.qr((raw * roots).T, mode="r")
        triangle *= np.sign(np.diag(triangle))[:, None]
        mixing = scipy.linalg.solve_triangular(triangle, np.eye(highest + 1)).T
        parity = np.arange(highest + 1) % 2
        mixing[parity[:, None] != parity] = 0.0  # It holds round-off.
        mixing[0, 0] = 1.0
        return {"centre": np.array(centre), "unit": np.array(unit), "mixing": mixing}

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        u = (fields - self._centre) / self._unit
        table, line = _chebyshev(u, self._series), self._mixing[1::2, 1, None, None]
        table[0, 1::2] += line * u
        table[1, 1::2] += line
        raised = [np.ones_like(u), u, square := u * u, square * u, square * square]
        downward = range(max(POWERS), 0, -1)
        powers = [[raised[n], n * raised[n - 1], n * (n - 1) * raised[n - 2]] for n in downward]
        return _by_field(np.concatenate([table, np.swapaxes(powers, 0, 1)], axis=1), self._unit)


def _series_of_raw(count: int) -> np.ndarray:
    """(function, degree): 1, u, T_2, T_1, T_4, T_3, ... as Chebyshev series. u has none."""
    series, n = np.zeros((count, count)), np.delete(np.arange(count), 1)
    series[n, n - 2 * (n % 2)] = 1.0
    return series


def _chebyshev(u: np.ndarray, series: np.ndarray) -> np.ndarray:
    """(order, function, ...): each row of `series` as a sum of T_n(u / sqrt(1 + u^2)), with its
    first two derivatives by u."""
    w = 1 / (1 + u**2)
    # The polynomials' argument is u root, and `slope` is its derivative by u.
    root, highest = np.sqrt(w), series.shape[1] - 1
    polynomials = np.moveaxis(chebyshev.chebvander(u * root, highest), -1, 0)
    table = np.tensordot(series @ _derivatives(highest), polynomials, 1)
    slope = w * root
    table[2] *= slope**2
    table[1] *= slope
    table[2] -= 3 * u * w * table[1]
    return table


@cache
def _derivatives(highest: int) -> np.ndarray:
    """(order, n, degree): T_n and its first two derivatives, as Chebyshev series."""
    series = np.eye(highest + 1)
    return np.array([np.pad(chebyshev.chebder(series, k).T, ((0, 0), (0, k))) for k in range(3)])


def _by_field(table: np.ndarray, unit: float) -> np.ndarray:
    """Derivatives by u become those by phi."""
    table /= unit ** np.arange(3.0)[:, None, None, None]
    return table
