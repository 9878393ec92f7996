"""The quark-meson model at a temperature, with a running Z for the mesons. All is in GeV."""

from dataclasses import dataclass

import numpy as np

import frgrun

C = 1 / (6 * np.pi**2)
MATSUBARA = np.arange(-300, 300)


@dataclass(frozen=True, kw_only=True)
class QuarksRunningZ(frgrun.PotentialModel):
    m2: float = 0.630436
    lam: float = 12.0
    yukawa: float = 3.2
    temperature: float = 0.05

    def start(self, phi):
        return {"Z": 1.0}

    def regulator_mass(self, kappa, at):
        return at.Z * kappa**2

    def flow(self, kappa, at):
        t, eta = self.temperature, self.eta(kappa, at.minimum)
        sigma, pion = (np.sqrt(kappa**2 + mass / at.Z) for mass in (at.d2U, at.dU_drho))
        quark = np.sqrt(kappa**2 + (self.yukawa * at.phi) ** 2)
        mesons = 1 / (sigma * np.tanh(sigma / (2 * t))) + 3 / (pion * np.tanh(pion / (2 * t)))
        loop = (1 - eta / 5) * mesons - 24 * np.tanh(quark / (2 * t)) / quark
        return {"U": C * kappa**4 / 2 * loop, "Z": -eta * at.Z / kappa}

    def eta(self, kappa, at):
        t, w = self.temperature, 2 * np.pi * self.temperature * MATSUBARA
        kinetic = at.Z * (kappa**2 + w**2)
        bubble = t * np.sum(((kinetic + at.d2U) * (kinetic + at.dU_drho)) ** -2)
        g = kappa**2 / ((w + np.pi * t) ** 2 + kappa**2 + (self.yukawa * at.phi) ** 2)
        quarks = 12 * C * self.yukawa**2 / at.Z * t / kappa * np.sum(8 * g**3 - 3 * g**2)
        return 2 * C * at.Z * kappa**5 * (at.phi * at.d2U_drho2) ** 2 * bubble + quarks

    def measure(self, kappa, at):
        return {"f_pi": np.sqrt(at.Z) * at.phi, "m_pi": np.sqrt(at.dU_drho / at.Z)}
