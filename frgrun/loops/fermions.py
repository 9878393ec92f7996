"""The loop of fermions whose mass depends on the field, at a temperature and a density.

    dU/dkappa = - states * sum over modes of  dr/dkappa [1 - n(E - mu) - n(E + mu)] / 2E

Here E^2 = q^2 + r + mass^2, n is Fermi's distribution, and the antiparticles are not counted among
the states.
"""

from typing import Any

import numpy as np

from frgrun.loops.local import beside_momenta
from frgrun.loops.scalar import Modes, warmth


def fermion_loop(
    modes: Modes, kappa: float, mass: np.ndarray, states: int, temperature: Any, mu: Any
) -> Any:
    """`mass` may have a complex step. That is applied by hand, since complex roots and
    exponentials would take three times as long."""
    (kinetic, weights), squared = modes.terms(kappa), mass * mass
    summed = np.matmul if isinstance(kinetic, np.ndarray) else np.multiply
    energy = np.sqrt(np.add.outer(squared.real, kinetic))
    empty, spread = 1.0, 0.0
    if (heat := warmth(beside_momenta(temperature, kinetic))) is not None:
        mu, sharpness = beside_momenta(mu, kinetic), 0.5 / heat
        above, below = np.tanh((energy + mu) * sharpness), np.tanh((energy - mu) * sharpness)
        empty = (above + below) * 0.5
    loop = empty / energy
    if not (np.iscomplexobj(squared) and squared.imag.any()):
        return summed(loop, -states * weights)
    if heat is not None:  # The derivative of `empty` by the energy.
        spread = (2 - above * above - below * below) * (0.5 * sharpness)
    slope = summed((spread - loop) / (energy * energy), -0.5 * states * weights)
    return summed(loop, -states * weights) + 1j * (squared.imag * slope)
