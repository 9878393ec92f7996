"""Models written to the manual of 0.3.0."""

from dataclasses import dataclass

import numpy as np

import frgrun


@dataclass(frozen=True, kw_only=True)
class Growing(frgrun.PotentialModel):
    """From kappa = 1 to 0, g grows from 1 to 1 + speed, H doubles, and U'' gains g's mean."""

    speed: float = 1.0

    def start(self, phi):
        return {"g": 1.0, "H": 1 + phi**2}

    def flow(self, kappa, at):
        return {"U": -at.g * at.phi**2 / 2, "g": -self.speed, "H": -np.log(2) * at.H}

    def measure(self, kappa, at):
        return {"product": at.g * at.phi}


@dataclass(frozen=True, kw_only=True)
class OneSite(frgrun.PotentialModel):
    """The exact flow in zero dimensions, by ln kappa and with the run's regulator."""

    regulator: frgrun.Regulator
    time = "log"

    def regulator_mass(self, kappa, at):
        return self.regulator.profile(np.zeros(1))(kappa)[0][0]

    def flow(self, kappa, at):
        r, r_dot = self.regulator.profile(np.zeros(1))(kappa)
        return {"U": kappa * r_dot[0] / (r[0] + at.d2U) / 2}
