"""The pressure of a free gas in three dimensions, whose modes have the regulator's mass.

    p = sign T integral of d^3q / (2 pi)^3  ln[1 + sign exp(-(E - mu) / T)],    E^2 = q^2 + r + M

with the sign 1 for fermions and -1 for bosons. It is the thermal part of the loop, integrated over
all scales above kappa at a fixed M. So it is what a flow that starts at kappa leaves out.
"""

import numpy as np

from frgrun.loops.continuum import radial_rule, unit_ball
from frgrun.loops.fermions import FREE, Statistics
from frgrun.regulators import Regulator, value_and_rate

_PANELS, _ORDER = np.geomspace(1e-6, 1e12, 100), 10
"""Their edges in q^2 / kappa^2, and the nodes in each."""


class Gas:
    """With the regulator at the scale `kappa`; or with none, on the same momenta."""

    def __init__(self, regulator: Regulator, kappa: float, is_regulated: bool = True) -> None:
        y, shares = radial_rule(regulator, 3, _PANELS, _ORDER)
        r = value_and_rate(regulator, kappa, kappa**2 * y)[0] if is_regulated else 0.0
        self._r = r
        self._kinetic, self._weights = kappa**2 * y + r, unit_ball(3) * kappa**3 * shares

    def fermions(
        self, mass: np.ndarray, temperature: float, mu: float, statistics: Statistics = FREE
    ) -> np.ndarray:
        """For one state of a particle and one of its antiparticle, at each `mass`."""
        below = np.subtract.outer([mu, -mu], self._energies(mass))
        each = (
            temperature * statistics.logarithm(below / temperature)
            if temperature
            else below.clip(0)
        )
        return np.asarray(each.sum(axis=0) @ self._weights)

    def bosons(self, mass: np.ndarray, temperature: float) -> np.ndarray:
        """For one state, at each `mass`."""
        if not temperature:
            return 0 * mass
        return -temperature * np.log1p(-np.exp(-self._energies(mass) / temperature)) @ self._weights

    def vacuum(self, mass: np.ndarray) -> np.ndarray:
        """The zero-point energy that the regulator adds to one state of a boson, at each `mass`."""
        energies = self._energies(mass)
        free = np.sqrt((energies**2 - self._r).clip(0))
        return np.asarray(self._r / (energies + free) @ self._weights / 2)

    def _energies(self, mass: np.ndarray) -> np.ndarray:
        return np.sqrt(np.add.outer(mass**2, self._kinetic))
