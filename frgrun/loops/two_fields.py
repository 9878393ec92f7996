"""The loop of an O(N) x O(M) model in the local potential approximation.

    dU/dkappa = sum over modes of  dr/dkappa [ tr l(H) + (N - 1) l(U_1 / phi1)
                                                       + (M - 1) l(U_2 / phi2) ] / 2

H is the 2 x 2 Hessian of U, and l is the threshold function of `loops/scalar.py`. Here the masses
come as the propagators of the softest mode, 1 / (gap + mass squared), which have no pole.
"""

from typing import Any, NamedTuple

import numpy as np

from frgrun.loops.scalar import Modes, threshold
from frgrun.regulators import Regulator, value_and_rate

_SPLIT = 1e-6
"""Two eigenvalues are kept this part apart. That changes a trace by its square, and makes each of
them a smooth function."""


class PairPoint(NamedTuple):
    """U at some points, through the propagators there. Any entry may have a complex step."""

    phi: Any
    sources: Any
    """U_i + gap phi_i. Like `phi`, it has an entry for each field."""
    gap: float
    """The regulator's mass squared in these propagators."""
    radial: Any
    """The entries 11, 12 and 22 of 1 / (gap + H)."""
    goldstone: Any
    """1 / (gap + U_i / phi_i), for each field that is even."""
    least: float = 0.0
    """A propagator below this is an error of the grid, and is raised to it where it would harm."""

    @classmethod
    def of_mass(cls, phi: Any, gap: float, mass_squared: Any) -> "PairPoint":
        """Where all modes have this mass."""
        each = 1 / (gap + mass_squared) + 0 * phi[0] * phi[1]
        return cls(phi, [field / each for field in phi], gap, (each, 0 * each, each), (each, each))

    def eigenvalues(self) -> tuple[Any, Any]:
        """Of the radial propagator, the smaller one first."""
        first, mixed, second = self.radial
        mean = (first + second) / 2
        distance = np.sqrt(((first - second) / 2) ** 2 + mixed**2 + (_SPLIT * mean) ** 2)
        # As a quotient, a small eigenvalue keeps its digits beside a large one.
        larger = mean + distance
        return (first * second - mixed**2 - (_SPLIT * mean) ** 2) / larger, larger

    def raised(self, propagator: Any) -> Any:
        return np.where(propagator.real > self.least, propagator, self.least)

    def derivatives(self) -> tuple[Any, ...]:
        """U_1, U_2, U_11, U_12 and U_22."""
        first, mixed, second = self.radial
        shift = self.raised(smaller := self.eigenvalues()[0]) - smaller
        first, second = first + shift, second + shift
        determinant = first * second - mixed**2
        slopes = (source - self.gap * phi for phi, source in zip(self.phi, self.sources))
        curvatures = second / determinant - self.gap, -mixed / determinant
        return *slopes, *curvatures, first / determinant - self.gap


def pair_loop(
    modes: Modes,
    kappa: float,
    at: PairPoint,
    n_components: Any,
    temperature: float | None,
    as_trace: bool,
) -> Any:
    """It is quicker `as_trace`, which needs `is_trace` and the regulator's own gap in `at`."""
    kinetic, weights = modes.terms(kappa)
    counts = [1, 1, *(n - 1 for n in n_components)]
    if as_trace:
        parts = at.radial[0], at.radial[2], *at.goldstone
        return weights * sum(count * each for count, each in zip(counts, parts) if count)
    total, above_gap = 0.0, np.atleast_1d(kinetic - at.gap)
    for count, each in zip(counts, (*at.eigenvalues(), *at.goldstone)):
        if count:
            squared = above_gap + 1 / (raised := at.raised(each))[..., None]
            # Below the least propagator the loop follows the tangent of a square root, so that W
            # still diffuses there.
            share = (1 + each / raised) / 2
            total += count * share * (threshold(squared, temperature) @ np.atleast_1d(weights))
    return total


def is_trace(modes: Modes, temperature: float | None) -> bool:
    """Whether the loop is a multiple of the propagator's trace, as with Litim's regulator."""
    return temperature is None and not np.ndim(modes.terms(1.0)[0])


def zero_mode(regulator: Regulator) -> Modes:
    """The only mode that there is in zero dimensions."""

    def gap(kappa: float) -> tuple[float, float]:
        r, r_dot = value_and_rate(regulator, kappa, np.zeros(1))
        return float(r[0]), float(r_dot[0])

    return Modes(lambda kappa: (gap(kappa)[0], gap(kappa)[1] / 2), gap)
