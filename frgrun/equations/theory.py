"""What the flows of an interacting scalar field share: its potential, and its lattice."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, cast

import numpy as np
from pydantic import Field

from frgrun.equations.base import FlowEquation
from frgrun.errors import ConfigError
from frgrun.features import Lattice
from frgrun.inputs.potential import PHI4, Potential
from frgrun.parameters import Count, NumberOrFormula, Real

_DROP = 8.0
"""Test fields by default cover a site's weight down to exp(-this) of its peak."""
_SPACES = {1: "a ring", 2: "a square lattice", 3: "a cubic lattice"}


@dataclass(frozen=True, kw_only=True)
class Theory(FlowEquation):
    """A scalar field with the bare action sum of (grad phi)^2 / 2 + V(phi)."""

    m2: Real = -1.5
    lam: Real = 1.0
    potential: str = PHI4
    parameters: dict[str, NumberOrFormula] = field(default_factory=dict)

    prior_mean: ClassVar[str] = "bare"
    arbitrary_constant: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.window()  # An unstable potential is refused here, before any work.

    @cached_property
    def bare(self) -> Potential:
        return Potential(self.potential, self.m2, self.lam, self.parameters)

    @property
    def even(self) -> bool:
        return self.bare.even

    @property
    def power(self) -> float:
        return self.regulator.power

    def window(self) -> tuple[float, float]:
        """The field values that the flow must cover."""
        return self.bare.reach(0.0, _DROP)

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        used = used_parameters(self, self.bare.names)
        if self.bare.text == PHI4:
            return "phi^4 theory", used
        return "Scalar theory", {"V": self.bare.text, **used}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        doubts = [
            f"{key} has no effect: the potential {self.bare.text} does not use it."
            for key in unused_keys(self, self.bare.names, given)
        ]
        if kappa_ir > kappa_uv:
            doubts.append(
                "An interacting flow towards larger kappa is ill posed: errors grow without bound. "
                "Make flow.kappa_uv the larger scale."
            )
        return doubts


def named_parameters(theory: Theory) -> dict[str, float | str]:
    """All that its formulas may refer to."""
    return {"m2": theory.m2, "lam": theory.lam, **theory.parameters}


def used_parameters(theory: Theory, used: set[str]) -> dict[str, float | str]:
    """Those with the `used` names, as they are shown. Infinity is text, since JSON has none."""
    return {
        name: str(value) if value in (np.inf, -np.inf) else value
        for name, value in named_parameters(theory).items()
        if name in used
    }


def unused_keys(theory: Theory, used: set[str], given: set[str]) -> list[str]:
    """The keys of the parameters that the user has set, and that are not among the `used` names."""
    keys = {name: f"equation.{name}" for name in ("m2", "lam") if f"equation.{name}" in given}
    keys |= {name: f"equation.parameters.{name}" for name in theory.parameters}
    return [key for name, key in keys.items() if name not in used]


@dataclass(frozen=True, kw_only=True)
class OnLattice(Theory):
    """A theory on a periodic lattice of `n_sites` to the power `dim` sites."""

    n_sites: Count = 32
    dim: Annotated[int, Field(ge=1, le=3)] = 1
    n_components: Annotated[int, Field(ge=1, le=10**6)] = 1

    nominal_start: ClassVar[float | None] = 100.0

    @classmethod
    def check_features(cls, features: type) -> None:
        if features is not Lattice:
            raise ConfigError("features: this equation lives on a lattice. Use features=lattice.")

    def __post_init__(self) -> None:
        if self.features != Lattice(self.n_sites, self.dim):
            raise ConfigError(
                "features.n_sites and features.dim follow the equation. "
                "Set equation.n_sites and equation.dim instead."
            )
        if self.n_components > 1 and not self.even:
            raise ConfigError(
                "equation.potential must be even in phi, the length of the O(N) vector, "
                "when equation.n_components is above 1."
            )
        super().__post_init__()

    @property
    def lattice(self) -> Lattice:
        return cast(Lattice, self.features)

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        components = {"n_components": self.n_components} if self.n_components > 1 else {}
        return f"{name} on {_SPACES[self.dim]}", parameters | components | {"n_sites": self.n_sites}

    @cached_property
    def steepness(self) -> float:
        """How much results can change by a loop V'' / r, in units of 1 / r."""
        phi, step = np.linspace(*self.window(), 4001, retstep=True)
        return float(np.abs(np.diff(self.bare(phi), 2)).max() / step**2)

    def start_error(self, kappa: float) -> float:
        """Starting from the bare action leaves out the loop above `kappa`."""
        ends = np.array([0.0, self.features.eigenvalues.max()])
        weakest = float(self.regulator.profile(ends)(kappa)[0].min())
        return self.steepness / weakest if weakest > 0 else np.inf

    def free_loop(self, high: float, low: float) -> float:
        eigenvalues = self.features.eigenvalues
        profile = self.regulator.profile(eigenvalues)
        ratio = (eigenvalues + profile(high)[0]) / (eigenvalues + profile(low)[0])
        return self.n_components * float(np.log(ratio).mean()) / 2
