"""The loop of fermions whose mass depends on the field, at a temperature and a density.

    dU/dkappa = - states * sum over modes of  dr/dkappa [1 - n(E - mu) - n(E + mu)] / 2E

Here E^2 = q^2 + r + mass^2, n is the occupation of a state, and the antiparticles are not counted
among the states.
"""

from typing import Any, Protocol

import numpy as np

from frgrun.loops.local import beside_momenta
from frgrun.loops.scalar import Modes, warmth


class Statistics(Protocol):
    """How the states of a fermion are occupied at a temperature above 0."""

    def empty(self, energy: np.ndarray, mu: Any, heat: Any, kinetic: Any) -> tuple[Any, Any]:
        """1 - n(E - mu) - n(E + mu) at the temperature `heat`, and its derivative by E. `kinetic`
        tells whether there is an axis of momenta."""

    def logarithm(self, gain: np.ndarray) -> np.ndarray:
        """Of one state's partition function. `gain` is (2, ...): (mu - E) / T, and the same for the
        antiparticle."""


class FermiDirac:
    def empty(self, energy: np.ndarray, mu: Any, heat: Any, kinetic: Any) -> tuple[Any, Any]:
        sharpness = 0.5 / heat
        above, below = np.tanh((energy + mu) * sharpness), np.tanh((energy - mu) * sharpness)
        return (above + below) * 0.5, (2 - above * above - below * below) * (0.5 * sharpness)

    def logarithm(self, gain: np.ndarray) -> np.ndarray:
        return np.asarray(np.logaddexp(0, gain))


FREE = FermiDirac()


def fermion_loop(
    modes: Modes,
    kappa: float,
    mass: np.ndarray,
    states: int,
    temperature: Any,
    mu: Any,
    statistics: Statistics = FREE,
) -> Any:
    """`mass` may have a complex step. That is applied by hand, since complex roots and
    exponentials would take three times as long."""
    (kinetic, weights), squared = modes.terms(kappa), mass * mass
    summed = np.matmul if isinstance(kinetic, np.ndarray) else np.multiply
    energy = np.sqrt(np.add.outer(squared.real, kinetic))
    empty, spread = 1.0, 0.0
    if (heat := warmth(beside_momenta(temperature, kinetic))) is not None:
        empty, spread = statistics.empty(energy, beside_momenta(mu, kinetic), heat, kinetic)
    loop = empty / energy
    if not (np.iscomplexobj(squared) and squared.imag.any()):
        return summed(loop, -states * weights)
    slope = summed((spread - loop) / (energy * energy), -0.5 * states * weights)
    return summed(loop, -states * weights) + 1j * (squared.imag * slope)
