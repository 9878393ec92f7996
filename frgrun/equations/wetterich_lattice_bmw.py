"""The closure of Blaizot, Mendez-Galain and Wschebor (BMW), which resolves momenta."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import comb
from typing import ClassVar

import numpy as np

from frgrun.equations.base.contents import Contents
from frgrun.equations.wetterich_lattice import WetterichLattice
from frgrun.errors import ConfigError
from frgrun.loops.local import Local, Rates
from frgrun.loops.momenta import Momenta
from frgrun.numerics.readout import Readout
from frgrun.regulators import Litim, Profile
from frgrun.results.declared import SOURCE, Curve, Declarations, Observable


@dataclass(frozen=True, kw_only=True)
class WetterichLatticeBmw(WetterichLattice):
    """Beside U, the two-point function in a constant field flows. Its three- and four-point
    vertices are taken at zero loop momentum, where they are its derivatives by phi.

    With Gamma2(p, phi) = eigenvalue_p + U'' + D_p, D_0 = 0, G = 1 / (Gamma2 + r), r. = dr/dkappa
    and < > the mean over the loop's momentum q:

        dU/dkappa   = <r. G> / 2
        dD_p/dkappa = J_p (U''' + D_p')^2 - J_0 U'''^2 - <r. G^2> D_p'' / 2
        J_p         = <r._q G_q^2 G_(p+q)>

    Function 0 is U, and function p is D_p.
    """

    kind: ClassVar[str] = "bmw"
    method_label: ClassVar[str] = "BMW"
    orders = (0, 1, 2, 3)
    can_go_flat = False

    def __post_init__(self) -> None:
        if self.n_components > 1:
            raise ConfigError(
                "equation.n_components must be 1 in the BMW closure. "
                "equation=wetterich_lattice takes other values."
            )
        super().__post_init__()

    @cached_property
    def momenta(self) -> Momenta:
        return Momenta(self.lattice)

    @cached_property
    def contents(self) -> Contents:
        # The sorted tuples of |p|, counted without listing a lattice that may be too large.
        n_momenta = comb(self.n_sites // 2 + self.dim, self.dim)
        return replace(super().contents, by_momentum=n_momenta - 1)

    def function_of_mode(self) -> np.ndarray:
        return self.momenta.of_mode

    def rates(self, kappa: float, local: Local) -> Rates:
        (r, r_dot), derivatives = self._profile(kappa), local.derivatives
        g = 1 / (self._gamma2(derivatives) + r)
        if not g.real.min() > 0:
            return Rates(np.full_like(g, np.nan))
        loop, shares = r_dot * g**2, self.momenta.shares
        exchange = self.momenta.convolve(loop, g) * self._gamma3(derivatives) ** 2
        rates = exchange - exchange[..., :1] - (loop @ shares)[..., None] * derivatives[2] / 2
        rates[..., 0] = (r_dot * g) @ shares / 2
        return Rates(rates)

    def sensitivities(self, kappa: float, local: Local) -> np.ndarray:
        """In closed form, since complex steps would take four rates for each momentum."""
        (r, r_dot), derivatives = self._profile(kappa), local.derivatives
        g = 1 / (self._gamma2(derivatives) + r)
        loop, vertex, shares = r_dot * g**2, self._gamma3(derivatives), self.momenta.shares
        matrix = self.momenta.convolution_matrix

        by_gamma2 = -2 * matrix(g) * (loop * g)[:, None, :] - matrix(loop) * (g**2)[:, None, :]
        by_gamma2 *= vertex[:, :, None] ** 2
        by_gamma2 += derivatives[2][:, :, None] * (shares * loop * g)[:, None, :] - by_gamma2[:, :1]
        by_gamma2[:, 0] = -shares * loop / 2
        by_vertex = 2 * self.momenta.convolve(loop, g) * vertex

        result = np.zeros((4, *by_gamma2.shape))
        p = np.arange(1, self.contents.n_functions)
        result[0] = by_gamma2 * self._is_d
        result[1][:, p, p] = by_vertex[:, 1:]
        result[2][:, p, p] = -(loop @ shares)[:, None] / 2
        result[2, :, :, 0] = by_gamma2.sum(axis=2)
        result[3, :, :, 0] = by_vertex - by_vertex[:, :1]
        return result

    def smallest_eigenvalues(self, kappa: float, local: Local) -> np.ndarray:
        return (self._gamma2(local.derivatives) + self._profile(kappa)[0]).min(axis=1)

    def observables_of(self, potential: Readout) -> dict[str, np.ndarray]:
        def gamma2(phi: np.ndarray) -> np.ndarray:
            return self._gamma2(np.stack([potential.functions(phi, order) for order in range(3)]))

        found = super().observables_of(potential)
        return found | {
            "momentum": self.momenta.magnitudes,
            "eigenvalue": self.momenta.eigenvalues,
            "gamma2": gamma2(potential.nodes).T,
            "inverse_propagator": gamma2(found["magnetization"]),
        }

    def lower_order(self) -> WetterichLattice:
        return WetterichLattice(**{field.name: getattr(self, field.name) for field in fields(self)})

    def declarations(self) -> Declarations:
        declared = super().declarations().with_tolerances(magnetization=2e-4, susceptibility=1e-2)
        return declared.with_more(
            Observable("inverse_propagator", (SOURCE, "momentum"), "inverse propagator"),
            Curve("eigenvalue", ("momentum",), "eigenvalue of minus the Laplacian"),
            Curve("gamma2", ("momentum", "phi"), "two-point function Γ⁽²⁾"),
        )

    def breakdown(self) -> str | None:
        stable = isinstance(self.regulator, Litim)
        return None if stable else "Use regulator=litim, with which the closure is more stable."

    def _gamma2(self, derivatives: np.ndarray) -> np.ndarray:
        """(..., point, momentum)."""
        return self.momenta.eigenvalues + derivatives[2, ..., :1] + self._is_d * derivatives[0]

    def _gamma3(self, derivatives: np.ndarray) -> np.ndarray:
        """The derivative of Gamma2 by phi."""
        return derivatives[3, ..., :1] + self._is_d * derivatives[1]

    @cached_property
    def _is_d(self) -> np.ndarray:
        return np.arange(self.contents.n_functions) > 0

    @cached_property
    def _profile(self) -> Profile:
        return self.regulator.profile(self.momenta.eigenvalues)
