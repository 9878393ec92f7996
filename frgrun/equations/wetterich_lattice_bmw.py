"""The closure of Blaizot, Mendez-Galain and Wschebor: a momentum-resolved Hessian."""

from dataclasses import dataclass, fields
from functools import cached_property
from math import comb
from typing import ClassVar, cast

import numpy as np

from frgrun.equations.momenta import Momenta
from frgrun.equations.readout import Curves
from frgrun.equations.truncated import Truncated
from frgrun.equations.wetterich_lattice import InTheField, WetterichLattice
from frgrun.errors import ConfigError
from frgrun.features import Lattice
from frgrun.regulators import Litim, Profile


@dataclass(frozen=True, kw_only=True)
class WetterichLatticeBmw(Truncated):
    """Gamma2(p, phi) = eigenvalue_p + U'' + D_p, with D_0 = 0 and G = 1 / (Gamma2 + r):

        dU/dkappa   = <r. G> / 2
        dD_p/dkappa = J_p (U''' + D_p')^2 - J_0 U'''^2 - <r. G^2> D_p'' / 2
        J_p         = <r._q G_q^2 G_(p+q)>

    Channel 0 holds U, and channel p holds D_p.
    """

    kind: ClassVar[str] = "bmw"
    method_label: ClassVar[str] = "BMW"
    sensitivity_factor: ClassVar[float | None] = 3.0

    def __post_init__(self) -> None:
        if self.n_components > 1:
            raise ConfigError(
                "equation.n_components must be 1 in the BMW closure. "
                "equation=wetterich_lattice takes other values."
            )
        super().__post_init__()

    def simpler(self) -> WetterichLattice:
        return InTheField(**{field.name: getattr(self, field.name) for field in fields(self)})

    @cached_property
    def momenta(self) -> Momenta:
        return Momenta(cast(Lattice, self.features))

    @property
    def n_channels(self) -> int:
        """The sorted tuples of |p|, counted without listing a lattice that may be too large."""
        return comb(self.n_sites // 2 + self.dim, self.dim)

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
        if not g.real.min() > 0:
            return np.full_like(g, np.nan)
        loop = r_dot * g**2
        exchange = self.momenta.convolve(loop, g) * self._vertex(jets) ** 2
        rates = exchange - exchange[:, :1] - (loop @ self.momenta.shares)[:, None] * jets[2] / 2
        rates[:, 0] = (r_dot * g) @ self.momenta.shares / 2
        return rates

    def sensitivities(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """Derived, they would take four rates for each momentum; `make benchmark` has the gain."""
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
        return super().tolerances() | {"magnetization": 2e-4, "susceptibility": 1e-2}

    def observables(self, curves: Curves) -> dict[str, np.ndarray]:  # type: ignore[override]
        def gamma2(phi: np.ndarray) -> np.ndarray:
            return self.gamma2(np.stack([curves.channels(phi, order) for order in range(3)]))

        found = super().observables(curves)
        return found | {
            "momentum": self.momenta.magnitudes,
            "eigenvalue": self.momenta.eigenvalues,
            "gamma2": gamma2(curves.nodes).T,
            "inverse_propagator": gamma2(found["magnetization"]),
        }

    def limitation(self) -> str | None:
        stable = isinstance(self.regulator, Litim)
        return None if stable else "Use regulator=litim, with which the closure is more stable."

    def _vertex(self, jets: np.ndarray) -> np.ndarray:
        return jets[3, :, :1] + self._is_d * jets[1]

    @cached_property
    def _is_d(self) -> np.ndarray:
        return np.arange(self.n_channels) > 0

    @cached_property
    def _profile(self) -> Profile:
        return self.regulator.profile(self.momenta.eigenvalues)
