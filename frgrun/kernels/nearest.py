"""A Matern GP of one variable, conditioned on the nearest nodes only.

In statistics this is local universal kriging; in numerics, RBF-FD: finite-difference weights from a
radial basis function and polynomials. On a fine grid the weights are close to those of classical
high-order differences.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, factorial

import numpy as np
import scipy
from numpy.polynomial import polynomial as poly

_TERMS = 40
"""Terms of the Taylor series of k(z). They are exact to round-off up to twice `_SERIES_REACH`."""
_SERIES_REACH = 2.5
"""A stencil whose half-width in z is below this uses the series, and others the closed form."""


@dataclass(frozen=True)
class MaternProfile:
    """The Matern kernel k(z) = P(z) exp(-z) for a half-integer nu, at the scaled distance z."""

    nu: float

    @property
    def first_odd_power(self) -> int:
        """2 nu: the lowest odd power in the series of k, and so its first non-smooth term."""
        return 2 * int(self.nu) + 1

    @cached_property
    def polynomial(self) -> np.ndarray:
        """The coefficients of P, lowest power first."""
        p = int(self.nu)
        return np.array(
            [comb(p, j) * factorial(2 * p - j) * 2**j / factorial(2 * p) for j in range(p + 1)]
        )

    @cached_property
    def series(self) -> np.ndarray:
        """The Taylor coefficients of k, lowest power first."""
        exponential = [(-1) ** j / factorial(j) for j in range(_TERMS)]
        series = np.convolve(self.polynomial, exponential)[:_TERMS]
        series[1 : self.first_odd_power : 2] = 0.0
        return series

    def beyond_trend(self, z: np.ndarray, order: int, degree: int, near: np.ndarray) -> np.ndarray:
        """The derivative of k(|z|) of this `order`, at `z`, (stencil, point).

        In the stencils marked `near`, the even powers up to twice `degree` are left out. A
        polynomial trend of that degree makes the posterior blind to them. On a fine grid they are
        nearly all of k, and would drown the rest in round-off.
        """
        series, factor = _derivatives(self, order, degree)
        if near.all():
            values = _horner(series, np.abs(z))
        else:
            values, far = np.empty_like(z), np.abs(z[~near])
            values[near] = _horner(series, np.abs(z[near]))
            values[~near] = _horner(factor, far) * np.exp(-far)
        return values * np.sign(z) ** (order % 2)


@cache
def _derivatives(profile: MaternProfile, order: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The series beyond the trend, and the factor of exp(-z), each after `order` derivatives."""
    series, factor = profile.series.copy(), profile.polynomial
    series[: 2 * degree + 1 : 2] = 0.0
    for _ in range(order):
        factor = poly.polysub(poly.polyder(factor), factor)
    return poly.polyder(series, order), factor


@cache
def _monomials(degree: int, order: int) -> np.ndarray:
    """(power, monomial): the coefficients of this derivative of 1, x, ..., x^degree."""
    return poly.polyder(np.eye(degree + 1), order)


def _horner(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`polyval` without its temporary arrays."""
    result = np.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1].tolist():
        result *= x
        result += coefficient
    return result


class NearestNodes:
    """The posterior of a Matern GP with a polynomial trend, as weights on the values at the nodes.

    Each node has its own posterior, given itself and `neighbours` nodes to each side. The trend has
    the degree 2 `neighbours` - 2 and a flat prior. Between two nodes their posteriors are averaged.
    Past the ends the values are continued by point reflection, so the curvature vanishes there.

    `decay` turns a distance in phi into the `profile`'s z. If `even`, the `nodes` are symmetric
    about 0, and only the values at phi >= 0 are unknowns.
    """

    def __init__(
        self,
        nodes: np.ndarray,
        even: bool,
        profile: MaternProfile,
        decay: float,
        neighbours: int,
        nugget: float,
    ) -> None:
        self.neighbours = neighbours
        self._nodes, self._profile, self._decay = nodes, profile, decay
        self._degree = 2 * neighbours - 2
        self.extension = _extension(len(nodes), neighbours, even)
        padded = np.pad(nodes, neighbours, mode="reflect", reflect_type="odd")
        self._offsets = np.lib.stride_tricks.sliding_window_view(padded, 2 * neighbours + 1)
        self._offsets = self._offsets - nodes[:, None]
        self._span = np.abs(self._offsets).max(axis=1)
        self._near = decay * self._span < _SERIES_REACH
        # The size of what the trend leaves of k. Dividing by it keeps each system well scaled.
        self._kernel_size = np.minimum(decay * self._span, 1.0) ** profile.first_odd_power

        # Each node's kriging system is [[K + nugget, T], [T^T, 0]], with T the trend's monomials.
        every, width = np.arange(len(nodes)), 2 * neighbours + 1
        separations = self._offsets[:, :, None] - self._offsets[:, None, :]
        gram = self._kernel(every, separations.reshape(len(nodes), -1), 0)
        trend = poly.polyvander(self._offsets / self._span[:, None], self._degree)
        system = np.zeros((len(nodes), width + self._degree + 1, width + self._degree + 1))
        system[:, :width, :width] = gram.reshape(-1, width, width)
        system[:, :width, :width] += np.eye(width) * (nugget / self._kernel_size)[:, None, None]
        system[:, :width, width:], system[:, width:, :width] = trend, trend.mT
        self._inverse = np.linalg.inv(system)

    def design(self, phi: np.ndarray, order: int) -> "scipy.sparse.csr_array":
        """(point, unknown): the map to the derivative of this `order` at `phi`.

        Outside the nodes, the function goes on as a straight line.
        """
        inside = np.clip(phi, self._nodes[0], self._nodes[-1])
        if np.any(inside != phi):
            at_edge = self.design(inside, order)
            diagonal = scipy.sparse.diags_array
            if order == 0:
                return at_edge + diagonal(phi - inside) @ self.design(inside, 1)
            return at_edge if order == 1 else diagonal(1.0 * (inside == phi)) @ at_edge
        left, (from_left, from_right) = self.beside(phi, order)
        # The right node's share: 1/2 inside the cell, 1 on that node, and 0 on the left one.
        on_right = (1.0 + (phi == self._nodes[left + 1]) - (phi == self._nodes[left]))[:, None] / 2
        weights = (1 - on_right) * from_left + on_right * from_right
        columns = left[:, None] + np.arange(weights.shape[1])
        starts = np.arange(len(phi) + 1) * weights.shape[1]
        shape = (len(phi), self.extension.shape[0])
        with_ghosts = scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)
        return with_ghosts @ self.extension

    def beside(self, phi: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        """The posteriors of the two nodes beside each point, before they are averaged.

        Returns the index of the left node, (point,), and the weights, (left or right, point, node),
        on the 2 `neighbours` + 2 nodes around the cell.
        """
        left = np.clip(np.searchsorted(self._nodes, phi, side="right") - 1, 0, len(self._nodes) - 2)
        both = self._weights(np.append(left, left + 1), np.append(phi, phi), order)
        weights = np.zeros((2, len(phi), 2 * self.neighbours + 2))
        weights[0, :, :-1], weights[1, :, 1:] = both[: len(phi)], both[len(phi) :]
        return left, weights

    def unexplained(self, phi: np.ndarray) -> np.ndarray:
        """(point,): the posterior variance, from the stencil of the nearest node."""
        node = np.rint(np.interp(phi, self._nodes, np.arange(len(self._nodes)))).astype(int)
        # Further out, the series of the kernel fails, and the prior variance is reached anyway.
        reach = np.maximum(_SERIES_REACH / self._decay, self._span[node])
        phi = self._nodes[node] + np.clip(phi - self._nodes[node], -reach, reach)
        cross = self._cross_covariance(node, phi, 0)
        prior = self._kernel(node, np.zeros((len(phi), 1)), 0)[:, 0]
        variance = prior - np.einsum("ni,nij,nj->n", cross, self._inverse[node], cross)
        return np.maximum(variance, 0.0) * self._kernel_size[node]

    def _weights(self, node: np.ndarray, phi: np.ndarray, order: int) -> np.ndarray:
        """(point, neighbour): each `node`'s stencil, for a derivative at its point in `phi`."""
        inverse = self._inverse[node, : 2 * self.neighbours + 1]
        weights = np.einsum("nij,nj->ni", inverse, self._cross_covariance(node, phi, order))
        # Constants must be reproduced to round-off, for 1 / step^2 multiplies what is left.
        weights[:, self.neighbours] += (order == 0) - weights.sum(axis=1)
        return weights

    def _cross_covariance(self, node: np.ndarray, phi: np.ndarray, order: int) -> np.ndarray:
        """The right-hand side of the kriging system, for a derivative at `phi`.

        Each row holds the covariances with the node's neighbours, then the trend's monomials.
        """
        x, span = phi - self._nodes[node], self._span[node]
        monomials = _monomials(self._degree, order)
        trend = poly.polyvander(x / span, self._degree - order) @ monomials / span[:, None] ** order
        return np.hstack([self._kernel(node, x[:, None] - self._offsets[node], order), trend])

    def _kernel(self, node: np.ndarray, separations: np.ndarray, order: int) -> np.ndarray:
        z = self._decay * separations
        values = self._profile.beyond_trend(z, order, self._degree, self._near[node])
        return values * self._decay**order / self._kernel_size[node, None]


def _extension(count: int, ghosts: int, even: bool) -> "scipy.sparse.csr_array":
    """The map from the unknowns to the values at all nodes and at `ghosts` more past each end.

    A ghost's value is twice that at the edge, less that at the ghost's mirror image.
    """
    position = np.arange(-ghosts, count + ghosts)
    edge = np.clip(position, 0, count - 1)
    sources = np.concatenate([edge, 2 * edge - position])
    if even:
        sources = np.maximum(sources, count - 1 - sources) - count // 2
    factors = np.repeat([2.0, -1.0], len(position))
    return scipy.sparse.csr_array((factors, (np.tile(np.arange(len(position)), 2), sources)))
