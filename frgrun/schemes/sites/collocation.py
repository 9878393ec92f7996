"""A flow equation on lattice fields, evaluated site by site in NumPy.

The rate depends on the weights only through a `Jet` of the functional's derivatives, which is
linear in them. So the Jacobian is the chain rule through the jet, and needs no automatic
differentiation.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from frgrun.equations.base.on_sites import Jet, SiteRate
from frgrun.numerics import cores
from frgrun.schemes.functional.expansion import Expansion
from frgrun.solvers.collocation import Collocation

Rate = TypeVar("Rate", bound=SiteRate)

_SITES_AT_ONCE = 2**12
"""The number of sites, over all fields, that are evaluated at once. This bounds the memory."""


class SiteBasis(Protocol):
    """The derivatives of basis functions that each depend on a few nearby sites."""

    @property
    def partners(self) -> np.ndarray:
        """(offset, site): the site at each displacement from each site. The first is the site."""

    @property
    def columns(self) -> list[np.ndarray]:
        """For each offset: the indices of the weights on which the Hessian's entries depend."""

    def design(self, fields: np.ndarray) -> np.ndarray:
        """(field, weight): the values."""

    def at_sites(
        self, fields: np.ndarray, orders: Sequence[int], precision: type
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each order, 1 or 2: the indices of some weights; and (weight, field, site), their
        factors in that derivative by the field at one site."""

    def entries(self, fields: np.ndarray) -> list[np.ndarray]:
        """For each offset, (column, field, site): the factor of each such weight in the entries."""

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, site)."""


class Part(NamedTuple):
    """One part of an array of a jet, as a sum over some weights."""

    columns: np.ndarray
    """The indices of those weights."""
    factors: np.ndarray
    """(column, field, site)."""
    constant: float = 0.0

    def times(self, weights: np.ndarray) -> np.ndarray:
        """(field, site). The product has the factors' precision, whatever the weights' size."""
        own, kind = weights[self.columns], self.factors.dtype
        size = 1.0 if kind == own.dtype else np.abs(own).max(initial=0.0) or 1.0
        found = np.tensordot((own / size).astype(kind), self.factors, 1)
        return self.constant + size * found.astype(own.dtype)

    def slopes(self, by_part: np.ndarray) -> np.ndarray:
        """(field, column): the slopes by the weights, given those by this part, (field, site)."""
        return np.asarray(np.einsum("cfx,fx->fc", self.factors, by_part.astype(self.factors.dtype)))


Parts = dict[str, list[Part]]
"""By the names of a jet."""


class Block(NamedTuple, Generic[Rate]):
    """Some of the fields."""

    parts: Parts
    rate: Rate

    def jet(self, weights: np.ndarray) -> Jet:
        return {k: np.array([part.times(weights) for part in v]) for k, v in self.parts.items()}


class SiteCollocation(Collocation, Generic[Rate]):
    """The fields are split into blocks, which the cores share. The blocks do not depend on the
    number of cores, so neither do the results."""

    def __init__(self, surrogate: Expansion, fields: np.ndarray) -> None:
        self._surrogate, self._fields, self.design = surrogate, fields, surrogate.design_of(fields)

    @abstractmethod
    def _make_blocks(self) -> list[Block[Rate]]: ...

    @cached_property
    def blocks(self) -> list[Block[Rate]]:
        return self._make_blocks()

    def remainder(self, state: np.ndarray) -> np.ndarray:
        return self.design @ self._surrogate.weights(state)

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self.rates_at(kappa, self._surrogate.weights(state))

    def rates_at(self, kappa: float, weights: np.ndarray) -> np.ndarray:
        return self._by_block(weights, lambda block, jet: block.rate.rates(kappa, jet))

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        def by_weight(block: Block[Rate], jet: Jet) -> np.ndarray:
            slopes = block.rate.slopes(kappa, jet)
            found = np.zeros((next(iter(jet.values())).shape[1], self.design.shape[1]))
            for name, parts in block.parts.items():
                for part, slope in zip(parts, np.ascontiguousarray(slopes[name])):
                    found[:, part.columns] += part.slopes(slope)
            return found

        by_weights = self._by_block(self._surrogate.weights(state), by_weight)
        return by_weights @ self._surrogate.conditioning.readout

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        weights = self._surrogate.weights(state)
        return self._by_block(weights, lambda b, jet: b.rate.smallest_eigenvalues(kappa, jet))

    def _by_block(
        self, weights: np.ndarray, function: Callable[[Block[Rate], Jet], np.ndarray]
    ) -> np.ndarray:
        """Its results for all blocks at these weights, joined along the fields."""
        return np.concatenate(cores.each(lambda b: function(b, b.jet(weights)), self.blocks))


def split(fields: np.ndarray, most: int) -> list[np.ndarray]:
    """Into blocks of at `most` so many fields. Several blocks come in an even number, so that two
    cores get equal shares."""
    count = -(-len(fields) // most)
    return np.array_split(fields, min(len(fields), count + count % 2 * (count > 1)))


def pieces(fields: np.ndarray) -> list[np.ndarray]:
    """Few enough fields at a time that their basis functions take little memory."""
    return np.array_split(fields, min(len(fields), 1 + fields.size // _SITES_AT_ONCE))


def in_pieces(function: Callable[[np.ndarray], np.ndarray], fields: np.ndarray) -> np.ndarray:
    """`function(fields)`, evaluated in `pieces` and on several cores."""
    return np.concatenate(cores.each(function, pieces(fields)))
