"""Artificial damping, which keeps the ripples of a kink in W within a few cells.

A first-order transition is such a kink, and so is J = 0 in a broken phase. They are narrower than
any cell. The drift runs into a kink from both sides, so what happens inside does not matter
outside. Two terms are added to the flow along each axis:

- the highest even difference of w that fits the stencil, which makes it an upwind one;
- a viscosity that smears a kink over a cell, and is switched on where that difference is large.

Where w is smooth both vanish as a high power of the spacing, so two grids' difference shows them.
W has no such kinks while the regulator outweighs the potential's curvature. There the damping
fades, or over the many decades of a high first scale it would wear down a kink of the bare V.
"""

from typing import NamedTuple

import numpy as np
import scipy

from frgrun.schemes.sources.axis import Axis, Stencils

_UPWINDING = 2.5
"""As a multiple of what an upwind stencil has at the nearby drift."""
_SLOWEST = 0.25
"""That drift, phi - a, counts as at least this part of da/dx."""
_VISCOSITY = 0.25
"""In a kink, as a part of the damping's speed times the spacing."""
_ROUGH = 0.01
"""The viscosity is half on where the ripple in phi is this part of the drift."""
_AS_DIFFUSION = 0.2
"""On ripples the highest difference acts as this multiple of the second difference."""


class Damped(NamedTuple):
    rates: np.ndarray
    """What is added to dw/dkappa."""
    diffusion: np.ndarray
    """The factor of w's second derivative that acts much the same, for the Jacobian."""


class Damping:
    """Along one `axis`, which is the first of the arrays that it gets. It fades where the gap
    exceeds `usual_mass`, a typical curvature of the potential."""

    def __init__(self, axis: Axis, stencils: Stencils, usual_mass: float) -> None:
        self._axis, self._x = axis, axis.x[:, None]
        self._highest = stencils.damping.toarray() / axis.spacing
        self._nearby = scipy.ndimage.gaussian_filter1d(np.eye(len(axis.x)), 1.0, mode="mirror")
        self._slowest, self._usual_mass = (_SLOWEST * axis.a.slope(self._x)) ** 2, usual_mass

    def __call__(
        self,
        gap: float,
        growth: float,
        w: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        push: np.ndarray,
    ) -> Damped:
        """`growth` is d gap / dkappa, and `first` and `second` are w's derivatives by x. `push` is
        the rate's derivative by the field itself, which carries W along too."""
        slope, highest = self._axis.sources(self._x, gap)[1], self._highest @ w
        share = self._usual_mass / (self._usual_mass + gap)
        squared_drift = self._nearby @ (first / slope) ** 2
        ripple = self._nearby @ (highest / slope) ** 2 / (squared_drift + self._slowest)
        drift = abs(growth) * np.sqrt(squared_drift + share**2 * self._slowest)
        speed = _UPWINDING * (drift + self._nearby @ np.abs(push)) / slope
        viscosity = share * _VISCOSITY * ripple / (ripple + _ROUGH**2)
        across_cell = speed * self._axis.spacing
        rates = speed * highest - across_cell * viscosity * second
        return Damped(rates, -across_cell * (viscosity + _AS_DIFFUSION))
