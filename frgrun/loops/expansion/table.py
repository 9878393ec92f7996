"""Derived polynomials, as a table with one line for each monomial, and its file."""

from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

_FOLDER = Path(__file__).with_name("tables")


class Table(NamedTuple):
    """The polynomials are the flows of an ansatz's functions, in the order of its terms. Two more
    follow: A and B in the inverse propagator A + B phi phi. `derive.Algebra` explains the
    variables."""

    variables: np.ndarray
    """Their names."""
    polynomial: np.ndarray
    """(monomial,): the one that it belongs to."""
    coefficients: np.ndarray
    """(monomial,)."""
    powers: np.ndarray
    """(variable, monomial)."""

    @classmethod
    def of(cls, variables: list[str], polynomials: list[dict[Any, Any]]) -> Self:
        """Each polynomial maps the powers in a monomial to its coefficient."""
        owners = np.repeat(np.arange(len(polynomials), dtype=np.uint8), list(map(len, polynomials)))
        numbers = [float(number) for each in polynomials for number in each.values()]
        powers = np.array([list(map(int, key)) for each in polynomials for key in each], np.uint8).T
        used = powers.any(axis=1)
        return cls(np.array(variables)[used], owners, np.array(numbers), powers[used])

    @classmethod
    def load(cls, name: str) -> Self:
        with np.load(_FOLDER / f"{name}.npz") as file:
            return cls(**file)

    def save(self, name: str) -> None:
        np.savez_compressed(_FOLDER / f"{name}.npz", **self._asdict())

    def powers_of(self, names: list[str]) -> np.ndarray:
        """(monomial, name); 0 for a variable that the table lacks."""
        rows = dict(zip(self.variables, self.powers))
        found = np.array([rows.get(name, 0 * self.polynomial) for name in names], np.uint8)
        return found.reshape(len(names), len(self.polynomial)).T
