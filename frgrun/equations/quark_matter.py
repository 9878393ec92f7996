"""The thermodynamics of the quark-meson model: its conventions, and the modes that its flow lacks.

Those lie above the cutoff and below the last scale. They are taken as free particles.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frgrun.equations.base.matter import Matter
from frgrun.inputs.potential import Potential
from frgrun.loops.fermions import Statistics
from frgrun.loops.gas import Gas
from frgrun.loops.local import Local
from frgrun.regulators import Regulator
from frgrun.results.metrics import Datasets

STATES = 12
"""Two flavours, three colours and two spins; and as many for the antiquarks."""
_LEFT_OUT = {
    "cutoff": "The cutoff spoils {names}: the modes above it would change {them} by about {move}. "
    "The flow lacks the mesons there, and takes the quarks as massless. Raise flow.kappa_uv, and "
    "fit the model again with frgrun tune.",
    "last scale": "The last scale spoils {names}: the modes below it would change {them} by about "
    "{move}. Lower flow.kappa_ir.",
}


def _of_massless_quarks(temperature: float, mu: float) -> float:
    return 7 * np.pi**2 / 30 * temperature**4 + (temperature * mu) ** 2 + mu**4 / (2 * np.pi**2)


QUARKS = Matter(
    "equation.temperature",
    "equation.mu",
    has_antiparticles=True,
    usual_pressure=_of_massless_quarks,
    left_out=_LEFT_OUT,
)


def in_baryons(has_gluons: bool) -> Matter:
    """With the cumulants of the baryon number. The gluons' pressure is what the glue makes it."""
    massless = {"sound_speed_squared": 1 / 3, "chi4_over_chi2": 2 / (3 * np.pi**2)}
    massless |= {} if has_gluons else {"pressure_over_T4": 25 * np.pi**2 / 90}
    density = "quark_density", "quark density n"
    return replace(QUARKS, density=density, per_charge=3, massless=massless)


@dataclass(frozen=True)
class MissingModes:
    """Of a flow between these `scales`. `mu` is the one that the quarks feel, and `weight` is the
    factor on their loop."""

    regulator: Regulator
    scales: tuple[float, float]
    temperature: float
    mu: float
    statistics: Statistics
    weight: float

    @cached_property
    def quarks_above(self) -> float:
        """The pressure of those above the cutoff, without a mass."""
        return float(self._quarks(Gas(self.regulator, self.scales[0]), np.zeros(1))[0])

    @property
    def all_quarks(self) -> float:
        """The same for those of all momenta."""
        return float(self._quarks(Gas(self.regulator, self.scales[0], False), np.zeros(1))[0])

    def left_out(self, bare: Potential, found: Datasets) -> list[np.ndarray]:
        """The pressure that is still missing above the cutoff, and that below the last scale. The
        particles have the masses of the nearest scale."""
        (cutoff, last), m, quark = self.scales, abs(found["magnetization"]), found["mass_fermion"]

        def pressure(gas: Gas, sigma: np.ndarray, pion: np.ndarray) -> np.ndarray:
            mesons = gas.bosons(sigma, self.temperature) + 3 * gas.bosons(pion, self.temperature)
            return mesons + self._quarks(gas, quark)

        at_start = Local(m, (1, 2), np.array([bare(m, 1), bare(m, 2)])[..., None])
        above = pressure(Gas(self.regulator, cutoff), *np.sqrt(at_start.masses(True).clip(0)))
        missed = [above - self.quarks_above, 0 * m]
        if last:
            masses = found["mass_radial"], found["mass_goldstone"]
            free, below = Gas(self.regulator, last, is_regulated=False), Gas(self.regulator, last)
            vacuum = np.array([below.vacuum(mass) for mass in (*masses, quark)])
            missed[1] = pressure(free, *masses) - pressure(below, *masses)
            missed[1] += np.array([1, 3, -2 * STATES * self.weight]) @ vacuum
        return missed

    def _quarks(self, gas: Gas, mass: np.ndarray) -> np.ndarray:
        return STATES * self.weight * gas.fermions(mass, self.temperature, self.mu, self.statistics)
