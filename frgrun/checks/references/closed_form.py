"""The exact solutions of the Gaussian flows, and of users' equations that have an `exact` method.

Gamma_2 is the free inverse propagator and R the regulator. Both are diagonal in the modes. Below,
`r` is R's diagonal, (scale, mode), and `modes` holds the fields phi or sources J, (field, mode).
"""

from typing import Any

import numpy as np

from frgrun.autodiff import jax
from frgrun.checks.references.base import Reference, Request
from frgrun.equations import Equation, Model, PolchinskiGaussian, WetterichGaussian


def _polchinski(equation: PolchinskiGaussian, r: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """W = -J (Gamma_2 + R)^-1 J / 2 - ln det(1 + R / Gamma_2) / 2."""
    gamma2 = equation.features.eigenvalues + equation.m2
    return -(1 / (gamma2 + r)) @ modes.T**2 / 2 - np.log1p(r / gamma2).sum(axis=1)[:, None] / 2


def _wetterich(equation: WetterichGaussian, r: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Gamma = phi Gamma_2 phi / 2 + ln det(1 + R / Gamma_2) / 2."""
    gamma2 = equation.gamma * (equation.features.eigenvalues + equation.m2)
    return modes**2 @ gamma2 / 2 + np.log1p(r / gamma2).sum(axis=1)[:, None] / 2


SOLUTIONS: dict[type, Any] = {PolchinskiGaussian: _polchinski, WetterichGaussian: _wetterich}


def values(equation: Any, scales: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """(scale, field): the exact functional at `fields`, (field, coordinate)."""
    modes = equation.features.to_modes(fields)
    if type(equation) in SOLUTIONS:
        profile = equation.regulator.profile(equation.features.eigenvalues)
        r = np.array([profile(kappa)[0] for kappa in scales])
        return SOLUTIONS[type(equation)](equation, r, modes)
    over_fields = jax.jit(jax.vmap(equation.exact, in_axes=(None, 0)))
    return np.array([over_fields(kappa, modes) for kappa in scales])


class ClosedForm(Reference):
    names = ("exact",)

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        stated = getattr(type(equation), "exact", Equation.exact) is not Equation.exact
        return stated or type(equation) in SOLUTIONS

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        return {
            f"{ensemble}/values": values(request.equation, request.scales, fields)
            for ensemble, fields in request.fields.items()
        }
