"""The fixed point of a user's flow: the state at which all its rates vanish."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base import quantities
from frgrun.equations.base.contents import Contents
from frgrun.equations.base.lessons import Lessons
from frgrun.equations.base.model import Model
from frgrun.equations.base.potential import PotentialEquation
from frgrun.errors import ConfigError
from frgrun.results.declared import KAPPA, Curve, Declarations, Observable


@dataclass(frozen=True, kw_only=True)
class FixedPointOfFlow(Model):
    """The `flow` must be in t = ln kappa and in units of kappa. Its starts are the guess."""

    flow: PotentialEquation

    kind: ClassVar[str] = "own_fixed_point"
    method_label: ClassVar[str] = "fixed point"
    even, has_zero_mode = True, False

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        flow, needs = self.flow, "solver=newton finds a fixed point, so"
        if flow.time != "log" or not flow.is_autonomous:
            raise ConfigError(
                f"{needs} the rates must be by t = ln kappa (time: log), and may not depend on "
                "kappa, k or t. Write the flow in units of kappa, or use solver=lsoda."
            )
        if not flow.even:
            raise ConfigError(
                f"{needs} the model must be symmetric under phi -> -phi: an even potential, "
                "functions that are even or odd, and rates that keep them so."
            )
        if "U" not in flow.contents.in_rates:
            raise ConfigError(
                f"{needs} the rate of U needs the terms that come from measuring U and phi in "
                "units of kappa, such as -d*U + (d - 2)*phi*dU/2. It has no U."
            )
        if taken := {"nu", "relevant_directions"} & set(flow.contents.results):
            raise ConfigError(f"The name {min(taken)} is taken by a fixed point's own result.")
        return self

    @property
    def contents(self) -> Contents:
        return self.flow.contents

    @property
    def premises(self) -> Lessons:
        return self.flow.premises

    def taught(self, lessons: Lessons) -> Self:
        taught = replace(super().taught(lessons), flow=self.flow.taught(lessons))
        return taught.with_flow_ends(*self.flow.scales)

    @property
    def uses_regulator(self) -> bool:  # type: ignore[override]
        return self.flow.uses_regulator

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = self.flow.describe_model()
        return f"Fixed point of {'a flow' if self.flow.is_typed else name}", parameters

    def declarations(self) -> Declarations:
        contents = self.flow.contents
        return Declarations(
            *(quantities.SCALE, quantities.FIELD, quantities.POTENTIAL, *quantities.MODES),
            Observable("relevant_directions", label="relevant directions"),
            Observable("nu", label="ν", tolerance=1e-7),
            Observable("omega", label="ω", tolerance=1e-6),
            *(Observable(name, tolerance=1e-7) for name in contents.results),
            Curve("eigencouplings", ("mode", "coupling_number")),
            *(Curve(f"/functions/{name}", (KAPPA, "flow", "phi")) for name in contents.functions),
        )

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        idle = ["equation.sources has no effect: a fixed point has no source."]
        doubts = self.flow.set_up_doubts(1.0, 0.0, given)
        return doubts + idle if "equation.sources" in given else doubts

    def result_doubts(self, found: Any, given: set[str]) -> list[str]:
        undefined = [name for name in self.flow.contents.observables if np.isnan(found[name])]
        return [f"The observable {name} is undefined at this fixed point." for name in undefined]

    def breakdown(self) -> str:
        return (
            "Improve the guess, which is the potential and the starts. Or solve at parameters "
            "where the point is known, and move from there in small steps."
        )
