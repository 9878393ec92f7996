"""The Wilson-Fisher fixed point of the O(N) model."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from frgrun.equations.base import FlowEquation
from frgrun.equations.derivative_expansion import Loops
from frgrun.equations.shell import Shell, check_scaling, check_smooth, shell
from frgrun.equations.truncated import POOR
from frgrun.errors import ConfigError
from frgrun.features import Lattice

_LABELS = {"lpa": "LPA", "lpa_prime": "LPA'", "de2": "DE2"}
_ONE, _ZERO = (1.0, 0.0, 0.0), (0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class FixedPoint(FlowEquation):
    """The flow in t = ln kappa of u'(rho), and for `de2` of z and y, in units of kappa.

    Jets are (channel, order, ...): those functions, each with two derivatives by rho. With one
    component only the radial stiffness exists, and stands for z.
    """

    dim: Annotated[float, Field(gt=2, lt=4)] = 3.0
    n_components: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    truncation: Literal["lpa", "lpa_prime", "de2"] = "lpa"
    optimise: bool = False

    kind: ClassVar[str] = "fixed_point"
    is_stationary: ClassVar[bool] = True

    @classmethod
    def check_features(cls, features: type) -> None:
        if features is not Lattice:
            raise ConfigError("features: at a fixed point a field is one number. Leave it out.")

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        check_scaling(self.regulator)
        check_smooth(shell(self.regulator, self.dim, 16), self.dim)
        return self

    @property
    def method_label(self) -> str:  # type: ignore[override]
        return _LABELS[self.truncation]

    @property
    def channels(self) -> tuple[str, ...]:
        count = 1 if self.truncation != "de2" else 2 if self.n_components == 1 else 3
        return ("du_drho", "z", "y")[:count]

    @property
    def remedy(self) -> str:
        """For a point that cannot be found or resolved."""
        simpler = ", or take equation.truncation=lpa" * (self.truncation != "lpa")
        return f"Move equation.dim towards 3 or regulator.strength towards 2{simpler}."

    def loops(self, modes: Shell, rho: Any, jets: np.ndarray, eta: Any) -> Loops:
        functions = (*jets, _ONE, _ZERO) if len(jets) == 1 else (*jets, _ZERO)[:3]
        return Loops(modes, self.dim, self.n_components, eta, rho, *functions)

    def rates(self, modes: Shell, rho: Any, jets: np.ndarray, eta: Any) -> np.ndarray:
        """(channel, ...). NaN beyond the pole."""
        loops, stretch = self.loops(modes, rho, jets, eta), self.dim - 2 + eta
        found = [(eta - 2) * jets[0, 0] + loops.potential()]
        if len(jets) == 2:
            found.append(eta * jets[1, 0] + loops.radial())
        if len(jets) == 3:
            found.append(eta * jets[1, 0] + (transverse := loops.transverse()))
            found.append((stretch + eta) * jets[2, 0] + (loops.radial() - transverse) / rho)
        return (np.array(found) + stretch * rho * jets[:, 1]) * (1.0 if loops.defined else np.nan)

    def anomalous(self, modes: Shell, rho: Any, jets: np.ndarray, eta: Any) -> Any:
        """What vanishes where eta is right: for `de2` at rho = 0, and else at the minimum."""
        if self.truncation == "de2":
            return jets[1, 0] - 1
        if self.truncation == "lpa":
            return eta + 0 * jets[0, 0]
        return eta + self.loops(modes, rho, jets, eta).transverse()

    def one_loop(self, modes: Shell) -> tuple[float, float]:
        """Near four dimensions u' is a straight line. Returns its zero and its slope."""
        line = 1 / (modes.y + modes.r)
        first, second = (float(modes.r_dot * line**k @ modes.measure) / 2 for k in (2, 3))
        zero = (self.n_components + 2) * first / (self.dim - 2)
        return zero, (4 - self.dim) / (2 * (self.n_components + 8) * second)

    def simpler(self) -> Self | None:
        """The order before, whose distance gives the error bar."""
        return replace(self, truncation="lpa") if self.truncation == "de2" else None

    @property
    def estimates_truncation(self) -> bool:
        return self.simpler() is not None

    def tolerances(self) -> dict[str, float]:
        allowed = 1e-5 if self.optimise else 1e-6 if self.truncation == "de2" else 1e-8
        others = {"values": 1e-3, "truncation": POOR}
        return {"nu": allowed, "eta": 10 * allowed, "omega": 10 * allowed} | others

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        shown: dict[str, Any] = {"n_components": self.n_components, "dim": self.dim}
        return "Wilson-Fisher fixed point", shown | ({"optimise": True} if self.optimise else {})
