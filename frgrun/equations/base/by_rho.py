"""A model's own rates, turned into those of V = dU/drho and of its functions of rho."""

from typing import Any

import numpy as np

from frgrun.equations.base.contents import Contents
from frgrun.equations.base.moments import Moment, PotentialMoment
from frgrun.equations.base.potential import PotentialEquation
from frgrun.loops.by_rho import FlowByRho, RhoRates
from frgrun.loops.local import Local
from frgrun.loops.point import Point, from_rho
from frgrun.numerics.complex_step import STEP, derivative

_INNER, _FLAT, _LEFT = 40, 0.7, 0.01
"""The points in a flat part; V there, as a part of the way to the pole; and the part of the
minimum's rho from which the first point is an edge."""


def entries(contents: Contents, rho: Any, derivatives: Any, couplings: Any) -> dict[str, Any]:
    """For a `Point`, from `derivatives` by rho of the shape (4, ..., function), with V first. An
    odd function is held as its quotient by phi."""
    phi = np.sqrt(2 * rho)
    found = {"phi": phi, **dict(zip(contents.couplings, couplings))}
    found |= from_rho("U", phi, [None, *derivatives[..., 0]])
    del found["U"]
    for k, name in enumerate(contents.functions, 1):
        found |= from_rho(name, phi, derivatives[..., k], name in (contents.odd or ()))
    return found


def flow_by_rho(equation: PotentialEquation, n_momenta: int) -> FlowByRho:
    return equation.by_rho(n_momenta) or RatesByRho(equation)


def _local(known: dict[str, Any]) -> Local:
    return Local(known["phi"], (1, 2), np.array([known["dU"], known["d2U"]])[..., None], known)


class RatesByRho:
    """A `FlowByRho`, for a `PotentialEquation`. The rate of V is the derivative of U's, which a
    complex step in rho gives."""

    n_orders, can_order = 4, True

    def __init__(self, equation: Any) -> None:
        self._equation, self._contents = equation, equation.contents
        self.has_goldstones = bool(self._contents.in_rates & {"dU", "dU_drho"})

    def landmarks(self) -> np.ndarray:
        return np.asarray(self._equation.landmarks())

    def gap(self, kappa: float, couplings: np.ndarray) -> float:
        return float(
            self._equation.rough_gap(kappa, dict(zip(self._contents.couplings, couplings)))
        )

    def rates(
        self, kappa: float, couplings: np.ndarray, rho: np.ndarray, derivatives: np.ndarray
    ) -> RhoRates:
        contents, rho = self._contents, np.maximum(rho, rho[0])
        stepped = derivatives.astype(complex)
        stepped[:-1] += STEP * derivatives[1:]
        known = entries(contents, rho + STEP, stepped, couplings)
        known["minimum"] = Point(entries(contents, rho[-1], derivatives[:, -1], couplings))
        local = _local(known)
        varying, constant, others = self._equation.rates(kappa, local)
        columns = [derivative(varying + 0 * local.phi)] + [
            np.real(others[name] / local.phi ** (name in (contents.odd or ())))
            for name in contents.functions
        ]
        numbers = np.array([np.real(others[name]) for name in contents.couplings], float)
        lightest = np.minimum(
            known["d2U"].real, known["dU_drho"].real if self.has_goldstones else 0
        )
        factor = kappa if lightest.min() + self.gap(kappa, couplings) > 0 else np.nan
        at_minimum = np.real(varying + constant + 0 * local.phi)[-1]
        return RhoRates(factor * np.column_stack(columns), factor * numbers, factor * at_minimum)

    def sensitivities(self, *state: Any) -> None:
        return None

    def moments(
        self, kappa: float, couplings: np.ndarray, rho: np.ndarray, derivatives: np.ndarray
    ) -> list[Moment]:
        """Without the derivatives by rho, so that they follow any change of those by phi. A flat
        part is filled in, in which the further functions keep their values at the edge."""
        contents, equation = self._contents, self._equation
        inner = (
            rho[0] * np.linspace(0, 1, _INNER + 2)[1:-1] ** 2
            if rho[0] > _LEFT * rho[-1] > 0
            else rho[:0]
        )
        flat = np.zeros((len(derivatives), len(inner), derivatives.shape[-1]))
        flat[0], flat[0, :, 0] = derivatives[0, 0], -_FLAT * self.gap(kappa, couplings)
        whole = np.append(inner, rho[:-1]), np.hstack([flat, derivatives[:, :-1]])
        at_nodes = entries(contents, *whole, couplings)
        known = {name: value for name, value in at_nodes.items() if "_drho" not in name}
        lowest = max(rho[0], rho[-1])
        known["minimum"] = Point(entries(contents, lowest, derivatives[:, -1], couplings))
        return [PotentialMoment(equation, kappa, _local(known), equation.source)]
