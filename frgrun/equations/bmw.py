"""The closure of Blaizot, Mendez-Galain and Wschebor: a momentum-resolved Hessian."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from frgrun.equations.base import PotentialEquation
from frgrun.equations.lpa import WetterichLattice
from frgrun.errors import ConfigError
from frgrun.features import Lattice
from frgrun.regulators import Profile


class Momenta:
    """A lattice's momenta, up to its symmetries. Functions of them are (point, momentum)."""

    def __init__(self, lattice: Lattice) -> None:
        _, first, self.of_mode, counts = np.unique(
            lattice.momenta, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self.eigenvalues = lattice.eigenvalues[first]
        self.magnitudes = 2 * np.pi * lattice.wavenumbers[first] / lattice.n_sites
        self.shares = counts / counts.sum()
        # The Fourier transform of symmetric functions, which is its own inverse.
        self._fourier = lattice.to_modes(1.0 * (self.of_mode == np.arange(len(first))[:, None]))
        self._fourier = self._fourier[:, first]
        self._norm = 1 / np.sqrt(lattice.volume)

    def convolve(self, f: np.ndarray, g: np.ndarray) -> np.ndarray:
        """<f_q g_(p+q)>."""
        return self._norm * ((f @ self._fourier) * (g @ self._fourier)) @ self._fourier

    def convolution_matrix(self, f: np.ndarray) -> np.ndarray:
        """(point, p, q): the derivative of `convolve(f, g)` at p by g at q."""
        return self._norm * (self._fourier.T * (f @ self._fourier)[:, None, :]) @ self._fourier.T


@dataclass(frozen=True, kw_only=True)
class WetterichLatticeBmw(PotentialEquation):
    """Gamma2(p, phi) = eigenvalue_p + U'' + D_p, with D_0 = 0 and G = 1 / (Gamma2 + r):

        dU/dkappa   = <r. G> / 2
        dD_p/dkappa = J_p (U''' + D_p')^2 - J_0 U'''^2 - <r. G^2> D_p'' / 2
        J_p         = <r._q G_q^2 G_(p+q)>

    Channel 0 holds U, and channel p holds D_p.
    """

    kind: ClassVar[str] = "bmw"
    approximation: ClassVar[str | None] = "BMW"
    sensitivity_factor: ClassVar[float] = 3.0

    def __post_init__(self) -> None:
        if self.n_components > 1:
            raise ConfigError(
                "equation.n_components must be 1 in the BMW closure. "
                "equation=wetterich_lattice takes other values."
            )
        super().__post_init__()

    def simpler(self) -> WetterichLattice:
        return WetterichLattice(**{field.name: getattr(self, field.name) for field in fields(self)})

    @cached_property
    def momenta(self) -> Momenta:
        return Momenta(cast(Lattice, self.features))

    @property
    def n_channels(self) -> int:
        return len(self.momenta.eigenvalues)

    @property
    def channel_of_mode(self) -> np.ndarray:
        return self.momenta.of_mode

    @property
    def orders(self) -> tuple[int, ...]:
        return (0, 1, 2, 3)

    def gamma2(self, jets: np.ndarray) -> np.ndarray:
        """(point, momentum)."""
        return self.momenta.eigenvalues + jets[2, :, :1] + self._is_d * jets[0]

    def rates(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        r, r_dot = self._profile(kappa)
        g = 1 / (self.gamma2(jets) + r)
        if not g.min() > 0:
            return np.full_like(g, np.nan)
        loop = r_dot * g**2
        exchange = self.momenta.convolve(loop, g) * self._vertex(jets) ** 2
        rates = exchange - exchange[:, :1] - (loop @ self.momenta.shares)[:, None] * jets[2] / 2
        rates[:, 0] = (r_dot * g) @ self.momenta.shares / 2
        return rates

    def sensitivities(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        r, r_dot = self._profile(kappa)
        g = 1 / (self.gamma2(jets) + r)
        loop, vertex, shares = r_dot * g**2, self._vertex(jets), self.momenta.shares
        matrix = self.momenta.convolution_matrix

        by_gamma2 = -2 * matrix(g) * (loop * g)[:, None, :] - matrix(loop) * (g**2)[:, None, :]
        by_gamma2 *= vertex[:, :, None] ** 2
        by_gamma2 += jets[2][:, :, None] * (shares * loop * g)[:, None, :] - by_gamma2[:, :1]
        by_gamma2[:, 0] = -shares * loop / 2
        by_vertex = 2 * self.momenta.convolve(loop, g) * vertex

        result = np.zeros((4, *by_gamma2.shape))
        d = np.arange(1, self.n_channels)
        result[0] = by_gamma2 * self._is_d
        result[1][:, d, d] = by_vertex[:, 1:]
        result[2][:, d, d] = -(loop @ shares)[:, None] / 2
        result[2, :, :, 0] = by_gamma2.sum(axis=2)
        result[3, :, :, 0] = by_vertex - by_vertex[:, :1]
        return result

    def smallest_eigenvalues(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        return (self.gamma2(jets) + self._profile(kappa)[0]).min(axis=1)

    def tolerances(self) -> dict[str, float]:
        return {"magnetization": 2e-4, "susceptibility": 1e-2, "values": 1e-2, "truncation": 0.1}

    def _vertex(self, jets: np.ndarray) -> np.ndarray:
        return jets[3, :, :1] + self._is_d * jets[1]

    @cached_property
    def _is_d(self) -> np.ndarray:
        return np.arange(self.n_channels) > 0

    @cached_property
    def _profile(self) -> Profile:
        return self.regulator.profile(self.momenta.eigenvalues)
