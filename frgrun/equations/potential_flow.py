"""A user's own flow of a potential, given as a formula."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.equations.infinite_volume import InfiniteVolume
from frgrun.equations.slope import Local
from frgrun.errors import ConfigError
from frgrun.inputs.formula import Formula
from frgrun.inputs.parser import RESERVED
from frgrun.inputs.potential import Potential
from frgrun.inputs.rate import VARIABLES, Rate
from frgrun.parameters import Real
from frgrun.regulators import Litim

_SOURCES = np.logspace(-3, 0, 7)
_NO_POLE = 1e80
"""The shift of a rate that has no pole."""
_STEP, _AHEAD = 1e-30, 1e-7
_SLIGHT = 1e-9
"""Diffusion of the wrong sign below this part of the largest is round-off."""


@dataclass(frozen=True, kw_only=True)
class PotentialFlow(InfiniteVolume):
    """dU/dkappa = `rate`, a formula in kappa, phi, dU and d2U. Parameters may be formulas too."""

    rate: str
    m2: Real = -0.3
    lam: Real = 3.0
    parameters: dict[str, Real | str] = field(default_factory=dict)  # type: ignore[assignment]

    method_label = "GP flow"
    ends_by_definition = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.regulator) is not Litim:
            raise ConfigError("regulator: it is part of equation.rate here. Leave it out.")
        if unused := sorted(set(self.parameters) - self.formula.names - self.bare.names):
            raise ConfigError(
                f"equation.parameters.{unused[0]} occurs neither in equation.rate nor in "
                "equation.potential. Use it there, or leave it out."
            )

    @cached_property
    def formula(self) -> Rate:
        return Rate(self.rate, self._named)

    @cached_property
    def bare(self) -> Potential:
        kept = Formula(self.potential, self._named).names | {*RESERVED, "m2", "lam"}
        own = {name: value for name, value in self.parameters.items() if name in kept}
        return Potential(self.potential, self.m2, self.lam, own)

    def local_rate(self, kappa: float, local: Local) -> tuple[Any, np.ndarray]:
        return self.formula(kappa, local.phi, local.slope, local.curvature)

    def shift(self, kappa: float) -> tuple[float, float]:
        if not self._has_pole:
            return _NO_POLE, 0.0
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
        used = self.formula.names | self.bare.names
        named = {name: value for name, value in self._named.items() if name in used}
        return "Flow of a potential", {"dU/dkappa": self.formula.text, "V": self.bare.text, **named}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        return [
            f"equation.{name} has no effect: neither the rate nor the potential uses it."
            for name in ("m2", "lam")
            if f"equation.{name}" in given and name not in self.formula.names | self.bare.names
        ]

    @property
    def _named(self) -> dict[str, float | str]:
        return {"m2": self.m2, "lam": self.lam, **self.parameters}

    @cached_property
    def _has_pole(self) -> bool:
        """Whether one lies at a negative U'' at every scale, as a regulator puts it."""
        with np.errstate(all="ignore"):
            poles = np.real([self.formula.poles(kappa) for kappa in self.sample_scales()])
        return bool(poles.size and np.all((poles > 0) & (poles < _NO_POLE)))

    def _fault(
        self, kappa: float, phi: np.ndarray, slope: np.ndarray, curvature: np.ndarray
    ) -> str | None:
        with np.errstate(all="ignore"):
            values = np.add(*self.formula(kappa, phi, slope, curvature))
            diffusion = self.formula.by_curvature(kappa, phi, slope, curvature)

        def where(k: np.intp) -> str:
            point = zip(VARIABLES, (kappa, phi[k], slope[k], curvature[k]))
            return ", ".join(f"{name} = {value:.4g}" for name, value in point)

        if len(bad := np.flatnonzero(~np.isfinite(values))):
            return (
                f"equation.rate is undefined at {where(bad[np.abs(phi[bad]).argmin()])}: it is "
                "NaN or infinite there. Check its roots, logarithms and denominators"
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
