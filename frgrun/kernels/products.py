"""The basis functions ("features") of the cluster kernel, with their gradients and Hessians.

A feature is a sum of terms f_a(phi_i) f_b(phi_j) f_c(phi_k), each summed over all translations of
its sites i, j and k. With u = (phi - centre) / unit, the function f_n is the Chebyshev polynomial
T_n(u / sqrt(1 + u^2)) for n >= 0, and one of `UNBOUNDED` for n < 0.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from frgrun.features import Lattice
from frgrun.inputs.formula import Formula
from frgrun.kernels.base import Anchors

UNBOUNDED = {
    -5: False,  # V
    -4: True,  # u
    -3: True,  # asinh u
    -2: False,  # u^2
    -1: False,  # ln(1 + u^2)
}
"""The indices of the functions that let a single site's term grow, and whether each is odd."""
_PRODUCTS = 2**17
"""Numbers that are multiplied at once, so that they stay in the processor's cache."""


class Products:
    """The features that `Cluster.anchor` describes, on fields of the shape (field, site).

    Each row of the anchor `terms` is one term: the index of its feature, its three sites, and the
    indices of its three functions. Each feature is multiplied by its prior standard deviation, the
    anchor `spread`. `bare` is the potential V.
    """

    def __init__(self, anchors: Anchors, lattice: Lattice, bare: Formula) -> None:
        self._bare = bare
        self._centre, self._unit = float(anchors["centre"]), float(anchors["unit"])
        self._lattice, self._spread = lattice, anchors["spread"]
        terms = anchors["terms"].astype(int)
        self._feature, self._sites, self._functions = terms[:, 0], terms[:, 1:4], terms[:, 4:]
        self._highest = max(2, int(self._functions.max()))
        self._value = self._sum([self._differentiated(0)])
        self._gradient = self._sum([self._differentiated(k, k) for k in range(3)])
        second = np.hstack(list(self._second_derivatives()))
        offsets = np.unique(second[1])
        self.partners = lattice.moved(offsets)
        """(offset, site): the pairs of sites that the Hessian joins. The first is the diagonal."""
        self._entries = [self._sum([second[:, second[1] == offset]]) for offset in offsets]
        self.columns = [entry.features for entry in self._entries]
        """For each offset, the features whose Hessian has an entry there."""

    def design(self, fields: np.ndarray) -> np.ndarray:
        """(field, feature): the features' values."""
        return self._value(self._table(fields)).sum(axis=2).T

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, site): the gradient of the sum of the features with these `weights`."""
        return np.tensordot(
            weights[self._gradient.features], self._gradient(self._table(fields)), 1
        )

    def entries(self, fields: np.ndarray) -> list[np.ndarray]:
        """For each offset, (column, field, site): the Hessian between a site and its partner.

        The diagonal is halved, so that the Hessian is these entries plus their transpose.
        """
        table = self._table(fields)
        found = [entry(table) for entry in self._entries]
        found[0] /= 2
        return found

    def _second_derivatives(self) -> Iterator[np.ndarray]:
        """The terms of the Hessian. Of an offset and its opposite, only the smaller is listed."""
        for k in range(3):
            yield self._differentiated(k, k, k)
        for j, k in combinations(range(3), 2):
            there, back = self._differentiated(j, j, k), self._differentiated(k, k, j)
            yield np.where(there[1] <= back[1], there, back)

    def _differentiated(self, root: int, *by: int) -> np.ndarray:
        """The terms after differentiating the factors `by`, each 0, 1 or 2, as an array (11, term).

        Row 0 is the feature, and row 1 the site of the last differentiated factor. Then come three
        rows each for the factors' orders of derivative, functions and sites. All sites are offsets
        from that of the factor `root`.
        """
        # Function 0 is constant, so its derivative removes the term.
        nonzero = np.all(self._functions[:, by] != 0, axis=1)
        sites = self._lattice.between(self._sites[nonzero, root, None], self._sites[nonzero]).T
        orders = np.broadcast_to(np.bincount(by, minlength=3)[:, None], sites.shape)
        offset = sites[by[-1] if by else root]
        return np.vstack(
            [self._feature[nonzero], offset, orders, self._functions[nonzero].T, sites]
        )

    def _sum(self, parts: list[np.ndarray]) -> "_Sum":
        rows = np.hstack(parts)
        return _Sum(rows[0], rows[2:].reshape(3, -1).T, self._spread, self._lattice)

    def _table(self, fields: np.ndarray) -> np.ndarray:
        """(order, function, field, site): every f_n and its first two derivatives by phi."""
        u = (fields - self._centre) / self._unit
        w = 1 / (1 + u**2)
        # The polynomials' argument is u root, and `slope` is its derivative by u.
        root, series = np.sqrt(w), np.eye(self._highest + 1)
        polynomials = np.moveaxis(chebyshev.chebvander(u * root, self._highest), -1, 0)
        first, second = (
            np.tensordot(chebyshev.chebder(series, k).T, polynomials[:-k], 1) for k in (1, 2)
        )
        slope, zero = w * root, np.zeros_like(u)
        bare = [self._bare(fields, k) * self._unit**k for k in range(3)]
        # The unbounded functions come last, where their negative indices find them.
        orders = [
            [*polynomials, bare[0], u, np.arcsinh(u), u**2, np.log1p(u**2)],
            [*(first * slope), bare[1], zero + 1, root, 2 * u, 2 * u * w],
            [*(second * slope**2 - 3 * u * w * slope * first), bare[2], zero, -u * slope, zero + 2,
             2 * w * (2 * w - 1)],
        ]  # fmt: skip
        return np.array(orders) / self._unit ** np.arange(3.0)[:, None, None, None]


class _Sum:
    """Products of three factors, added up by feature.

    `feature` is (term,). `factors` is (3 x term, 3): the order of derivative, function and site of
    all first factors, then of all second and third ones.
    """

    def __init__(
        self, feature: np.ndarray, factors: np.ndarray, spread: np.ndarray, lattice: Lattice
    ) -> None:
        self.features, row = np.unique(feature, return_inverse=True)
        distinct, which = np.unique(factors, axis=0, return_inverse=True)
        self._order, self._function = distinct[:, :1], distinct[:, 1:2]
        self._moved = lattice.moved(distinct[:, 2])
        # Equal factors and equal products are computed only once.
        self._factors, term = np.unique(
            np.sort(which.reshape(3, -1), axis=0), axis=1, return_inverse=True
        )
        self._adder = scipy.sparse.csr_array((spread[feature], (row, term.ravel())))

    def __call__(self, table: np.ndarray) -> np.ndarray:
        """(feature, field, site): the sums at each translation, given `Products._table`."""
        n_fields, n_sites = table.shape[2:]
        found = np.empty((len(self.features), n_fields, n_sites))
        step = max(1, _PRODUCTS // (n_sites * self._factors.shape[1]))
        for start in range(0, n_fields, step):
            part = table[self._order, self._function, start : start + step, self._moved]
            part = part.reshape(len(part), -1)
            products = part[self._factors[0]] * part[self._factors[1]]
            products *= part[self._factors[2]]
            summed = (self._adder @ products).reshape(len(found), n_sites, -1)
            found[:, start : start + step] = summed.mT
        return found
