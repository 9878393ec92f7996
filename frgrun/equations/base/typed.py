"""What follows for the flow of a potential if the user has typed its rates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.equations.base.model import TYPED_STEP
from frgrun.equations.base.potential import PotentialEquation
from frgrun.inputs.system import System
from frgrun.loops.local import Local
from frgrun.loops.point import Point

_UNRESOLVED = 1e-4
"""An integral whose sum over every other node is off by this part is not accurate enough."""
_AWAY_FROM_POLE = 0.1
"""Closer to the pole than this part of the gap, U is flat, and an integral needs no accuracy."""


@dataclass(frozen=True, kw_only=True)
class TypedFlow(PotentialEquation):
    """The formulas say where their pulses, switches and narrow wells lie. They are not looked at
    while the equation `is_vetted`, as one with a default for its rate can be."""

    is_typed = True

    @cached_property
    def formulas(self) -> System:
        raise NotImplementedError

    def own_variables(self, kappa: float, at: Any) -> dict[str, Any]:
        """The values of the names that this equation adds to its formulas."""
        return {}

    def landmarks(self) -> np.ndarray:
        return super().landmarks() if self.is_vetted else self._landmarks

    @cached_property
    def _landmarks(self) -> np.ndarray:
        """Also below the last scale, since a flow is continued there for an estimate."""
        return self.formulas.landmarks(0.0, max(self.scales))

    def sharp_places(self, field: int) -> np.ndarray:
        own = np.empty(0) if self.is_vetted else self.formulas.sharp_places
        return np.append(self.bare.sharp_places, own)

    def longest_step(self, kappa: float) -> float:
        return np.inf if self.is_vetted else TYPED_STEP

    @property
    def gates(self) -> Callable[[float, Local], np.ndarray] | None:
        return self._gates if not self.is_vetted and self.formulas.has_gates else None

    def _gates(self, kappa: float, local: Local) -> np.ndarray:
        at = Point(self.beside_potential(local), local)
        return self.formulas.gates(kappa, at, self.own_variables(kappa, at))

    def own_fault(self, kappa: float, local: Local) -> str | None:
        if self.is_vetted or not self.formulas.integrals:
            return None
        others = self.beside_potential(local)
        gap = self.gap(kappa, {name: others[name] for name in self.contents.couplings})[0]
        curvature = np.maximum(local.curvature, (_AWAY_FROM_POLE - 1) * gap)
        clear = np.array([np.abs(local.slope) * np.sign(local.phi), curvature])[..., None]
        with np.errstate(all="ignore"):
            self.rates(kappa, Local(local.phi, (1, 2), clear, others))
        for integral in self.formulas.integrals:
            if integral.error > _UNRESOLVED:
                return (
                    f"the integral over {integral.variable} cannot be resolved at kappa = "
                    f"{kappa:.4g}. Its integrand has a pole, a peak or a step: split it there"
                )
        return None
