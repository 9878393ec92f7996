"""The prior of an analytic function on an interval: a Chebyshev series with decaying terms.

Its posterior mean is close to polynomial interpolation, so the method is spectral collocation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from numpy.polynomial import chebyshev
from pydantic import Field

from frgrun.kernels.base import Prior


@dataclass(frozen=True, kw_only=True)
class Chebyshev(Prior):
    """k(x, y) = sum over j of decay^(2 j) T_j(x) T_j(y), for x and y from -1 to 1.

    T_j is Chebyshev's polynomial of degree j, and decay^j the standard deviation of its
    coefficient.
    """

    decay: Annotated[float, Field(gt=0, le=0.5)] = 0.1

    serves_line: ClassVar[bool] = False
    serves_modes: ClassVar[bool] = False


@dataclass(frozen=True)
class Series:
    """The posterior on [0, 1], as a linear map of the values at `count` Chebyshev-Radau nodes.

    The nodes include 1 but not 0. On them T_(2 count - 1 - j) equals T_j (aliasing), so the
    posterior splits each interpolation coefficient between the two in the ratio of their prior
    variances. This needs no Gram matrix, which would cost digits. The terms of degree 2 count and
    above are smaller by decay^(2 count), and are left out.
    """

    kernel: Chebyshev
    count: int

    @cached_property
    def nodes(self) -> np.ndarray:
        return np.cos(np.pi * np.arange(self.count)[::-1] / (2 * self.count - 1)) ** 2

    @cached_property
    def at_nodes(self) -> np.ndarray:
        """(order, node, node): the differentiation matrices of the orders 0 to 4."""
        return np.array([self.design(self.nodes, order) for order in range(5)])

    @cached_property
    def at_zero(self) -> np.ndarray:
        """(order, 1, node): the same for the point 0."""
        return np.array([self.design(np.zeros(1), order) for order in range(5)])

    def design(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """(point, node): the map from the values at the nodes to a derivative at `x`.

        `order` is 0 to 5, or -1 for the integral from 0.
        """
        series = self._series[order]
        return np.asarray(chebyshev.chebvander(2 * x - 1, len(series) - 1) @ series)

    def std(self, x: np.ndarray) -> np.ndarray:
        """(point,): the posterior's standard deviation.

        Its leading term is kept: T_count - T_(count - 1), which vanishes at every node.
        """
        unseen = chebyshev.chebval(2 * x - 1, [0] * (self.count - 1) + [-1, 1])
        return np.asarray(self.kernel.decay**self.count * np.abs(unseen))

    @cached_property
    def _series(self) -> dict[int, np.ndarray]:
        """For each order of `design`, the Chebyshev coefficients, (degree, node)."""
        derivatives = {k: chebyshev.chebder(self._posterior, k, scl=2) for k in range(6)}
        return derivatives | {-1: chebyshev.chebint(self._posterior, lbnd=-1, scl=0.5)}

    @cached_property
    def _posterior(self) -> np.ndarray:
        """(degree, node): the map from the values to the posterior mean's coefficients."""
        # The prior variance of T_(2 count - 1 - j), over that of T_j.
        alias = self.kernel.decay ** (4.0 * (self.count - np.arange(self.count)) - 2)[:, None]
        own = np.linalg.inv(chebyshev.chebvander(2 * self.nodes - 1, self.count - 1)) / (1 + alias)
        return np.vstack([own, (alias * own)[::-1]])
