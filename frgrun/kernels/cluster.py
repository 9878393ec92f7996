"""A cluster expansion of a lattice functional: terms on single sites, pairs and triples.

The effective action is nearly local, so terms on few and nearby sites describe it well.
"""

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
from frgrun.kernels.site_functions import UNBOUNDED
from frgrun.parameters import Positive

_REACH = {1: 8.0, 2: 5.0}
"""The default distance of the widest pair, by the lattice's dimension."""
_DEGREE = {1: 16, 2: 14}
"""The default total degree of a pair of nearest neighbours, by the lattice's dimension."""
_DEGREE_POWER = {1: 0.5, 2: 0.75}
"""A cluster's degree is divided by this power of its size, by the lattice's dimension."""
_LEAST_DEGREE = 4
"""The degree does not fall below this, however large the cluster."""
_TRIPLE_REACH = 0.63
"""The largest triple, as a part of the reach. In two dimensions their number grows as size^4."""
_SITE_DEGREE_FACTOR = 4
"""A single site must follow every ripple of V, so its degree is this multiple of a bond's."""
_SITE_STD_PER_DEGREE = 0.9
"""The factor by which a single site's prior standard deviation falls with each degree."""
_STD_PER_DEGREE = 0.75
"""The same factor for pairs and triples."""
_STD_PER_SIZE = 0.4
"""The factor by which their standard deviation falls with each unit of the cluster's size."""
_CONSTANT_STD = 1e3
"""The standard deviation of the constant term. Gamma's constant grows large along the flow."""
_LENGTH = 0.95
"""The default `length`, as a part of half the range of the fields."""


@dataclass(frozen=True, kw_only=True)
class Cluster(Prior):
    """A sum over all clusters of sites, each with a GP on the field's values at its sites.

    That GP is a series of products of Chebyshev polynomials T_k(u / sqrt(1 + u^2)), one for each
    site, where u is the field over `length`. Pairs lie up to `reach` apart, and a pair of nearest
    neighbours has terms up to the total `degree`. The sum has the lattice's symmetries, and is even
    if the theory is.
    """

    reach: Annotated[float, Field(ge=0, le=16)] | None = None
    degree: Annotated[int, Field(ge=2, le=24)] | None = None
    length: Positive | None = None

    serves_line: ClassVar[bool] = False
    serves_modes: ClassVar[bool] = False
    is_on_sites: ClassVar[bool] = True

    def anchor(self, fields: np.ndarray, lattice: Lattice, even: bool) -> Anchors:
        """The arrays that `Products` needs, for the collocation `fields`, (field, site).

        They are stored with the run, so no change of a default can alter an old run.
        """
        low, high = np.quantile(fields, [0.01, 0.99])
        centre = 0.0 if even else (low + high) / 2
        unit = self.length or _LENGTH * max(high - centre, centre - low) or 1.0
        terms, spread = self.expansion(lattice, even)
        scales = {"centre": np.array(centre), "unit": np.array(unit)}
        return scales | {"terms": terms, "spread": spread}

    def expansion(self, lattice: Lattice, even: bool) -> tuple[np.ndarray, np.ndarray]:
        """The table of terms that `Products` describes, and each feature's standard deviation."""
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
            # A term with fewer than three sites is padded with factors T_0 = 1.
            sites, functions = zip(*term, *[(term[0][0], 0)] * (3 - len(term)))
            flat = np.ravel_multi_index(tuple(zip(*sites)), lattice.shape)
            rows.append([feature, *flat, *functions])
    return np.array(rows), np.array(spreads)


def _features(
    lattice: Lattice, even: bool, reach: float, degree: int
) -> Iterator[tuple[float, frozenset[orbits.Term]]]:
    """For each feature, its prior standard deviation and the equivalent terms that it sums."""
    singles = {k: 1.0 for k, odd in UNBOUNDED.items() if not (even and odd)} | {0: _CONSTANT_STD}
    site_degrees = range(1 + even, _SITE_DEGREE_FACTOR * degree + 1, 1 + even)
    singles |= {k: _SITE_STD_PER_DEGREE**k for k in site_degrees}
    for k, spread in singles.items():
        yield spread, frozenset({(((0,) * lattice.dim, k),)})
    for count, largest in ((2, reach), (3, _TRIPLE_REACH * reach)):
        for size, sites in orbits.shapes(lattice, count, largest):
            reduced = round(degree / size ** _DEGREE_POWER[lattice.dim])
            highest = max(min(_LEAST_DEGREE, degree), reduced)
            found = {
                orbits.orbit(tuple(zip(sites, degrees)), lattice): sum(degrees)
                for degrees in product(range(1, highest), repeat=count)
                if sum(degrees) <= highest and not (even and sum(degrees) % 2)
            }
            for terms, total in found.items():
                yield _STD_PER_SIZE**size * _STD_PER_DEGREE**total, terms
