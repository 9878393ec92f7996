"""From a list of terms to the flow of each term's function, for any N and d, in exact arithmetic.

A function is read off the n-point function, at a constant field, that has one leg for each of the
term's fields with derivatives. By the Wetterich equation that flows as a sum over chains of
vertices V and propagators G, one for each way to share the legs among the vertices:

    d Gamma^(n) / dt = 1/2 integral over q of dr/dt  tr( -G V G + G V G V G - ... )

The expansion is strict: a product of vertices keeps no more powers of momenta, the loop's included,
than the ansatz has derivatives. The propagator is kept whole. As a matrix it is G + H phi phi, and
so no flow has rho in a denominator.

`make flows` runs this module. It needs python-flint, which a run does not.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import combinations, combinations_with_replacement, product
from math import prod
from typing import Any, NamedTuple

import flint
import numpy as np

from frgrun.loops.expansion.table import Table
from frgrun.loops.expansion.terms import ANSATZE, Ansatz, Term

Polynomial = Any
Momentum = np.ndarray
"""Its multiples of the loop's momentum q, and of the independent external ones."""


class Part(NamedTuple):
    """A key in a `Matrix`, which is a sum of parts in O(N) space and in powers of momenta."""

    outer: tuple[str, ...] = ()
    """The vectors v and w of an outer product; or none, for the unit matrix."""
    external: int = 0
    """The power of the external momenta."""
    in_vertices: int = 0
    """The power of all momenta that come from vertices."""


Matrix = dict[Part, Polynomial]


class Field(NamedTuple):
    """One factor in a term: the background `phi`, or the leg that has taken its place."""

    vector: str
    subscripts: str = ""


def differentiated(scalars: list[tuple[Field, ...]], legs: list[str], k: int = 0) -> Iterator[Any]:
    """The functional derivative of f(rho) times the `scalars`, by the product rule.

    It yields each summand that survives at a constant field: the order `k` of its derivative of f,
    and its scalars.
    """
    gradients = sum(f.vector == "phi" and bool(f.subscripts) for pair in scalars for f in pair)
    if gradients > len(legs):
        return
    if not legs:
        yield k, scalars
        return
    leg, *later = legs
    yield from differentiated([*scalars, (Field("phi"), Field(leg))], later, k + 1)
    for i, pair in enumerate(scalars):
        for field, other in (pair, pair[::-1]):
            if field.vector == "phi":
                taken = (Field(leg, field.subscripts), other)
                yield from differentiated([*scalars[:i], taken, *scalars[i + 1 :]], later, k)


class Algebra:
    """The variables of all polynomials.

    `z_2` is the second derivative of z by rho. `G_k` and `H_k` are the propagator's Taylor
    coefficients in q^2. `k_i_j` is the scalar product of two momenta, of which 0 is the loop's.
    The j-th power of `angle` stands for 1 / (d (d + 2) ... (d + 2 j - 2)). `external` counts powers
    of the external momenta.
    """

    def __init__(self, ansatz: Ansatz) -> None:
        self.ansatz, self.size = ansatz, max(2, ansatz.order)
        self.momenta = list(combinations_with_replacement(range(self.size), 2))
        names = ["external", "phi", "N", "angle"]
        names += [f"k_{i}_{j}" for i, j in self.momenta]
        names += [f"{line}_{k}" for line in "GH" for k in range(ansatz.order + 1)]
        for term in ansatz.terms:
            names += [f"{term.function}_{k}" for k in range(self.size + 3 - term.n_gradients)]
        ring = flint.fmpq_mpoly_ctx.get(names)
        self.names, self.one = names, ring.constant(1)
        self._variables = dict(zip(names, ring.gens()))

    def __getitem__(self, name: str) -> Polynomial:
        return self._variables[name]

    def dot(self, a: Momentum, b: Momentum) -> Polynomial:
        return sum(
            int(a[i] * b[j] + a[j] * b[i] * (i != j))
            * self[f"k_{i}_{j}"]
            * self["external"] ** ((i > 0) + (j > 0))
            for i, j in self.momenta
        )

    def averaged(self, integrand: Polynomial) -> Polynomial:
        """Over the directions of q. Each step contracts two factors q.p, as in Wick's theorem."""
        found, step = 0 * self.one, 0
        while integrand:
            found += integrand.subs({f"k_0_{i}": 0 for i in range(1, self.size)})
            contracted = sum(
                self[f"k_{min(i, j)}_{max(i, j)}"]
                * integrand.derivative(f"k_0_{i}").derivative(f"k_0_{j}")
                for i, j in product(range(1, self.size), repeat=2)
            )
            step += 1
            integrand = contracted * self["k_0_0"] * self["angle"] / (2 * step)
        return found


class Correlator:
    """One tensor structure of an n-point function, to the given `power` of the external momenta.

    The first `n_paired` legs are joined in pairs by Kronecker deltas, and each other has a factor
    phi. With one component there is only one structure.
    """

    def __init__(self, algebra: Algebra, n_legs: int, n_paired: int, power: int) -> None:
        self.algebra, self._ansatz, self._power = algebra, algebra.ansatz, power
        self._legs = [f"leg{i}" for i in range(n_legs)]
        self._along_phi = self._legs[n_paired:]
        self._pairs = [set(self._legs[i : i + 2]) for i in range(0, n_paired, 2)]
        self._q, *external = np.eye(algebra.size, dtype=int)[:n_legs]
        self._momenta = dict(zip(self._legs, [*external, -sum(external, 0 * self._q)]))
        self.tree = self._vertex(self._momenta)[Part((), power, power)]
        self.loop = self._loop()

    def _scalar(self, v: str, w: str) -> Polynomial:
        """The product of two O(N) vectors. These values pick out the structure."""
        count = [v, w].count("phi")
        belongs = [{v, w} in self._pairs, v in self._along_phi or w in self._along_phi, True][count]
        return self.algebra["phi"] ** count * int(belongs or self._ansatz.one_component)

    def _vertex(self, momenta: dict[str, Momentum]) -> Matrix:
        """With these legs. Those of the loop, `left` and `right`, are the matrix's indices."""
        algebra, found = self.algebra, defaultdict[Part, Polynomial](int)
        dot = cache(lambda a, b: algebra.dot(momenta[a], momenta[b]))
        for term in self._ansatz.terms:
            start = [tuple(Field("phi", each) for each in scalar) for scalar in term.scalars]
            weight = flint.fmpq(*term.weight.as_integer_ratio())
            for k, scalars in differentiated(start, list(momenta)):
                outer, factor = self._contracted([(a.vector, b.vector) for a, b in scalars])
                if not factor:
                    continue
                owners = defaultdict(list)
                for field in (field for pair in scalars for field in pair):
                    for subscript in field.subscripts:
                        owners[subscript].append(field.vector)
                for a, b in owners.values():  # A derivative is i times a momentum.
                    factor *= -dot(a, b)
                part = Part(outer, in_vertices=term.n_derivatives)
                found[part] += weight * factor * algebra[f"{term.function}_{k}"]
        return self._expanded(found)

    def _contracted(self, pairs: list[tuple[str, str]]) -> tuple[tuple[str, ...], Polynomial]:
        """A product of scalars, as an outer product and its factor."""
        ends = {"left", "right"}
        partner = {a: b for pair in pairs for a, b in (pair, pair[::-1]) if a in ends}
        closed = [self._scalar(*pair) for pair in pairs if not ends & set(pair)]
        is_unit = partner.get("left", "right") == "right"
        outer = () if is_unit else (partner["left"], partner["right"])
        return outer, prod(closed, start=self.algebra.one)

    def _propagator(self, momentum: Momentum) -> Matrix:
        """As a Taylor series around the loop's momentum."""
        algebra = self.algebra
        shift = algebra.dot(momentum, momentum) - algebra["k_0_0"]
        parts = {"G": Part()} | ({} if self._ansatz.one_component else {"H": Part(("phi", "phi"))})
        return self._expanded({
            part: sum(algebra[f"{line}_{k}"] * shift**k for k in range(self._power + 1))
            for line, part in parts.items()
        })  # fmt: skip

    def _expanded(self, matrix: Matrix) -> Matrix:
        """Split by the power of the external momenta, as far as that is needed."""
        found = {}
        for part, rest in matrix.items():
            for power in range(self._power + 1):
                rest, found[part._replace(external=power)] = divmod(rest, self.algebra["external"])
        return {part: value for part, value in found.items() if value}

    def _times(self, first: Matrix, second: Matrix) -> Matrix:
        found: Matrix = defaultdict(int)
        for (a, x), (b, y) in product(first.items(), second.items()):
            part = Part(a.outer or b.outer, a.external + b.external, a.in_vertices + b.in_vertices)
            if part.external > self._power or part.in_vertices > self._ansatz.order:
                continue
            if a.outer and b.outer:
                part = part._replace(outer=(a.outer[0], b.outer[1]))
                y = y * self._scalar(a.outer[1], b.outer[0])
            if y:
                found[part] += x * y
        return found

    def _loop(self) -> Polynomial:
        """The integrand's factor of dr/dt, averaged over directions."""

        def carried(legs: tuple[str, ...]) -> Momentum:
            return self._q + sum(self._momenta[leg] for leg in legs)

        @cache
        def chains(legs: tuple[str, ...]) -> Matrix:
            """The sum of all that have these legs."""
            found: Matrix = defaultdict(int) if legs else {Part(): self.algebra.one}
            for last in (c for n in range(len(legs)) for c in combinations(legs, n + 1)):
                before = tuple(leg for leg in legs if leg not in last)
                ends = {"left": carried(before), "right": -carried(legs)}
                vertex = self._vertex({leg: self._momenta[leg] for leg in last} | ends)
                for part, value in self._times(chains(before), vertex).items():
                    found[part] -= value
            return self._times(found, self._propagator(carried(legs)))

        n = 1 if self._ansatz.one_component else self.algebra["N"]
        trace = sum(
            value * (self._scalar(*part.outer) if part.outer else n)
            for part, value in chains(tuple(self._legs)).items()
            if part.external == self._power
        )
        return self.algebra.averaged(trace) / 2

    def inverse_propagator(self) -> list[Polynomial]:
        """A and B, of A + B phi phi."""
        parts = self._vertex({"left": self._q, "right": -self._q}).items()
        return [sum(x for part, x in parts if len(part.outer) == n) for n in (0, 2)]

    def flow(self, variable: str) -> Polynomial:
        """Of one variable in the `tree`, which must equal the `loop` for all external momenta.

        Every other variable in the tree is an unknown too. Each product of momenta gives an
        equation. If there are more equations than unknowns, they are solved by least squares.
        """
        algebra, names = self.algebra, self.algebra.names
        external = [names.index(f"k_{i}_{j}") for i, j in algebra.momenta if i]
        first_function, own = names.index("u_0"), names.index(variable)
        columns: dict[Any, dict[Any, Any]] = defaultdict(dict)
        for powers, number in self.tree.terms():
            unknown = powers.index(1, first_function), powers[names.index("phi")]
            columns[unknown][tuple(powers[i] for i in external)] = number
        unknowns = sorted(columns, key=lambda unknown: unknown[0] != own)
        products = sorted({row for column in columns.values() for row in column})
        system = flint.fmpq_mat([[columns[u].get(row, 0) for row in products] for u in unknowns])
        # The combination of columns whose product with the first is 1, and with the others 0.
        reduced, rank = flint.fmpq_mat(
            [[*row, int(i == 0)] for i, row in enumerate((system * system.transpose()).tolist())]
        ).rref()
        pivots: list[list[Any]] = reduced.tolist()[:rank]
        if not any(pivots[-1][:-1]):
            raise ValueError(f"The term of {variable} is a total derivative plus other terms.")
        shares = [(columns[unknowns[row.index(1)]], row[-1]) for row in pivots]
        found = sum(
            sum(share * column.get(row, 0) for column, share in shares)
            * (self.loop // prod(algebra[names[i]] ** n for i, n in zip(external, row)))
            for row in products
        )
        return found / algebra["phi"] ** unknowns[0][1]


def derive(ansatz: Ansatz) -> Table:
    """The flows of du/drho, from the one-point function, and of the other terms' functions."""
    algebra, correlator = Algebra(ansatz), cache(Correlator)

    def flow(term: Term) -> Polynomial:
        n_paired = 2 * sum(all(scalar) for scalar in term.scalars)
        found = correlator(algebra, max(term.n_gradients, 1), n_paired, term.n_derivatives)
        return found.flow(f"{term.function}_{0 if term.scalars else 1}")

    inverse = correlator(algebra, 1, 0, 0).inverse_propagator()
    polynomials = [*map(flow, ansatz.terms), *inverse]
    return Table.of(algebra.names, [dict(each.terms()) for each in polynomials])


if __name__ == "__main__":
    for name, each in ANSATZE.items():
        (table := derive(each)).save(name)
        print(f"{name}: {len(table.coefficients)} monomials")
