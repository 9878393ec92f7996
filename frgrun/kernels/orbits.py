"""Pairs and triples of nearby lattice sites, and their images under the lattice's symmetries."""

from collections.abc import Iterator
from itertools import combinations, permutations, product

import numpy as np

from frgrun.features import Lattice

Site = tuple[int, ...]
Term = tuple[tuple[Site, int], ...]
"""A product of functions of the field at distinct sites, as pairs (site, index of the function)."""


def shapes(lattice: Lattice, count: int, reach: float) -> list[tuple[float, tuple[Site, ...]]]:
    """One cluster of `count` sites of each kind, with its size, which is at most `reach`.

    The size is half the shortest round trip, so on a ring it is the span.
    """
    origin, length = (0,) * lattice.dim, lattice.n_sites

    def distance(a: Site, b: Site) -> float:
        steps = np.abs(np.subtract(a, b))
        return float(np.linalg.norm(np.minimum(steps, length - steps)))

    steps = sorted({step % length for step in range(-int(reach), int(reach) + 1)})
    near = [s for s in product(steps, repeat=lattice.dim) if 0 < distance(origin, s) <= reach]
    found = {}
    for others in combinations(near, count - 1):
        sites = (origin, *others)
        size = sum(distance(sites[k - 1], sites[k]) for k in range(count)) / 2
        if size <= reach + 1e-9:
            found[min(orbit(tuple((site, 1) for site in sites), lattice))] = size
    return sorted((size, tuple(site for site, _ in term)) for term, size in found.items())


def orbit(term: Term, lattice: Lattice) -> frozenset[Term]:
    """The images of `term` under the lattice's rotations and reflections.

    Images that differ only by a translation count as one.
    """
    images = set()
    for axes, signs in product(
        permutations(range(lattice.dim)), product((1, -1), repeat=lattice.dim)
    ):
        turned = tuple((tuple(s * site[a] for a, s in zip(axes, signs)), k) for site, k in term)
        images.add(min(_translations(turned, lattice.n_sites)))
    return frozenset(images)


def _translations(term: Term, length: int) -> Iterator[Term]:
    """The `term`, moved so that each of its sites in turn lies at the origin."""
    for root, _ in term:
        yield tuple(
            sorted((tuple((x - r) % length for x, r in zip(site, root)), k) for site, k in term)
        )
