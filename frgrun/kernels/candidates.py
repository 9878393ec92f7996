"""The features that a cluster expansion may gain next: those that are near the ones it has."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from frgrun.kernels.base import Anchors
from frgrun.kernels.cluster import Cluster
from frgrun.kernels.site_functions import POWERS
from frgrun.kernels.symmetry import Feature, Orbits, Term, as_anchors

MOST_SITES = 4
"""In one term."""
HIGHEST_FUNCTION = 48
CONSTANT: Feature = ((((0, 0),), 1),)
_REACH, _DEGREE = 16.0, 24
"""The defaults of the kernel's keys, which here are only limits."""
_CONSTANT_STD, _SITE_STD_PER_DEGREE, _STD_PER_DEGREE = 1e3, 0.9, 0.7
"""The prior's standard deviation: of the constant, and the factors by which it falls with each
degree of a term on one site, and on several."""


@dataclass(frozen=True)
class Candidates:
    """Those within the limits of the `kernel` that the `orbits` allow."""

    kernel: Cluster
    orbits: Orbits

    def quadratic(self) -> list[Feature]:
        """The fewest that can give a rough solution."""
        return [CONSTANT, *self.features([((0, 1),), ((0, -2),), *self._pairs(2, [(1, 1)])])]

    def first(self) -> list[Feature]:
        """Enough for most rough solutions: low degrees on one site, and on two near ones."""
        singles = [((0, n),) for n in (*(-power for power in POWERS), 1, 2, 3, 4, 5, 6)]
        pairs = [
            *self._pairs(2, [(1, 1)]),
            *self._pairs(1, [(1, 2), (2, 1), (2, 2), (1, 3), (3, 1)]),
        ]
        return list(dict.fromkeys([CONSTANT, *self.features([*singles, *pairs])]))

    @cached_property
    def far_and_sharp(self) -> list[Feature]:
        """Those that are always tried, since no nearer feature need announce them."""
        pairs = [*self._pairs(_REACH, [(1, 1)]), *self._pairs(4, [(1, 2), (2, 1), (2, 2)])]
        return self.features([*(((0, n),) for n in range(1, 17)), *pairs])

    def near(self, feature: Feature) -> list[Feature]:
        """Those one or two changes of a degree away. A site beside the term has the degree 0."""
        if feature not in self._near:
            own = feature[0][0]
            once = list(self._changed(own)) if all(n > 0 for _, n in own) else []
            twice = (each for term in once if term for each in self._changed(term))
            self._near[feature] = self.features(dict.fromkeys([*once, *twice]))
        return self._near[feature]

    def features(self, terms: Iterable[Term]) -> list[Feature]:
        found = (self.orbits.feature(term) for term in terms if term and self._is_within(term))
        return list(dict.fromkeys(filter(None, found)))

    def span(self, term: Term) -> float:
        """The largest distance between two of its sites."""
        pairs = combinations((site for site, _ in term), 2)
        return max((self._lengths[self.orbits.offsets_from(a)[b]] for a, b in pairs), default=0.0)

    def _is_within(self, term: Term) -> bool:
        degree = self.kernel.degree or _DEGREE
        if len(term) == 1:
            return term[0][1] <= min(4 * degree, HIGHEST_FUNCTION)
        reach = _REACH if self.kernel.reach is None else self.kernel.reach
        is_small = len(term) <= MOST_SITES and sum(n for _, n in term) <= degree
        return is_small and self.span(term) <= reach + 1e-9

    def _changed(self, term: Term) -> Iterator[Term]:
        degrees = dict(term)
        for site in sorted({each for own in degrees for each in self._beside(own)}):
            for n in (degrees.get(site, 0) + 1, degrees.get(site, 0) - 1):
                if n >= 0:
                    yield tuple(sorted(each for each in (degrees | {site: n}).items() if each[1]))

    def _beside(self, site: int) -> list[int]:
        """It and its nearest neighbours: as a set, the sites from which it is one step away."""
        return [self.orbits.offsets_from(step)[site] for step in self._steps]

    def _pairs(self, distance: float, degrees: list[tuple[int, int]]) -> Iterator[Term]:
        for site, length in enumerate(self._lengths):
            if 0 < length <= distance:
                yield from (((0, a), (site, b)) for a, b in degrees)

    @cached_property
    def _lengths(self) -> list[float]:
        """Of each offset."""
        return list(self.orbits.lattice.wavenumbers)

    @cached_property
    def _steps(self) -> list[int]:
        return [site for site, length in enumerate(self._lengths) if length <= 1]

    @cached_property
    def _near(self) -> dict[Feature, list[Feature]]:
        return {}


def anchors_of(features: list[Feature]) -> Anchors:
    """With the prior's standard deviation of each feature."""
    return as_anchors(features) | {"spread": np.array([_spread(each[0][0]) for each in features])}


def _spread(term: Term) -> float:
    degree = sum(n for _, n in term)
    if len(term) > 1:
        return float(_STD_PER_DEGREE**degree)
    return float(_SITE_STD_PER_DEGREE**degree) if degree > 0 else 1.0 if degree else _CONSTANT_STD
