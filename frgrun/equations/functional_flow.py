"""A user's own functional PDE on a lattice, given as formulas."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from frgrun.equations.base.bare import shown
from frgrun.equations.base.lattice import checked_lattice, lattice_name
from frgrun.equations.base.model import TYPED_STEP
from frgrun.equations.base.on_sites import Jet, LatticeFlow, Motion
from frgrun.errors import ConfigError
from frgrun.features import Lattice
from frgrun.inputs.on_lattice import LatticeFormula, LatticeScope
from frgrun.inputs.switches import landmarks
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.parameters import Count, NumberOrFormula, Positive, RealOrFormula

_VARIABLES = {"value": "F", "gradient": "dF", "diagonal": "d2F", "trace": "d2F"}
"""What the formulas call the arrays of a jet."""


@dataclass(frozen=True, kw_only=True)
class FunctionalFlow(LatticeFlow):
    """F[phi] is `start` at time 0, and obeys dF/dtime = `rate` until the time `duration`."""

    start: RealOrFormula
    rate: RealOrFormula
    duration: Positive = 1.0
    n_sites: Count = 32
    dim: Annotated[int, Field(ge=1, le=2)] = 1
    parameters: dict[str, NumberOrFormula] = field(default_factory=dict)

    scale_name: ClassVar[str] = "time"
    shortening: ClassVar[str] = "lower equation.duration"
    lengthening: ClassVar[str] = "raise equation.duration"
    uses_regulator: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.reads  # noqa: B018  The formulas are refused here, before any work.

    @cached_property
    def lattice(self) -> Lattice:
        return checked_lattice(self.features, self.n_sites, self.dim)

    @cached_property
    def formulas(self) -> tuple[LatticeFormula, LatticeFormula]:
        """The start and the rate."""
        scope = LatticeScope(self.lattice.shape, self.parameters)
        start = LatticeFormula("equation.start", str(self.start), scope, of_field_alone=True)
        rate = LatticeFormula("equation.rate", str(self.rate), scope, of_field_alone=False)
        scope.refuse_problems()
        return start, rate

    @cached_property
    def reads(self) -> tuple[str, ...]:
        rate = self.formulas[1]
        curvature = "trace" if rate.reads_only_sum_of("d2F") else "diagonal"
        names = ("value", "gradient", curvature)
        return ("start", *(name for name in names if _VARIABLES[name] in rate.variables))

    def initial_at(self, fields: np.ndarray, order: int) -> np.ndarray:
        start = self.formulas[0]
        with np.errstate(all="ignore"):
            if order == 0:
                return start({"phi": fields})
            if order == 1:
                return start.slopes({"phi": fields}, "phi")[0]
            return np.stack([self._bent(fields, each) for each in np.eye(fields.shape[1])], axis=1)

    def initial_diagonal(self, fields: np.ndarray) -> np.ndarray:
        """(field, site): that of the initial Hessian. Sites that are far apart move at once."""
        length, reach = self.n_sites, self.formulas[0].reach("phi")
        period = next((n for n in range(reach + 1, length) if length % n == 0), length)
        places = np.indices(self.lattice.shape).reshape(self.dim, -1) % period
        colours = np.ravel_multi_index(tuple(places), (period,) * self.dim)
        masks = (colours == each for each in range(period**self.dim))
        return np.asarray(sum(np.where(mask, self._bent(fields, mask), 0.0) for mask in masks))

    def _bent(self, fields: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The initial Hessian, times a direction."""
        return np.asarray(derivative(self.initial_at(fields + STEP * direction, 1)))

    def rate_on(self, fields: np.ndarray, partners: Callable[[], np.ndarray]) -> "_TypedRate":
        return _TypedRate(self, fields)

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        if (kappa_uv, kappa_ir) != (0, self.duration):
            raise ConfigError(
                "flow.kappa_uv and flow.kappa_ir follow the equation, whose time runs from 0 to "
                "equation.duration. Set that instead."
            )
        return super().with_flow_ends(kappa_uv, kappa_ir)

    def kinks(self) -> np.ndarray:
        return self._switches

    @cached_property
    def _switches(self) -> np.ndarray:
        return landmarks([self.formulas[1].tree], 0.0, self.duration)

    def longest_step(self, kappa: float) -> float:
        return TYPED_STEP if "kappa" in self.formulas[1].variables else np.inf

    # What a run tells its user.

    @property
    def _used(self) -> list[str]:
        return [name for name in self.parameters if any(name in f.names for f in self.formulas)]

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        start, rate = self.formulas
        parameters = {name: shown(self.parameters[name]) for name in self._used}
        return f"Flow of a functional on {lattice_name(self.dim)}", {
            "dF/dtime": rate.text,
            "F at the start": start.text,
            **parameters,
            "duration": self.duration,
            "n_sites": self.n_sites,
        }

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        keys = (f"equation.parameters.{name}" for name in self.parameters if name not in self._used)
        return [
            f"{k} has no effect: neither the start nor the rate uses it."
            for k in keys
            if k in given
        ]


class _TypedRate:
    """The formula's `FlowRate`."""

    def __init__(self, equation: FunctionalFlow, fields: np.ndarray) -> None:
        self._formula, self._fields = equation.formulas[1], fields
        self._of_start = {name: _of_start(equation, name, fields) for name in equation.reads[1:]}

    def rates(self, kappa: float, jet: Jet) -> np.ndarray:
        return self._formula(self._point(kappa, jet))

    def slopes(self, kappa: float, jet: Jet) -> Jet:
        names = [_VARIABLES[name] for name in self._of_start]
        found = dict(zip(self._of_start, self._formula.slopes(self._point(kappa, jet), *names)))
        if "trace" in found:
            found["trace"] = found["trace"].sum(axis=1, keepdims=True)
        parts = (np.sum(found[k] * v, axis=1, keepdims=True) for k, v in self._of_start.items())
        found["start"] = sum(parts, np.zeros((len(self._fields), 1)))
        return {name: slope[None] for name, slope in found.items()}

    def smallest_eigenvalues(self, kappa: float, jet: Jet) -> np.ndarray:
        return np.full(len(self._fields), np.inf)

    def motion(self, kappa: float, jet: Jet) -> Motion:
        drift, diffusion = self._formula.slopes(self._point(kappa, jet), "dF", "d2F")
        return Motion(drift, diffusion, np.asarray)

    def _point(self, kappa: float, jet: Jet) -> dict[str, Any]:
        share = jet["start"][0]
        read = {_VARIABLES[k]: jet[k][0] + share * start for k, start in self._of_start.items()}
        return read | {"phi": self._fields, "kappa": np.float64(kappa)}


def _of_start(equation: FunctionalFlow, name: str, fields: np.ndarray) -> np.ndarray:
    """The initial functional's array of that name in a jet, without the axis of parts."""
    if name in ("value", "gradient"):
        return equation.initial_at(fields, int(name == "gradient")).reshape(len(fields), -1)
    diagonal = equation.initial_diagonal(fields)
    return diagonal.mean(axis=1, keepdims=True) if name == "trace" else diagonal
