"""The loop of fermions whose mass depends on the field, at a temperature and a density.

    dU/dkappa = - states * sum over modes of  dr/dkappa [1 - n(E - mu) - n(E + mu)] / 2E

Here E^2 = q^2 + r + mass^2, n is Fermi's distribution, and the antiparticles are not counted among
the states.
"""

from typing import Any

import numpy as np

from frgrun.loops.scalar import Modes, occupation


def fermion_loop(
    modes: Modes, kappa: float, mass: np.ndarray, states: int, temperature: float, mu: float
) -> Any:
    kinetic, weights = modes.terms(kappa)
    has_many, empty = isinstance(kinetic, np.ndarray), 1.0
    energy = np.sqrt(kinetic + ((mass * mass)[..., None] if has_many else mass * mass))
    if temperature and mu:
        empty -= occupation(energy - mu, temperature, 1) + occupation(energy + mu, temperature, 1)
    elif temperature:
        empty -= 2 * occupation(energy, temperature, 1)
    return (np.matmul if has_many else np.multiply)(empty / energy, -states * weights)
