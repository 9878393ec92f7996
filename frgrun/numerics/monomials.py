"""Many monomials in the same variables, with their derivatives, at one multiplication each."""

import numpy as np


class Monomials:
    """For `powers` of the shape (monomial, variable), which may repeat.

    It also holds every monomial that divides one of them. So each is a smaller one times a
    variable, and each derivative is a multiple of a smaller one. `places` says where those that
    were asked for are among all.
    """

    def __init__(self, powers: np.ndarray) -> None:
        # A monomial is the sorted tuple of its factors.
        rows = np.ascontiguousarray(powers, np.uint8)
        distinct, inverse = np.unique(rows.view(f"V{rows.shape[1]}").ravel(), return_inverse=True)
        variables = np.arange(rows.shape[1])
        asked = [tuple(variables.repeat(list(row)).tolist()) for row in distinct.tolist()]
        levels: list[set[tuple[int, ...]]] = [set() for _ in range(1 + max(map(len, asked)))]
        for factors in asked:
            levels[len(factors)].add(factors)
        for degree in range(len(levels) - 1, 0, -1):
            levels[degree - 1] |= {_without(m, i) for m in levels[degree] for i in m}
        ordered = [sorted(level) for level in levels]
        place = {m: k for k, m in enumerate(m for level in ordered for m in level)}
        self.count = len(place)
        self.places = np.array([place[factors] for factors in asked])[inverse]
        self._steps = [
            (place[level[0]], np.array([place[m[:-1]] for m in level]), [m[-1] for m in level])
            for level in ordered[1:]
        ]
        self._derivatives = np.array(
            [(place[m], i, m.count(i), place[_without(m, i)]) for m in place for i in set(m)]
        ).T

    def __call__(self, variables: np.ndarray) -> np.ndarray:
        """(monomial, ...), from `variables` of the shape (variable, ...)."""
        values = np.empty((self.count, *variables.shape[1:]), variables.dtype)
        values[0] = 1
        for first, smaller, factor in self._steps:
            np.multiply(values[smaller], variables[factor], out=values[first:][: len(smaller)])
        return values

    def derivatives(self, places: np.ndarray) -> tuple[np.ndarray, ...]:
        """Those of the monomials at `places` that do not vanish. For each: its monomial's index in
        `places`, the variable, and the number and the place of the monomial whose product it is."""
        owners = self._derivatives[0]
        first = owners.searchsorted(places)
        counts = owners.searchsorted(places, "right") - first
        index = np.arange(len(places)).repeat(counts)
        picked = np.arange(len(index)) + (first + counts - counts.cumsum())[index]
        return index, *self._derivatives[1:, picked]


def _without(factors: tuple[int, ...], variable: int) -> tuple[int, ...]:
    place = factors.index(variable)
    return factors[:place] + factors[place + 1 :]
