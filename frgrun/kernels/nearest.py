"""A Matern GP on the line, conditioned on the nearest nodes only."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, factorial

import numpy as np
from numpy.polynomial import polynomial as poly
from scipy import sparse

_TERMS, _SERIES_REACH = 40, 2.5
"""The Taylor series of k(z) with these terms is exact to round-off up to twice this z."""


@dataclass(frozen=True)
class MaternProfile:
    """k(z) = P(z) exp(-z) for a half-integer nu, and its Taylor series."""

    nu: float

    @property
    def first_odd_power(self) -> int:
        return 2 * int(self.nu) + 1

    @cached_property
    def polynomial(self) -> np.ndarray:
        p = int(self.nu)
        return np.array(
            [comb(p, j) * factorial(2 * p - j) * 2**j / factorial(2 * p) for j in range(p + 1)]
        )

    @cached_property
    def series(self) -> np.ndarray:
        exponential = [(-1) ** j / factorial(j) for j in range(_TERMS)]
        series = np.convolve(self.polynomial, exponential)[:_TERMS]
        series[1 : self.first_odd_power : 2] = 0.0
        return series

    def beyond_trend(self, z: np.ndarray, order: int, degree: int, near: np.ndarray) -> np.ndarray:
        """A derivative of k(|z|), less in the `near` rows the terms that the trend absorbs.

        A polynomial trend of that `degree` makes the posterior blind to even powers up to twice
        the degree. On a fine grid they are nearly all of k, and would drown the rest in round-off.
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

    Each node has its own posterior, given itself and `neighbours` nodes to each side. Between two
    nodes their posteriors are averaged. Past the ends the values are continued by point
    reflection, so the curvature vanishes there. If `even`, the weights are the values at phi >= 0.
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
        self._extension = _extension(len(nodes), neighbours, even)
        padded = np.pad(nodes, neighbours, mode="reflect", reflect_type="odd")
        self._offsets = np.lib.stride_tricks.sliding_window_view(padded, 2 * neighbours + 1)
        self._offsets = self._offsets - nodes[:, None]
        self._span = np.abs(self._offsets).max(axis=1)
        self._near = decay * self._span < _SERIES_REACH
        self._size = np.minimum(decay * self._span, 1.0) ** profile.first_odd_power

        every, width = np.arange(len(nodes)), 2 * neighbours + 1
        separations = self._offsets[:, :, None] - self._offsets[:, None, :]
        gram = self._kernel(every, separations.reshape(len(nodes), -1), 0)
        trend = poly.polyvander(self._offsets / self._span[:, None], self._degree)
        system = np.zeros((len(nodes), width + self._degree + 1, width + self._degree + 1))
        system[:, :width, :width] = gram.reshape(-1, width, width)
        system[:, :width, :width] += np.eye(width) * (nugget / self._size)[:, None, None]
        system[:, :width, width:], system[:, width:, :width] = trend, trend.mT
        self._inverse = np.linalg.inv(system)

    def design(self, phi: np.ndarray, order: int) -> sparse.csr_array:
        inside = np.clip(phi, self._nodes[0], self._nodes[-1])
        if np.any(inside != phi):
            at_edge = self.design(inside, order)
            if order == 0:
                return at_edge + sparse.diags_array(phi - inside) @ self.design(inside, 1)
            return at_edge if order == 1 else sparse.diags_array(1.0 * (inside == phi)) @ at_edge
        left, (from_left, from_right) = self.beside(phi, order)
        on_right = (1.0 + (phi == self._nodes[left + 1]) - (phi == self._nodes[left]))[:, None] / 2
        weights = (1 - on_right) * from_left + on_right * from_right
        columns = left[:, None] + np.arange(weights.shape[1])
        starts = np.arange(len(phi) + 1) * weights.shape[1]
        shape = (len(phi), self._extension.shape[0])
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape) @ self._extension

    def beside(self, phi: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Each point's cell, and (2, point, node): its two nodes' weights on the nodes around."""
        left = np.clip(np.searchsorted(self._nodes, phi, side="right") - 1, 0, len(self._nodes) - 2)
        both = self._weights(np.append(left, left + 1), np.append(phi, phi), order)
        weights = np.zeros((2, len(phi), 2 * self.neighbours + 2))
        weights[0, :, :-1], weights[1, :, 1:] = both[: len(phi)], both[len(phi) :]
        return left, weights

    def unexplained(self, phi: np.ndarray) -> np.ndarray:
        node = np.rint(np.interp(phi, self._nodes, np.arange(len(self._nodes)))).astype(int)
        # Further out, the series of the kernel fails, and the prior variance is reached anyway.
        reach = np.maximum(_SERIES_REACH / self._decay, self._span[node])
        phi = self._nodes[node] + np.clip(phi - self._nodes[node], -reach, reach)
        cross = self._cross(node, phi, 0)
        prior = self._kernel(node, np.zeros((len(phi), 1)), 0)[:, 0]
        variance = prior - np.einsum("ni,nij,nj->n", cross, self._inverse[node], cross)
        return np.maximum(variance, 0.0) * self._size[node]

    def _weights(self, node: np.ndarray, phi: np.ndarray, order: int) -> np.ndarray:
        inverse = self._inverse[node, : 2 * self.neighbours + 1]
        weights = np.einsum("nij,nj->ni", inverse, self._cross(node, phi, order))
        # Constants must be reproduced to round-off, for 1 / step^2 multiplies what is left.
        weights[:, self.neighbours] += (order == 0) - weights.sum(axis=1)
        return weights

    def _cross(self, node: np.ndarray, phi: np.ndarray, order: int) -> np.ndarray:
        """The covariances of a derivative at `phi` with the node's neighbours, then its trend."""
        x, span = phi - self._nodes[node], self._span[node]
        monomials = _monomials(self._degree, order)
        trend = poly.polyvander(x / span, self._degree - order) @ monomials / span[:, None] ** order
        return np.hstack([self._kernel(node, x[:, None] - self._offsets[node], order), trend])

    def _kernel(self, node: np.ndarray, separations: np.ndarray, order: int) -> np.ndarray:
        z = self._decay * separations
        values = self._profile.beyond_trend(z, order, self._degree, self._near[node])
        return values * self._decay**order / self._size[node, None]


def _extension(count: int, ghosts: int, even: bool) -> sparse.csr_array:
    """The map from the weights to the values at all nodes and at `ghosts` more past each end."""
    position = np.arange(-ghosts, count + ghosts)
    edge = np.clip(position, 0, count - 1)
    sources = np.concatenate([edge, 2 * edge - position])
    if even:
        sources = np.maximum(sources, count - 1 - sources) - count // 2
    factors = np.repeat([2.0, -1.0], len(position))
    return sparse.csr_array((factors, (np.tile(np.arange(len(position)), 2), sources)))
