"""A user's own model, given as formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, ClassVar, Literal, Self

import numpy as np

from frgrun.equations.base.bare import named_parameters, unused_keys, used_parameters
from frgrun.equations.base.potential import NO_POLE
from frgrun.equations.base.stacking import Unstackable
from frgrun.equations.base.typed import TypedFlow
from frgrun.errors import ConfigError
from frgrun.inputs.system import Flowing, System
from frgrun.inputs.two_point import TwoPointFormulas
from frgrun.parameters import RealOrFormula


@dataclass(frozen=True, kw_only=True)
class PotentialFlow(TypedFlow):
    """`rate` is that of U. Each of the `couplings` and `functions` has a start and a rate. With
    `time` = log the rates are by t = ln kappa, and else by kappa. At a fixed point, each of the
    `conditions` makes a parameter an unknown, and is a formula that must vanish."""

    rate: str
    time: Literal["kappa", "log"] = "kappa"  # type: ignore[misc]
    couplings: dict[str, Flowing] = field(default_factory=dict)
    functions: dict[str, Flowing] = field(default_factory=dict)
    observables: dict[str, RealOrFormula] = field(default_factory=dict)
    conditions: dict[str, RealOrFormula] = field(default_factory=dict)
    two_point: dict[str, Flowing] = field(default_factory=dict)

    default_sources: ClassVar[np.ndarray] = np.logspace(-3, 0, 7)
    ends_by_definition = may_run_upward = True
    uses_regulator, power = False, 1.0

    def __post_init__(self) -> None:
        problems = []
        for check in (super().__post_init__, lambda: (self.formulas, self._two_point)):
            try:
                check()
            except ConfigError as error:
                problems.append(str(error))
        if problems:
            raise ConfigError("\n".join(dict.fromkeys(problems)))

    @cached_property
    def formulas(self) -> System:
        parameters = named_parameters(self)
        typed = self.rate, parameters, self.couplings, self.functions, self.observables
        return System(*typed, conditions=self.conditions)

    @property
    def conditioned(self) -> tuple[str, ...]:
        return tuple(self.conditions)

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        if self.conditions:
            raise ConfigError("equation.conditions hold only at a fixed point. Set solver=newton.")
        return super().with_flow_ends(kappa_uv, kappa_ir)

    def start(self, phi: np.ndarray) -> dict[str, Any]:
        return self.formulas.start(phi)

    def flow(self, kappa: float, at: Any) -> dict[str, Any]:
        return self.formulas.rates(kappa, at)

    def regulator_mass(self, kappa: Any, at: Any) -> Any:
        poles = self.formulas.poles(kappa, at)
        return reduce(lambda a, b: np.where(b.real < a.real, b, a), poles) if poles else None

    def rough_gap(self, kappa: float, couplings: Mapping[str, Any]) -> float:
        if self.has_pole or self.lessons.concavity:
            return super().rough_gap(kappa, couplings)
        return min(self.formulas.rough_poles(kappa, couplings), default=NO_POLE)

    def stacked(self, equations: Sequence[Self]) -> Self:
        """The formulas are parsed once more, with the parameters that differ as variables."""
        if self.formulas.integrals:  # Their arrays are large already.
            raise Unstackable
        found = super().stacked(equations)
        parameters = named_parameters(found)
        vars(found)["formulas"] = System(
            self.rate, parameters, self.couplings, self.functions, self.observables, by_flow=True
        )
        return found

    @cached_property
    def _two_point(self) -> TwoPointFormulas:
        return TwoPointFormulas(
            self.two_point, named_parameters(self), self.couplings, self.functions
        )

    def two_point_modes(self) -> tuple[str, ...]:
        return tuple(self.two_point) or super().two_point_modes()

    def two_point_landmarks(self) -> np.ndarray:
        return self._two_point.landmarks(*sorted(self.scales))

    def two_point_starts(self, omega: np.ndarray, at: Any) -> dict[str, Any]:
        return self._two_point("start", omega, at)

    def two_point_rates(self, kappa: np.ndarray, omega: np.ndarray, at: Any) -> dict[str, Any]:
        found = self._two_point("rate", omega, at)
        return {k: v / kappa for k, v in found.items()} if self.time == "log" else found

    def measure(self, kappa: float, at: Any) -> dict[str, Any]:
        return self.formulas.observables(kappa, at)

    @cached_property
    def is_autonomous(self) -> bool:  # type: ignore[override]
        """A pulse may lie between the scales that are tried."""
        return super().is_autonomous and not len(self.landmarks())

    @property
    def depends_on_field(self) -> bool:
        return bool(self.formulas.variables & {"phi", "rho", "U"} or self.functions)

    # What a run tells its user.

    def name_of_rate(self, name: str) -> str:
        if name in self.conditions:
            return f"equation.conditions.{name}"
        group = "couplings" if name in self.couplings else "functions"
        return "equation.rate" if name == "U" else f"equation.{group}.{name}.rate"

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        time = "t" if self.time == "log" else "kappa"
        shown: dict[str, Any] = {f"d{name}/d{time}": f for name, f in self.formulas.texts.items()}
        for name in self.conditions:
            shown[f"{name} is fixed by 0"] = shown.pop(f"d{name}/d{time}")
        shown["V"] = self.bare.text
        for name, entry in (self.couplings | self.functions).items():
            shown[f"{name} at the start"] = entry["start"]
        measured = {k: v for k, v in self.observables.items() if k not in self.conditions}
        shown |= {f"observable {name}": text for name, text in measured.items()}
        named = used_parameters(self, self.formulas.names | self.bare.names)
        return "Flow of a potential", shown | named

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        used = self.formulas.names | self.bare.names | self._two_point.names | {*self.conditions}
        return [
            f"{key} has no effect: neither the rate nor the potential uses it."
            for key in unused_keys(self, used, given)
        ]
