"""The basis functions ("features") of the cluster kernel, with their gradients and Hessians.

A feature is a sum of terms f_a(phi_i) f_b(phi_j) ..., each summed over all translations of its
sites i, j, ... The functions f_n are those of `site_functions.py`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy

from frgrun.features import Lattice
from frgrun.kernels.base import Anchors
from frgrun.kernels.site_functions import SiteFunctions

_PRODUCT_BYTES, _LEAST_ROW = 2**19, 64
"""Products are formed for so many bytes at once, so that they stay in the processor's cache; but
for no fewer than so many sites."""


class Products:
    """The features that a kernel's anchors describe, on fields of the shape (field, site).

    Each row of the anchor `terms` is one term: the index of its feature, its sites, and the indices
    of its functions, one for each site. A term is multiplied by its entry in the anchor `signs`, if
    there is that, and a feature by its prior standard deviation, the anchor `spread`.
    """

    def __init__(self, anchors: Anchors, lattice: Lattice, functions: SiteFunctions) -> None:
        self._lattice, self._table = lattice, functions
        terms = anchors["terms"].astype(int)
        self._feature, self.count = terms[:, 0], len(anchors["spread"])
        self._sites, self._functions = np.split(terms[:, 1:], 2, axis=1)
        self._factors = range(self._sites.shape[1])
        self._scale = anchors["spread"][self._feature] * anchors.get("signs", 1.0)

    def design(self, fields: np.ndarray) -> np.ndarray:
        """(field, feature): the features' values."""
        return self._value(self._table(fields)).sum(axis=2).T

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, site): the gradient of the sum of the features with these `weights`."""
        return np.tensordot(weights[self._slopes.features], self._slopes(self._table(fields)), 1)

    def at_sites(
        self, fields: np.ndarray, orders: Sequence[int], precision: type
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each order, 1 or 2: the features that have such a derivative by the field at one
        site; and that derivative, (feature, field, site)."""
        table: np.ndarray = self._table(fields).astype(precision, copy=False)
        sums = (self._slopes if order == 1 else self._curvatures for order in orders)
        return [(each.features, each(table)) for each in sums]

    @cached_property
    def partners(self) -> np.ndarray:
        """(offset, site): the pairs of sites that the Hessian joins. The first is the diagonal."""
        return self._lattice.moved(np.array([0, *self._between_sites]))

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """For each offset, the features whose Hessian has an entry there."""
        return [each.features for each in (self._curvatures, *self._between_sites.values())]

    def entries(self, fields: np.ndarray) -> list[np.ndarray]:
        """For each offset, (column, field, site): the Hessian between a site and its partner.

        The diagonal is halved, so that the Hessian is these entries plus their transpose.
        """
        table = self._table(fields)
        return [self._curvatures(table) / 2, *(f(table) for f in self._between_sites.values())]

    @cached_property
    def _value(self) -> "_Sum":
        return self._sum([self._differentiated(0)])

    @cached_property
    def _slopes(self) -> "_Sum":
        return self._sum([self._differentiated(k, k) for k in self._factors])

    @cached_property
    def _curvatures(self) -> "_Sum":
        return self._sum([self._differentiated(k, k, k) for k in self._factors])

    @cached_property
    def _between_sites(self) -> dict[int, "_Sum"]:
        """By offset."""
        terms = np.hstack([self._differentiated(0)[:, :0], *self._mixed_derivatives()])
        return {offset: self._sum([terms[:, terms[1] == offset]]) for offset in np.unique(terms[1])}

    def _mixed_derivatives(self) -> Iterator[np.ndarray]:
        """Of an offset and its opposite, only the smaller is listed."""
        for j, k in combinations(self._factors, 2):
            there, back = self._differentiated(j, j, k), self._differentiated(k, k, j)
            yield np.where(there[1] <= back[1], there, back)

    def _differentiated(self, root: int, *by: int) -> np.ndarray:
        """The terms after differentiating the factors `by`, as an array (row, term).

        Row 0 is the term's own index, and row 1 the site of the last differentiated factor. Then
        come the factors' orders of derivative, their functions and their sites, with a row for
        each factor. All sites are offsets from that of the factor `root`.
        """
        # Function 0 is constant, so its derivative removes the term.
        kept = np.flatnonzero(np.all(self._functions[:, by] != 0, axis=1))
        sites = self._lattice.between(self._sites[kept, root, None], self._sites[kept]).T
        orders = np.broadcast_to(np.bincount(by, minlength=len(sites))[:, None], sites.shape)
        offset = sites[by[-1] if by else root]
        return np.vstack([kept, offset, orders, self._functions[kept].T, sites])

    def _sum(self, parts: list[np.ndarray]) -> "_Sum":
        rows = np.hstack(parts)
        factors = rows[2:].reshape(3, len(self._factors), -1)
        return _Sum(self._feature[rows[0]], self._scale[rows[0]], factors, self._lattice)


class _Sum:
    """Products of factors, each times its `scale`, added up by feature.

    `feature` and `scale` are (term,). `factors` is (3, factor, term): the order of derivative, the
    function and the site.
    """

    def __init__(
        self, feature: np.ndarray, scale: np.ndarray, factors: np.ndarray, lattice: Lattice
    ) -> None:
        self.features, row = np.unique(feature, return_inverse=True)
        # Equal factors and equal products are computed only once. Number 0 is the factor 1.
        listed = (factors * (factors[1] != 0)).reshape(3, -1).T
        distinct, which = np.unique(listed, axis=0, return_inverse=True)
        distinct = np.vstack([[0, 0, 0], distinct])
        which = np.where(listed[:, 1] == 0, 0, 1 + which.ravel()).reshape(factors.shape[1:])
        self._order, self._function, sites = distinct.T
        rows = (np.flatnonzero(sites == site) for site in np.unique(sites))
        self._by_site = list(zip(rows, lattice.moved(np.unique(sites))))
        # Sorted so, the products with the most factors come last, and the others skip their ones.
        products, term = np.unique(np.sort(which, axis=0), axis=1, return_inverse=True)
        self._first, self._further = products[-1], [each[each > 0] for each in products[-2::-1]]
        shape = len(self.features), len(self._first)
        self._adder = scipy.sparse.csr_array((scale, (row, term.ravel())), shape)

    def __call__(self, table: np.ndarray) -> np.ndarray:
        """(feature, field, site): the sums at each translation, given the functions' table."""
        n_fields, n_sites = table.shape[2:]
        found = np.empty((len(self.features), n_fields * n_sites), table.dtype)
        factors = np.empty((len(self._order), n_fields, n_sites), table.dtype)
        for rows, moved in self._by_site:
            factors[rows] = table[self._order[rows], self._function[rows]].take(moved, axis=2)
        flat, adder = factors.reshape(len(factors), -1), self._adder.astype(table.dtype, copy=False)
        step = max(_LEAST_ROW, _PRODUCT_BYTES // table.itemsize // max(1, len(self._first)))
        for start in range(0, found.size and found.shape[1], step):
            part = flat[:, start : start + step].copy()
            products = part.take(self._first, axis=0)
            for factor in self._further:
                products[len(products) - len(factor) :] *= part.take(factor, axis=0)
            found[:, start : start + step] = adder @ products
        return found.reshape(len(found), n_fields, n_sites)
