"""The Wilson-Fisher fixed point of the O(N) model, in the derivative expansion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from frgrun.equations.base import ScalingEquation
from frgrun.equations.base.model import POOR_TRUNCATION
from frgrun.errors import FlowError
from frgrun.loops.derivative_expansion import Loops
from frgrun.loops.shell import Shell, check_scaling, check_smooth, shell

_LABELS = {"lpa": "LPA", "lpa_prime": "LPA'", "de2": "DE2"}
_ONE, _ZERO = (1.0, 0.0, 0.0), (0.0, 0.0, 0.0)
"""Constant functions, each with its two derivatives."""
_NEAR_FOUR = 3.95
"""In this dimension the fixed point is close enough to its form at one loop."""


@dataclass(frozen=True, kw_only=True)
class FixedPoint(ScalingEquation):
    """Gamma is the integral of u + z (grad phi)^2 / 2 + y (grad rho)^2 / 4, with rho = phi^2 / 2.

    In d dimensions and units of kappa, with s = d - 2 + eta and t = ln kappa:

        du'/dt = (eta - 2) u' + s rho u'' + loops
        dz/dt  = eta z        + s rho z'  + loops
        dy/dt  = (s + eta) y  + s rho y'  + loops

    `lpa` keeps z = 1, y = 0 and eta = 0. `lpa_prime` keeps z and y so too, but takes eta from z's
    loop at the minimum of u. In `de2` all three flow, and z(0) = 1 fixes eta. With one component
    only z + rho y exists, and is called z.
    """

    dim: Annotated[float, Field(gt=2, lt=4)] = 3.0
    n_components: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    truncation: Literal["lpa", "lpa_prime", "de2"] = "lpa"

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        check_scaling(self.regulator)
        check_smooth(shell(self.regulator, self.dim, 16), self.dim)
        return self

    # The flow.

    @property
    def functions(self) -> tuple[str, ...]:
        count = 1 if self.truncation != "de2" else 2 if self.n_components == 1 else 3
        return ("du_drho", "z", "y")[:count]

    def rates(self, rho: Any, derivatives: np.ndarray, eta: Any, n_momenta: int) -> np.ndarray:
        loops, s = self._loops(rho, derivatives, eta, n_momenta), self.dim - 2 + eta
        values, slopes = np.moveaxis(derivatives[:2], -1, 1)
        found = [(eta - 2) * values[0] + loops.potential()]
        if len(values) == 2:
            found.append(eta * values[1] + loops.radial())
        if len(values) == 3:
            found.append(eta * values[1] + (transverse := loops.transverse()))
            found.append((s + eta) * values[2] + (loops.radial() - transverse) / rho)
        rates = np.moveaxis(np.array(found) + s * rho * slopes, 0, -1)
        return rates if loops.defined else np.nan * rates

    def condition(self, rho: Any, derivatives: np.ndarray, eta: Any, n_momenta: int) -> Any:
        if self.truncation == "de2":
            return derivatives[0, ..., 1] - 1
        if self.truncation == "lpa":
            return eta + 0 * derivatives[0, ..., 0]
        return eta + self._loops(rho, derivatives, eta, n_momenta).transverse()

    @property
    def normalises_at_minimum(self) -> bool:
        return self.truncation == "lpa_prime"

    def growth_rate(self, rho: Any, derivatives: np.ndarray, eta: float, n_momenta: int) -> Any:
        """The flow's drift in rho over its diffusion. The drift vanishes at the minimum."""
        diffusion = self._loops(rho, derivatives, eta, n_momenta).diffusion
        drift = (self.dim - 2 + eta) * (rho - rho[0] * diffusion / diffusion[0])
        return np.abs(drift) / diffusion

    def _loops(self, rho: Any, derivatives: np.ndarray, eta: Any, n_momenta: int) -> Loops:
        given = np.moveaxis(derivatives, -1, 0)
        functions = (*given, _ONE, _ZERO) if len(given) == 1 else (*given, _ZERO)[:3]
        return Loops(self._shell(n_momenta), self.dim, self.n_components, eta, rho, *functions)

    @cached_property
    def _shell(self) -> Callable[[int], Shell]:
        """The way from four dimensions gives only a guess, so there the loop need not converge."""
        return cache(partial(shell, self.regulator, self.dim, may_diverge=True))

    # What singles out the Wilson-Fisher point: it branches off the Gaussian one in four dimensions,
    # has one minimum, and has one relevant direction.

    def on_the_way(self, share: float) -> Self:
        """Towards four dimensions the way is geometric in 4 - d, to which u' is proportional."""
        first, last = 4 - _NEAR_FOUR, 4 - self.dim
        left = first + share * (last - first) if last > first else first * (last / first) ** share
        return replace(self, dim=4 - left) if share < 1 else self

    def known_solution(self, rho: np.ndarray) -> np.ndarray:
        zero, slope = self._one_loop()
        return np.array([slope * (rho - zero), 1 + 0 * rho, 0 * rho])[: len(self.functions)]

    def known_extent(self, growth: float) -> float:
        zero = self._one_loop()[0]
        spread = 2 * growth * zero / (self.n_components + 2)
        return float(zero + spread + np.sqrt(2 * spread * zero))

    def _one_loop(self) -> tuple[float, float]:
        """Near four dimensions u' is a straight line. Returns its zero and its slope."""
        modes = self._shell(8)
        propagator = 1 / (modes.y + modes.r)
        tadpole, bubble = (float(modes.r_dot * propagator**k @ modes.measure) / 2 for k in (2, 3))
        zero = (self.n_components + 2) * tadpole / (self.dim - 2)
        return zero, (4 - self.dim) / (2 * (self.n_components + 8) * bubble)

    def has_right_shape(self, du_drho: np.ndarray) -> bool:
        return bool(du_drho[0] < 0 < du_drho[-1] and np.all(np.diff(du_drho) > 0))

    def exponents(self, eigenvalues: np.ndarray, eta: float) -> dict[str, float]:
        if len(eigenvalues) < 2 or not eigenvalues[0] < 0 < eigenvalues[1]:
            raise FlowError(
                "The fixed point does not show one relevant and one irrelevant direction that two "
                f"grids agree on. {self.breakdown()}"
            )
        return {"nu": -1 / eigenvalues[0], "eta": eta, "omega": eigenvalues[1]}

    # What a run tells its user.

    def breakdown(self, share: float | None = None) -> str:
        simpler = ", or take equation.truncation=lpa" * (self.truncation != "lpa")
        remedy = f"Move equation.dim towards 3 or regulator.strength towards 2{simpler}."
        if share is None:
            return remedy
        return (
            "The Wilson-Fisher point could be followed from 4 dimensions only to "
            f"{self.on_the_way(share).dim:.8g}. There it comes too near the regulator's pole or "
            f"another fixed point, or ends. {remedy}"
        )

    def lower_order(self) -> Self | None:
        return replace(self, truncation="lpa") if self.truncation == "de2" else None

    @property
    def method_label(self) -> str:  # type: ignore[override]
        return _LABELS[self.truncation]

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        shown: dict[str, Any] = {"n_components": self.n_components, "dim": self.dim}
        return "Wilson-Fisher fixed point", shown | ({"optimise": True} if self.optimise else {})

    def tolerances(self) -> dict[str, float]:
        allowed = 1e-5 if self.optimise else 1e-6 if self.truncation == "de2" else 1e-8
        others = {"values": 1e-3, "truncation": POOR_TRUNCATION}
        return {"nu": allowed, "eta": 10 * allowed, "omega": 10 * allowed} | others

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        idle = self.truncation == "lpa" and "tolerance.eta" in given
        return ["tolerance.eta has no effect: in LPA eta is 0."] * idle
