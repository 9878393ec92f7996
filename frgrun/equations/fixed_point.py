"""The Wilson-Fisher fixed point of the O(N) model, in the derivative expansion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from frgrun.equations.base import ScalingEquation
from frgrun.equations.base.contents import Contents
from frgrun.equations.base.model import POOR_TRUNCATION
from frgrun.errors import ConfigError, FlowError
from frgrun.loops.by_rho import FlowByRho
from frgrun.loops.expansion.flows import Flows, Loops, flows, flows_of
from frgrun.loops.expansion.nodes import check_derivatives, has_long_tail, nodes
from frgrun.loops.expansion.running import FromFixedPoint, WithUniformZ
from frgrun.loops.shell import check_scaling, check_smooth, shell
from frgrun.numerics.complex_step import Linearisation, linearise
from frgrun.regulators import Exponential, Scaled, split_strength, typical_strength, value_and_rate
from frgrun.results.declared import Declarations

_LABELS = {"lpa": "LPA", "lpa_prime": "LPA'", "de2": "DE2", "de4": "DE4"}
_ORDER_BEFORE = {"de2": "lpa", "de4": "de2"}
_USUAL_MASS, _STRONGER = 1.58, 6.4
"""For the lower orders: r at half of kappa^2, unless that is so many times the typical strength."""
_SAFE_RATIO = 2.2
"""The fourth order exists within this factor of the usual strength."""
_TESTED_DIM = 2.7
_FAR_POLE = "At fourth order the propagator has a pole at large momenta, and this regulator"
_ONSAGER = "The exact exponents in two dimensions are Onsager's: nu = 1 and eta = 0.25."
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
    only z + rho y exists, and is called z. `de4` adds the terms with four derivatives, which
    `loops/expansion/terms.py` lists. All loops are derived from that list.
    """

    dim: Annotated[float, Field(ge=2, lt=4)] = 3.0
    n_components: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    truncation: Literal["lpa", "lpa_prime", "de2", "de4"] = "lpa"

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        if self.dim == 2 and (self.n_components != 1 or self.truncation == "lpa"):
            raise ConfigError(
                "equation.dim=2 has such a fixed point only for equation.n_components=1, and only "
                "with an anomalous dimension, as in equation.truncation=de2."
            )
        check_scaling(self.regulator)
        check_smooth(shell(self.regulator, self.dim, 16), self.dim)
        if self.truncation == "de4":
            check_derivatives(self.regulator, self.dim, self._flows.regulator_order)
            plain, strength = split_strength(self.regulator)
            if self.optimise and not 1 / _SAFE_RATIO < strength / self.usual_strength < _SAFE_RATIO:
                return replace(self, regulator=Scaled(plain, float(f"{self.usual_strength:.2g}")))
        return self

    # The flow.

    @cached_property
    def _flows(self) -> Flows:
        if self.truncation == "lpa_prime":  # It has z's loop too, for eta.
            return flows("de2", 1, 2)
        return flows_of(self.truncation, self.n_components)

    @property
    def contents(self) -> Contents:
        beside = tuple(term.function for term in self._flows.terms[1:])
        return Contents(potential="du_drho", functions=beside)

    @property
    def n_orders(self) -> int:
        return self._flows.n_orders

    def rates(
        self, rho: np.ndarray, derivatives: np.ndarray, eta: float, n_momenta: int
    ) -> Linearisation:
        loops, terms = self._loops(n_momenta).linearised(rho, derivatives, eta), self._flows.terms
        rates, by_derivative, (by_eta, by_rho) = loops.of_rates(slice(len(terms)))
        # du/drho has the dimension of a term with two fields.
        n_rhos = np.array([len(term.scalars) or 1 for term in terms])
        s, (values, slopes) = self.dim - 2 + eta, derivatives[:2]
        dimensions = np.array([term.n_derivatives for term in terms]) - self.dim + n_rhos * s
        by_derivative[0] += np.diag(dimensions)
        by_derivative[1] += s * rho[:, None, None] * np.eye(len(terms))
        return Linearisation(
            rates + dimensions * values + s * rho[:, None] * slopes,
            by_derivative,
            np.array([by_eta + n_rhos * values + rho[:, None] * slopes, by_rho + s * slopes]),
        )

    def condition(
        self, rho: np.ndarray, derivatives: np.ndarray, eta: float, n_momenta: int
    ) -> Linearisation:
        if self.truncation == "lpa_prime":
            loop = self._loops(n_momenta).linearised(rho, derivatives, eta).of_rates(slice(1, 2))
            loop.by_coupling[0] += 1
            return loop._replace(rates=loop.rates + eta)

        def condition(derivatives: np.ndarray, eta: Any, rho: Any) -> Any:
            return eta if self.truncation == "lpa" else derivatives[0, ..., 1] - 1

        return linearise(condition, derivatives, np.append(eta, rho))

    @property
    def normalises_at_minimum(self) -> bool:
        return self.truncation == "lpa_prime"

    def growth_rate(self, rho: Any, derivatives: np.ndarray, eta: float, n_momenta: int) -> Any:
        """The flow's drift in rho over its diffusion. The drift vanishes at the minimum."""
        diffusion = self._loops(n_momenta).diffusion(rho, derivatives, eta)
        drift = (self.dim - 2 + eta) * (rho - rho[0] * diffusion / diffusion[0])
        return np.abs(drift) / diffusion

    @property
    def usual_strength(self) -> float:
        """The fourth order exists only near its best strength. The others like stronger ones."""
        mass = value_and_rate(split_strength(self.regulator)[0], 1.0, np.array([0.5]))[0][0]
        typical = typical_strength(self.regulator)
        if self.truncation == "de4":
            return typical
        return float(_USUAL_MASS / max(mass, _USUAL_MASS / (_STRONGER * typical)))

    def leaving(self, at_rest: float, n_momenta: int) -> FlowByRho:
        theory = self.regulator, self.dim, self.n_components, n_momenta
        if self.truncation == "lpa_prime":
            return WithUniformZ(self._loops(n_momenta), flows_of("lpa", self.n_components), *theory)
        return FromFixedPoint(at_rest, self._flows, *theory)

    @property
    def has_gap_below(self) -> bool:
        return self.n_components == 1

    @cached_property
    def _loops(self) -> Callable[[int], Loops]:
        """By the number of momenta in a panel."""

        def loops(n_momenta: int) -> Loops:
            momenta = nodes(self.regulator, self.dim, n_momenta, self._flows.regulator_order)
            return Loops(self._flows, self.dim, self.n_components, momenta)

        return cache(loops)

    # What singles out the Wilson-Fisher point: it branches off the Gaussian one in four dimensions,
    # has one minimum, and has one relevant direction.

    def on_the_way(self, share: float) -> Self:
        """Towards four dimensions the way is geometric in 4 - d, to which u' is proportional."""
        first, last = 4 - _NEAR_FOUR, 4 - self.dim
        left = first + share * (last - first) if last > first else first * (last / first) ** share
        return replace(self, dim=4 - left) if share < 1 else self

    def known_solution(self, rho: np.ndarray) -> np.ndarray:
        zero, slope = self._one_loop()
        found = np.zeros((self.contents.n_functions, len(rho)))
        found[0], found[1:2] = slope * (rho - zero), 1
        return found

    def known_extent(self, growth: float) -> float:
        zero = self._one_loop()[0]
        spread = 2 * growth * zero / (self.n_components + 2)
        return float(zero + spread + np.sqrt(2 * spread * zero))

    def _one_loop(self) -> tuple[float, float]:
        """Near four dimensions u' is a straight line. Returns its zero and its slope."""
        modes = shell(self.regulator, self.dim, 8, may_diverge=True)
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
        plain, strength = split_strength(self.regulator)
        usual = self.usual_strength if (is_fourth := self.truncation == "de4") else 2.0
        cause, remedies = "", ["move equation.dim towards 3"] if self.dim != 3 else []
        if not 1 / 1.2 < strength / usual < 1.2:
            remedies.append(f"move regulator.strength towards {usual:.2g}")
        if is_fourth and has_long_tail(Scaled(plain, usual), self.dim):
            cause, remedies = f"{_FAR_POLE} falls too slowly to hide it. ", []
        elif is_fourth and strength < usual / _SAFE_RATIO:
            cause = f"{_FAR_POLE} may be too weak to hide it. "
        if not isinstance(plain, Exponential):
            remedies.append("use regulator=exponential")
        if self.truncation != "lpa" and self.dim > 2:
            remedies.append(f"take equation.truncation={_ORDER_BEFORE.get(self.truncation, 'lpa')}")
        remedy = f"{cause}To get on, {'; or '.join(remedies)}." if remedies else cause
        if share is None:
            return remedy
        return (
            "The Wilson-Fisher point could be followed from 4 dimensions only to "
            f"{self.on_the_way(share).dim:.8g}. There it comes too near the regulator's pole or "
            f"another fixed point, or ends. {remedy}"
        )

    def lower_order(self) -> Self | None:
        before: Any = _ORDER_BEFORE.get(self.truncation)
        exists = before and (before != "lpa" or self.dim > 2)
        return replace(self, truncation=before) if exists else None

    @property
    def method_label(self) -> str:  # type: ignore[override]
        return _LABELS[self.truncation]

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        shown: dict[str, Any] = {"n_components": self.n_components, "dim": self.dim}
        if self.optimise:
            shown |= {"optimise": True, "functions_at_strength": split_strength(self.regulator)[1]}
        return "Wilson-Fisher fixed point", shown

    @property
    def model_remark(self) -> str:
        remark = "nu_at_strength and its like are the regulator.strength at which each is quoted."
        return " ".join([remark] * self.optimise + [_ONSAGER] * (self.dim == 2))

    def declarations(self) -> Declarations:
        allowed = 1e-5 if self.optimise else 1e-6 if self.truncation in _ORDER_BEFORE else 1e-8
        declared = super().declarations()
        return declared.with_tolerances(nu=allowed, eta=10 * allowed, omega=10 * allowed)

    def tolerances(self) -> dict[str, float]:
        return super().tolerances() | {"truncation": POOR_TRUNCATION}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        idle = self.truncation == "lpa" and "tolerance.eta" in given
        untested = f"Below d = {_TESTED_DIM} the fourth order and its error bars are not tested."
        is_untested = self.truncation == "de4" and self.dim < _TESTED_DIM
        return ["tolerance.eta has no effect: in LPA eta is 0."] * idle + [untested] * is_untested
