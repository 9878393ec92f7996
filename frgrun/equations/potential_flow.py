"""A user's own flow of a potential, given as a formula."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.equations.infinite_volume import InfiniteVolume
from frgrun.equations.slope import NO_POLE, Local
from frgrun.equations.theory import named_parameters, unused_keys, used_parameters
from frgrun.errors import ConfigError
from frgrun.inputs.rate import VARIABLES, Rate
from frgrun.parameters import Real
from frgrun.regulators import Litim

_SOURCES = np.logspace(-3, 0, 7)
_STEP, _AHEAD = 1e-30, 1e-7
_SLIGHT = 1e-9
"""Diffusion of the wrong sign below this part of the largest is round-off."""


@dataclass(frozen=True, kw_only=True)
class PotentialFlow(InfiniteVolume):
    """dU/dkappa = `rate`, a formula in kappa, phi, dU and d2U. Parameters may be formulas too."""

    rate: str
    m2: Real = -0.3
    lam: Real = 3.0

    method_label = "GP flow"
    ends_by_definition = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.regulator) is not Litim:
            raise ConfigError("regulator: it is part of equation.rate here. Leave it out.")
        _ = self.formula  # A bad formula is refused here, before any work.

    @cached_property
    def formula(self) -> Rate:
        return Rate(self.rate, named_parameters(self))

    def local_rate(self, kappa: float, local: Local) -> tuple[Any, np.ndarray]:
        return self.formula(kappa, local.phi, local.slope, local.curvature)

    def convex_local(self, kappa: float, phi: np.ndarray, steps: np.ndarray) -> Local:
        """NaN where the rate is undefined, so that those points do not enter the window's estimate.

        A complex step would take the root of a negative number for an enormous derivative.
        """
        local = super().convex_local(kappa, phi, steps)
        real = self.formula(kappa, local.phi.real, local.slope.real, local.curvature.real)[1]
        return local._replace(phi=np.where(np.isnan(real), np.nan, local.phi))

    def shift(self, kappa: float) -> tuple[float, float]:
        if not self._has_pole:
            return NO_POLE, 0.0
        nearest = min(self.formula.poles(kappa * (1 + 1j * _STEP)), key=np.real)
        return float(nearest.real), float(nearest.imag / _STEP / kappa)

    @cached_property
    def even(self) -> bool:  # type: ignore[override]
        if not self.bare.even:
            return False
        phi = np.geomspace(1e-4, 1e3, 29)
        slope, curvature = phi * (1.3 + np.cos(np.arange(29))), 1.1 + np.sin(np.arange(29))
        with np.errstate(all="ignore"):
            sides = [
                [self.formula(k, side * phi, side * slope, curvature)[1] for side in (1, -1)]
                for k in self.sample_scales()
            ]
        return all(np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True) for a, b in sides)

    @property
    def in_source(self) -> bool:
        return self._has_pole and self.downward

    @property
    def sees_field(self) -> bool:
        return "phi" in self.formula.variables

    @property
    def source(self) -> np.ndarray:
        return _SOURCES if self.sources is None else super().source

    @property
    def power(self) -> float:
        return 1.0

    def check_start(self) -> None:
        self.check_pole()
        phi = np.linspace(*self.window(), 200)
        if fault := self._fault(self.scales[0], phi, self.bare(phi, 1), self.bare(phi, 2)):
            raise ConfigError(f"{fault}.")

    def fault(self, kappa: float, local: Local) -> str | None:
        """Here or just ahead, since a flow stalls short of a scale where it is undefined."""
        ahead = kappa * (1 - _AHEAD if self.downward else 1 + _AHEAD)
        point = local.phi, local.slope, local.curvature
        if (fault := self._fault(kappa, *point)) or not min(self.scales) < ahead < max(self.scales):
            return fault
        return self._fault(ahead, *point)

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        named = used_parameters(self, self.formula.names | self.bare.names)
        return "Flow of a potential", {"dU/dkappa": self.formula.text, "V": self.bare.text, **named}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        return [
            f"{key} has no effect: neither the rate nor the potential uses it."
            for key in unused_keys(self, self.formula.names | self.bare.names, given)
        ]

    @cached_property
    def _has_pole(self) -> bool:
        """Whether one lies at a negative U'' at every scale, as a regulator puts it."""
        with np.errstate(all="ignore"):
            poles = np.real([self.formula.poles(kappa) for kappa in self.sample_scales()])
        return bool(poles.size and np.all((poles > 0) & (poles < NO_POLE)))

    def _fault(
        self, kappa: float, phi: np.ndarray, slope: np.ndarray, curvature: np.ndarray
    ) -> str | None:
        with np.errstate(all="ignore"):
            values = np.add(*self.formula(kappa, phi, slope, curvature))
            # The solver differentiates by a complex step, which can fail where the value does not.
            stepped = self.formula(kappa, *(x + 1j * _STEP for x in (phi, slope, curvature)))[1]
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
        if diffusion.min() < -_SLIGHT * np.abs(diffusion).max():
            way, must = ("down", "fall") if self.downward else ("up", "rise")
            return (
                f"equation.rate is anti-diffusive at {where(diffusion.argmin())}, so any error "
                f"would grow without bound. On the way {way} in kappa the rate must {must} with "
                "d2U. Check its sign, and that it is dU/dkappa"
            )
        return None
