"""A prior on single sites, pairs and triples of a lattice."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from frgrun.features import Lattice
from frgrun.kernels import orbits
from frgrun.kernels.base import Anchors, Prior
from frgrun.kernels.products import EXTRA
from frgrun.parameters import Positive

_REACH, _DEGREE, _FALL = {1: 8.0, 2: 5.0}, {1: 16, 2: 14}, {1: 0.5, 2: 0.75}
"""By dimension. A cluster's degree falls with this power of its size."""
_TRIPLES = 0.63
"""Their part of the reach. In two dimensions their number grows as its fourth power."""
_LEAST = 4
"""The degree of the largest clusters."""
_SINGLE, _SINGLE_FALL = 4, 0.9
"""A single site must follow every ripple of V. So it has this multiple of a bond's degree, and a
standard deviation that falls only by this factor."""
_BY_SIZE, _BY_DEGREE, _CONSTANT = 0.4, 0.75, 1e3
"""A feature's standard deviation falls by these factors. Gamma's constant grows large."""
_LENGTH = 0.95
"""The default, as a part of half the range of the fields."""


@dataclass(frozen=True, kw_only=True)
class Cluster(Prior):
    """A sum over all clusters, each with a GP on the fields at its sites.

    That GP is a series of products of Chebyshev polynomials in u / sqrt(1 + u^2), where u is the
    field over `length`. Pairs lie up to `reach` apart, and a bond has terms up to the total
    `degree`. The sum has the lattice's symmetries, and is even if the theory is.
    """

    reach: Annotated[float, Field(ge=0, le=16)] | None = None
    degree: Annotated[int, Field(ge=2, le=24)] | None = None
    length: Positive | None = None

    serves_line: ClassVar[bool] = False
    serves_modes: ClassVar[bool] = False

    def anchor(self, fields: np.ndarray, lattice: Lattice, even: bool) -> Anchors:
        """What `Products` needs. It is stored, so no change of a default can alter an old run."""
        low, high = np.quantile(fields, [0.01, 0.99])
        centre = 0.0 if even else (low + high) / 2
        unit = self.length or _LENGTH * max(high - centre, centre - low) or 1.0
        terms, spread = self.expansion(lattice, even)
        scales = {"centre": np.array(centre), "unit": np.array(unit)}
        return scales | {"terms": terms, "spread": spread}

    def expansion(self, lattice: Lattice, even: bool) -> tuple[np.ndarray, np.ndarray]:
        """The table of terms, and each feature's standard deviation."""
        reach = _REACH[lattice.dim] if self.reach is None else self.reach
        return _expansion(lattice, even, reach, self.degree or _DEGREE[lattice.dim])


@cache
def _expansion(
    lattice: Lattice, even: bool, reach: float, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    rows, spreads = [], []
    for feature, (spread, terms) in enumerate(_features(lattice, even, reach, degree)):
        spreads.append(spread)
        for term in sorted(terms):
            sites, functions = zip(*term, *[(term[0][0], 0)] * (3 - len(term)))
            flat = np.ravel_multi_index(tuple(zip(*sites)), lattice.shape)
            rows.append([feature, *flat, *functions])
    return np.array(rows), np.array(spreads)


def _features(
    lattice: Lattice, even: bool, reach: float, degree: int
) -> Iterator[tuple[float, frozenset[orbits.Term]]]:
    singles = {k: 1.0 for k, odd in EXTRA.items() if not (even and odd)} | {0: _CONSTANT}
    singles |= {k: _SINGLE_FALL**k for k in range(1 + even, _SINGLE * degree + 1, 1 + even)}
    for k, spread in singles.items():
        yield spread, frozenset({(((0,) * lattice.dim, k),)})
    for count, largest in ((2, reach), (3, _TRIPLES * reach)):
        for size, sites in orbits.shapes(lattice, count, largest):
            highest = max(min(_LEAST, degree), round(degree / size ** _FALL[lattice.dim]))
            found = {
                orbits.orbit(tuple(zip(sites, degrees)), lattice): sum(degrees)
                for degrees in product(range(1, highest), repeat=count)
                if sum(degrees) <= highest and not (even and sum(degrees) % 2)
            }
            for terms, total in found.items():
                yield _BY_SIZE**size * _BY_DEGREE**total, terms
