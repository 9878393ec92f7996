"""The terms of the effective action, order by order in the number of derivatives.

Gamma is the integral of a sum of terms. Each is a function of rho = phi^2 / 2, times a weight,
times a product of scalars. In a scalar the dot joins the O(N) components of two fields, and
subscripts are derivatives, summed in pairs. So `phi_m.phi_m` is (grad phi)^2, and `phi.phi_m` is a
derivative of rho. No combination of the terms in one list may be a total derivative.
"""

from fractions import Fraction
from typing import NamedTuple


class Term(NamedTuple):
    function: str
    weight: Fraction
    product: str

    @property
    def scalars(self) -> list[tuple[str, ...]]:
        """For each scalar, the subscripts of its two fields."""
        return [
            tuple(field.partition("_")[2] for field in scalar.split("."))
            for scalar in self.product.split()
        ]

    @property
    def n_derivatives(self) -> int:
        return sum(len(subscripts) for scalar in self.scalars for subscripts in scalar)

    @property
    def n_gradients(self) -> int:
        """The number of its fields that have derivatives."""
        return sum(bool(subscripts) for scalar in self.scalars for subscripts in scalar)


class Ansatz(NamedTuple):
    """The potential is the first of the `terms`."""

    terms: tuple[Term, ...]
    one_component: bool = False

    @property
    def order(self) -> int:
        return max(term.n_derivatives for term in self.terms)


_HALF, _QUARTER, _EIGHTH = Fraction(1, 2), Fraction(1, 4), Fraction(1, 8)
_SECOND_ORDER = (
    Term("u", Fraction(1), ""),
    Term("z", _HALF, "phi_m.phi_m"),
    Term("y", _QUARTER, "phi.phi_m phi.phi_m"),
)
_FOURTH_ORDER = (
    Term("w1", _HALF, "phi_mn.phi_mn"),
    Term("w2", _HALF, "phi.phi_mn phi.phi_mn"),
    Term("w3", Fraction(1), "phi.phi_m phi_n.phi_mn"),
    Term("w4", _HALF, "phi_m.phi_n phi.phi_mn"),
    Term("w5", _HALF, "phi.phi_m phi.phi_n phi.phi_mn"),
    Term("w6", _EIGHTH, "phi_m.phi_m phi_n.phi_n"),
    Term("w7", _EIGHTH, "phi_m.phi_n phi_m.phi_n"),
    Term("w8", _HALF, "phi_m.phi_n phi.phi_m phi.phi_n"),
    Term("w9", _QUARTER, "phi_m.phi_m phi.phi_n phi.phi_n"),
    Term("w10", _EIGHTH, "phi.phi_m phi.phi_m phi.phi_n phi.phi_n"),
)
_FOURTH_ORDER_OF_ONE = (
    Term("wa", _HALF, "phi_mn.phi_mn"),
    Term("wb", _HALF, "phi.phi_mm phi_n.phi_n"),
    Term("wc", _HALF, "phi_m.phi_m phi_n.phi_n"),
)

ANSATZE = {
    "de2": Ansatz(_SECOND_ORDER),
    "de4": Ansatz(_SECOND_ORDER + _FOURTH_ORDER),
    "de2_one_component": Ansatz(_SECOND_ORDER[:2], one_component=True),
    "de4_one_component": Ansatz(_SECOND_ORDER[:2] + _FOURTH_ORDER_OF_ONE, one_component=True),
}
"""With one component, terms that differ only in where their dots stand are the same."""
