"""The prior of an analytic function on an interval."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from numpy.polynomial import chebyshev
from pydantic import Field

from frgrun.kernels.base import Prior


@dataclass(frozen=True, kw_only=True)
class Chebyshev(Prior):
    """k = sum over j of decay^(2 j) T_j(x) T_j(y), on the interval from -1 to 1."""

    decay: Annotated[float, Field(gt=0, le=0.5)] = 0.1

    serves_line: ClassVar[bool] = False
    serves_modes: ClassVar[bool] = False


@dataclass(frozen=True)
class Series:
    """The posterior on [0, 1], given the values at `count` Radau nodes, which hold 1 but not 0.

    There T_(2 count - 1 - j) equals T_j, so the two share one coefficient by their variances, and
    no Gram matrix costs digits. The terms above are smaller by decay^(2 count).
    """

    kernel: Chebyshev
    count: int

    @cached_property
    def nodes(self) -> np.ndarray:
        return np.cos(np.pi * np.arange(self.count)[::-1] / (2 * self.count - 1)) ** 2

    @cached_property
    def at_nodes(self) -> np.ndarray:
        """(order, node, node): for the value and two derivatives."""
        return np.array([self.design(self.nodes, order) for order in range(3)])

    def design(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """(point, node): the derivative of an order up to 2; for -1 the integral from 0."""
        series = self._series[order]
        return np.asarray(chebyshev.chebvander(2 * x - 1, len(series) - 1) @ series)

    def std(self, x: np.ndarray) -> np.ndarray:
        """Nearly all of it is that of T_count - T_(count - 1), which the nodes do not see."""
        unseen = chebyshev.chebval(2 * x - 1, [0] * (self.count - 1) + [-1, 1])
        return np.asarray(self.kernel.decay**self.count * np.abs(unseen))

    @cached_property
    def _series(self) -> dict[int, np.ndarray]:
        """order -> (degree, node)."""
        derivatives = {k: chebyshev.chebder(self._posterior, k, scl=2) for k in range(3)}
        return derivatives | {-1: chebyshev.chebint(self._posterior, lbnd=-1, scl=0.5)}

    @cached_property
    def _posterior(self) -> np.ndarray:
        alias = self.kernel.decay ** (4.0 * (self.count - np.arange(self.count)) - 2)[:, None]
        own = np.linalg.inv(chebyshev.chebvander(2 * self.nodes - 1, self.count - 1)) / (1 + alias)
        return np.vstack([own, (alias * own)[::-1]])
