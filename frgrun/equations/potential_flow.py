"""A user's own flow of a potential, given as a formula."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.base.bare import named_parameters, unused_keys, used_parameters
from frgrun.equations.base.potential import NO_POLE, PotentialEquation
from frgrun.inputs.rate import VARIABLES, Rate
from frgrun.loops.local import Local, Rates
from frgrun.numerics.complex_step import STEP, derivative

_JUST_AHEAD = 1e-7
"""As a part of kappa."""
_ROUND_OFF = 1e-9
"""Diffusion of the wrong sign below this part of the largest is round-off."""


@dataclass(frozen=True, kw_only=True)
class PotentialFlow(PotentialEquation):
    """dU/dkappa = `rate`, a formula in kappa, phi, dU and d2U. Parameters may be formulas too.

    What a built-in equation states about itself is here found out from the formula.
    """

    rate: str

    default_sources: ClassVar[np.ndarray] = np.logspace(-3, 0, 7)
    ends_by_definition: ClassVar[bool] = True
    may_run_upward: ClassVar[bool] = True
    uses_regulator: ClassVar[bool] = False
    power = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.formula  # A bad formula is refused here, before any work.

    @cached_property
    def formula(self) -> Rate:
        return Rate(self.rate, named_parameters(self))

    def rates(self, kappa: float, local: Local) -> Rates:
        constant, varying = self.formula(kappa, local.phi, local.slope, local.curvature)
        return Rates(varying, constant)

    def gap(self, kappa: float) -> tuple[float, float]:
        if not self.has_pole:
            return NO_POLE, 0.0
        nearest = min(self.formula.poles(kappa * (1 + STEP)), key=np.real)
        return float(nearest.real), float(derivative(nearest) / kappa)

    @cached_property
    def has_pole(self) -> bool:  # type: ignore[override]
        """Whether one lies at a negative U'' at every scale, as a regulator puts it."""
        with np.errstate(all="ignore"):
            poles = np.real([self.formula.poles(kappa) for kappa in self.sample_scales()])
        return bool(poles.size and np.all((poles > 0) & (poles < NO_POLE)))

    @property
    def depends_on_field(self) -> bool:
        return "phi" in self.formula.variables

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        named = used_parameters(self, self.formula.names | self.bare.names)
        return "Flow of a potential", {"dU/dkappa": self.formula.text, "V": self.bare.text, **named}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        return [
            f"{key} has no effect: neither the rate nor the potential uses it."
            for key in unused_keys(self, self.formula.names | self.bare.names, given)
        ]

    def fault(self, kappa: float, local: Local) -> str | None:
        """Here or just ahead, since a flow stalls short of a scale where it is undefined."""
        ahead = kappa * (1 - _JUST_AHEAD if self.downward else 1 + _JUST_AHEAD)
        point = local.phi, local.slope, local.curvature
        if (fault := self._fault(kappa, *point)) or not min(self.scales) < ahead < max(self.scales):
            return fault
        return self._fault(ahead, *point)

    def _fault(
        self, kappa: float, phi: np.ndarray, slope: np.ndarray, curvature: np.ndarray
    ) -> str | None:
        with np.errstate(all="ignore"):
            values = np.add(*self.formula(kappa, phi, slope, curvature))
            # The solver differentiates by a complex step, which can fail where the value does not.
            stepped = self.formula(kappa, *(x + STEP for x in (phi, slope, curvature)))[1]
            diffusion = self.formula.by_curvature(kappa, phi, slope, curvature)

        def where(k: np.intp) -> str:
            point = zip(VARIABLES, (kappa, phi[k], slope[k], curvature[k]))
            return ", ".join(f"{name} = {value:.4g}" for name, value in point)

        if len(bad := np.flatnonzero(~np.isfinite(values + stepped))):
            return (
                f"equation.rate is undefined at {where(bad[np.abs(phi[bad]).argmin()])}: it or "
                "its derivative is NaN or infinite there. Check its roots, logarithms and "
                "denominators"
            )
        diffusion = np.nan_to_num(diffusion) * (-1 if self.downward else 1)
        if diffusion.min() < -_ROUND_OFF * np.abs(diffusion).max():
            way, must = ("down", "fall") if self.downward else ("up", "rise")
            return (
                f"equation.rate is anti-diffusive at {where(diffusion.argmin())}, so any error "
                f"would grow without bound. On the way {way} in kappa the rate must {must} with "
                "d2U. Check its sign, and that it is dU/dkappa"
            )
        return None
