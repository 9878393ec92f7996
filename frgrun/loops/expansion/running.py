"""The derived flows with their dimensions, for a flow from a bare action or from a fixed point."""

from typing import Any

import numpy as np

from frgrun.loops.by_rho import RhoRates
from frgrun.loops.expansion.flows import Flows, Loops
from frgrun.loops.expansion.nodes import nodes
from frgrun.regulators import Regulator, value_and_rate

_DECOUPLED = 1e30
"""The loops are 0 once every squared mass is so many times kappa^2."""
_MOMENTA = np.append(1e-12, np.geomspace(1e-3, 1e2, 400))
_PASSED, _LEFT = 0.4, 0.01
"""The part of the way to the pole at which Z has passed over; and the part of the minimum's rho
beyond which the innermost point is no longer the origin."""


class RunningExpansion:
    """A `FlowByRho`. Its one coupling is Z, the factor on the regulator, which follows z at the
    running minimum. `volume` is that of the unit ball of momenta over (2 pi)^d, or 1 in the units
    of a fixed point."""

    def __init__(
        self,
        flows: Flows,
        regulator: Regulator,
        dim: float,
        n_components: float,
        n_momenta: int,
        volume: float = 1.0,
    ) -> None:
        momenta = nodes(regulator, dim, n_momenta, flows.regulator_order)
        self._loops, self._dim, self._volume = Loops(flows, dim, n_components, momenta), dim, volume
        self.n_orders, self.has_goldstones = int(flows.n_orders), n_components != 1
        self.can_order = dim > (2 if n_components > 1 else 1)
        self._least = float(np.min(_MOMENTA + value_and_rate(regulator, 1.0, _MOMENTA)[0]))
        # du/drho has the dimension of a term with two fields.
        self._n_rhos = np.array([len(term.scalars) or 1 for term in flows.terms])
        self._n_derivatives = np.array([term.n_derivatives for term in flows.terms])

    def landmarks(self) -> np.ndarray:
        return np.empty(0)

    def gap(self, kappa: float, couplings: np.ndarray) -> float:
        return float(self._least * couplings[0] * kappa**2)

    def rates(
        self, kappa: float, couplings: np.ndarray, rho: np.ndarray, derivatives: np.ndarray
    ) -> RhoRates:
        if np.abs(derivatives[0, [0, -1], 0]).min() > _DECOUPLED * kappa**2:
            return RhoRates(0 * derivatives[0], np.zeros(1), 0.0)
        per_rho, units = self._units(kappa, couplings[0])
        parts, of_u = self._loops.parts(rho * per_rho, scaled := derivatives / units)
        eta = self.eta(rho * per_rho, scaled, parts)
        at_minimum = self._volume * kappa**self._dim * (of_u[0, -1] - eta * of_u[1, -1])
        return RhoRates(units[0] * (parts[0] - eta * parts[1]), -eta * couplings, at_minimum)

    def sensitivities(
        self, kappa: float, couplings: np.ndarray, rho: np.ndarray, derivatives: np.ndarray
    ) -> np.ndarray:
        if np.abs(derivatives[0, [0, -1], 0]).min() > _DECOUPLED * kappa**2:
            return np.zeros((*derivatives.shape, derivatives.shape[-1]))
        per_rho, units = self._units(kappa, couplings[0])
        eta = -self.rates(kappa, couplings, rho[[0, -1]], derivatives[:, [0, -1]]).couplings[0]
        found = self._loops.linearised(rho * per_rho, derivatives / units, eta / couplings[0])
        return np.asarray(found.by_derivative * units[0].T / units[:, None])

    def moments(self, *state: Any) -> list[Any]:
        return []

    def _units(self, kappa: float, z: float) -> tuple[float, np.ndarray]:
        """The inverse of rho's, and those of the derivatives as (order, 1, function)."""
        unit = self._volume * kappa**self._dim
        per_rho = z * kappa**2 / unit
        units = unit * per_rho**self._n_rhos / kappa**self._n_derivatives
        return per_rho, units * per_rho ** np.arange(self.n_orders)[:, None, None]

    def eta(self, rho: np.ndarray, derivatives: np.ndarray, parts: np.ndarray) -> float:
        """-dln Z/dt, in units of kappa. z changes at the minimum also because that moves."""
        if derivatives.shape[-1] == 1:
            return 0.0
        (v, z), (v_slope, z_slope) = derivatives[:2, -1, :2]
        move = -2 * rho[-1] / (v + 2 * rho[-1] * v_slope) if rho[-1] else 0.0
        plain, with_eta = (parts[:, -1, 1] + z_slope * move * parts[:, -1, 0]) / z
        return float(plain / (with_eta - 1))


class WithUniformZ(RunningExpansion):
    """The potential alone flows. Z's rate is the loop of z in `of_z`, at the minimum."""

    def __init__(self, of_z: Loops, *theory: Any) -> None:
        super().__init__(*theory)
        self._of_z = of_z

    def eta(self, rho: np.ndarray, derivatives: np.ndarray, parts: np.ndarray) -> float:
        plain, with_eta = self._of_z.parts(rho[-1:], derivatives[:, -1:])[0][:, 0, 1]
        return float(plain / (with_eta - 1))


class FromFixedPoint(RunningExpansion):
    """Z follows z at the origin, as it does at the fixed point, whose du/drho there is `at_rest`.

    Below the critical point the origin is lost to the flat part. So Z passes over to the minimum
    while du/drho falls a part of its way to the pole. That rule holds no scale of its own.
    """

    def __init__(self, at_rest: float, *theory: Any) -> None:
        super().__init__(*theory)
        self._at_rest = at_rest

    def eta(self, rho: np.ndarray, derivatives: np.ndarray, parts: np.ndarray) -> float:
        fallen = (self._at_rest - derivatives[0, 0, 0]) / (self._at_rest + self._least)
        has_left = rho[0] > _LEFT * rho[-1] > 0
        if has_left or fallen >= _PASSED or derivatives.shape[-1] == 1:
            return super().eta(rho, derivatives, parts)
        plain, with_eta = parts[:, 0, 1] / derivatives[0, 0, 1]
        own = float(plain / (with_eta - 1))
        if not fallen > 0:
            return own
        share = float(np.sin(np.pi / 2 * fallen / _PASSED) ** 2)
        return own + share * (super().eta(rho, derivatives, parts) - own)
