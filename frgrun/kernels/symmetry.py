"""The symmetries that a functional on a lattice can have beside translations, and the features that
respect them.

Each turns or reflects the lattice, and may flip the field's sign. The functional is even or odd
under it. A `Term` is a product of functions at distinct sites; the function with the index n has
the parity of n.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from frgrun.features import Lattice

Term = tuple[tuple[int, int], ...]
"""Pairs (site, index of the function), in the order of the sites."""
Feature = tuple[tuple[Term, int], ...]
"""Terms that a symmetry relates, each with its sign."""


class Symmetry(NamedTuple):
    """F[flip * phi(turned sites)] = parity * F[phi]."""

    turned: tuple[int, ...]
    flip: int
    parity: int

    def image(self, fields: np.ndarray) -> np.ndarray:
        return self.flip * fields[:, self.turned]


def possible_symmetries(lattice: Lattice) -> list[Symmetry]:
    """The first is the identity."""
    places = np.indices(lattice.shape).reshape(lattice.dim, -1)
    turns = (
        np.ravel_multi_index(np.c_[list(signs)] * places[list(axes)], lattice.shape, mode="wrap")
        for axes in permutations(range(lattice.dim))
        for signs in product((1, -1), repeat=lattice.dim)
    )
    distinct = dict.fromkeys(tuple(turn.tolist()) for turn in turns)
    every = [Symmetry(*each) for each in product(distinct, (1, -1), (1, -1))]
    return [every[0], *every[2:]]  # Only the functional 0 is odd under the identity.


def symmetry_names(symmetries: list[Symmetry], lattice: Lattice) -> list[str]:
    """In words, for a user. Those that follow from the simple ones are left out."""
    every = list(dict.fromkeys(each.turned for each in possible_symmetries(lattice)))
    turns = {each.turned for each in symmetries if each.flip == each.parity == 1}
    flips = [each for each in symmetries if each.turned == every[0] and each.flip < 0]
    names = ["even" if each.parity > 0 else "odd" for each in flips]
    if len(turns) > 1:
        names.append("all reflections" if len(turns) == len(every) else "some reflections")
    if len(symmetries) > len(turns) * (1 + len(flips)):
        names.append("a reflection with a change of sign")
    return ["translations", *names]


@dataclass(frozen=True)
class Orbits:
    """Sorts terms into the features of a functional with these `symmetries`."""

    lattice: Lattice
    symmetries: tuple[Symmetry, ...]

    def feature(self, term: Term) -> Feature:
        """That to which the term belongs. It is empty if the symmetries forbid the term."""
        if (term := self._at_origin(term)) not in self._known:
            is_odd = sum(n for _, n in term) % 2
            signs: dict[Term, int] = {}
            is_allowed = True
            for turned, flip, parity in self.symmetries:
                image = self._at_origin(tuple((turned[site], n) for site, n in term))
                sign = parity * (flip if is_odd else 1)
                is_allowed &= signs.setdefault(image, sign) == sign
            first = signs[min(signs)]
            found = tuple(sorted((image, first * sign) for image, sign in signs.items()))
            self._known.update(dict.fromkeys(signs, found if is_allowed else ()))
        return self._known[term]

    def _at_origin(self, term: Term) -> Term:
        """One choice among its translations."""
        rows = [self.offsets_from(root) for root, _ in term]
        return min(tuple(sorted([(row[site], n) for site, n in term])) for row in rows)

    def offsets_from(self, root: int) -> list[int]:
        if root not in self._offsets:
            sites = np.arange(self.lattice.n_modes)
            self._offsets[root] = self.lattice.between(np.array(root), sites).tolist()
        return self._offsets[root]

    @cached_property
    def _offsets(self) -> dict[int, list[int]]:
        return {}

    @cached_property
    def _known(self) -> dict[Term, Feature]:
        return {}


def as_anchors(features: list[Feature]) -> dict[str, np.ndarray]:
    """The tables `terms` and `signs` that `Products` takes."""
    listed = [(k, term, sign) for k, feature in enumerate(features) for term, sign in feature]
    width = max(len(term) for _, term, _ in listed)
    rows = []
    for k, term, _ in listed:
        sites, functions = zip(*term, *[(term[0][0], 0)] * (width - len(term)))
        rows.append([k, *sites, *functions])
    return {"terms": np.array(rows), "signs": np.array([float(sign) for *_, sign in listed])}
