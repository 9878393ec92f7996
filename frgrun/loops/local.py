"""What a rate is given, and what it gives back."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np


class Rates(NamedTuple):
    """d/dkappa in two parts: the one that varies with the field, and a constant that adds to U's.

    A large constant that is kept apart cannot drown the rest in round-off.
    """

    varying: np.ndarray
    """Shaped as `Local.curvature`; for several functions, with one more axis for them."""
    constant: Any = 0.0
    others: Mapping[str, Any] = {}
    """The rates of a model's couplings and named functions."""


class Energies(NamedTuple):
    """E^2 = q^2 + r + M, with M = U'' for the radial mode and U' / phi for the Goldstone modes.

    The first axis is for these kinds of mode. If there are several momenta, the last is for them.
    """

    squared: np.ndarray
    reference: Any = None
    """E^2 at some typical M, if the scheme has one."""
    below_reference: Any = None
    """The reference less `squared`, computed without subtracting them."""


def beside_momenta(values: Any, kinetic: Any) -> Any:
    """An array gains a last axis if the `kinetic` terms are those of several momenta."""
    has_momenta = isinstance(kinetic, np.ndarray) and isinstance(values, np.ndarray)
    return values[..., None] if has_momenta else values


class Local:
    """The flowing functions, U first, near some values `phi` of the field.

    `derivatives` is (order, ..., point, function), for the given `orders`. The arrays may be
    complex, since Jacobians come from a complex step: branch on real parts only, and use no `abs`.

    `others` are the further entries of a `Point`, for a model with couplings or named functions.
    """

    def __init__(
        self,
        phi: np.ndarray,
        orders: tuple[int, ...],
        derivatives: np.ndarray,
        others: dict[str, Any] | None = None,
    ) -> None:
        self.phi, self.orders, self.derivatives, self.others = phi, orders, derivatives, others

    @property
    def slope(self) -> np.ndarray:
        """U'."""
        return self.derivatives[self.orders.index(1), ..., 0]

    @property
    def curvature(self) -> np.ndarray:
        """U''."""
        return self.derivatives[self.orders.index(2), ..., 0]

    def part(self, points: slice) -> "Local":
        """At some of its points, which lie along its only axis."""
        others = {k: v[points] if np.ndim(v) else v for k, v in (self.others or {}).items()}
        derivatives = np.array([self.slope, self.curvature])[:, points, None]
        return Local(self.phi[points], (1, 2), derivatives, others)

    def masses(self, goldstones: bool) -> np.ndarray:
        """(kind of mode, ...): U'', and if asked for U' / phi, which is U'' at phi = 0."""
        radial = self.curvature
        if not goldstones:
            return radial[None]
        across = np.divide(self.slope, self.phi, out=radial.copy(), where=self.phi != 0)
        return np.stack([radial, across])

    def energies(self, kinetic: Any, goldstones: bool, z: Any = 1.0) -> Energies:
        """For the `kinetic` terms q^2 + r, which are one number or an array, times `z`. All are NaN
        past a pole."""
        masses = self.masses(goldstones)
        squared = beside_momenta(masses, kinetic) + beside_momenta(z, kinetic) * kinetic
        is_positive = squared.flat[squared.argmin()].real > 0  # `min` is slower.
        return Energies(squared if is_positive else np.nan * squared)
