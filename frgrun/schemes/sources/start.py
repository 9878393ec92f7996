"""Whether the flow of two fields can start from its bare potential, and with what error."""

import numpy as np

from frgrun.equations.base import PairEquation
from frgrun.errors import ConfigError
from frgrun.loops.two_fields import PairPoint
from frgrun.windows.two_fields import Range, across

_POINTS = 60
"""Along each field. The number is even, so that none lies on an axis."""
_POINTS_FOR_KINKS = 600
_KINK_DROP = 8.0
"""A kink does not matter where the weight is below exp(-this)."""


def _bare(equation: PairEquation, ranges: list[Range]) -> tuple[np.ndarray, np.ndarray]:
    """Fields across the window, and V's derivatives there."""
    phi = across(ranges, _POINTS).reshape(2, -1)
    return phi, np.nan_to_num(equation.bare.derivatives(phi))


def _least_curvatures(equation: PairEquation, phi: np.ndarray, bare: np.ndarray) -> np.ndarray:
    radial = (bare[2] + bare[4]) / 2 - np.hypot((bare[2] - bare[4]) / 2, bare[3])
    goldstone = [bare[k] / phi[k] for k in (0, 1) if equation.symmetric[k]]
    return np.asarray(np.min([radial, *goldstone], axis=0))


def check_convex(equation: PairEquation, ranges: list[Range], kappa: float) -> None:
    if equation.bare.beside_kinks(across(ranges, _POINTS)).any():
        _check_kinks(equation, across(ranges, _POINTS_FOR_KINKS))
    phi, bare = _bare(equation, ranges)
    curvature, gap = _least_curvatures(equation, phi, bare), equation.gap(kappa)[0]
    if not gap + curvature[worst := curvature.argmin()] > 0:
        raise ConfigError(
            f"The flow starts beyond a pole: near phi1 = {phi[0, worst]:.3g}, phi2 = "
            f"{phi[1, worst]:.3g} the potential has the curvature {curvature[worst]:.3g}, and the "
            f"regulator's mass squared is only {gap:.3g}. Raise flow.kappa_uv above "
            f"{kappa * np.sqrt(-curvature[worst] / gap):.3g}, or make the wells shallower."
        )


def _check_kinks(equation: PairEquation, phi: np.ndarray) -> None:
    """A formula's derivatives do not show a concave kink or a step, but its differences do."""
    values, curvatures = equation.bare(phi), np.nan_to_num(equation.bare.curvatures(phi))[::2]
    for axis, curvature in enumerate(curvatures):
        step = np.ptp(phi[axis]) / (len(values) - 1)
        least = 2 * min(curvature.min(), 0) - 0.01 * np.abs(curvature).mean()
        bends = (np.diff(values, 2, axis) + 1e-12 * np.abs(values).max()) / step**2
        if bends.min() < least:
            first, second = phi[:, *np.unravel_index(bends.argmin(), bends.shape)]
            raise ConfigError(
                f"The flow starts beyond a pole: near phi1 = {first:.2g}, phi2 = {second:.2g} the "
                "potential has a concave kink or a step. No regulator outweighs that: round it off."
            )


def has_kink(equation: PairEquation, ranges: list[Range]) -> bool:
    """Whether V may have one at fields that have weight."""
    phi = _bare(equation, ranges)[0]
    tilted = equation.bare(phi) - equation.source @ phi
    height = np.min(tilted - tilted.min(axis=1, keepdims=True), axis=0)
    size = equation.loop_size(equation.scales[0] if equation.has_cutoff else 1e-3)
    beside = equation.bare.beside_kinks(phi.reshape(2, _POINTS, _POINTS)).ravel()
    return bool(np.any(height[beside] < (_KINK_DROP + sum(equation.n_components)) * size))


def error(equation: PairEquation, ranges: list[Range], kappa: float) -> float:
    """Of leaving out the flow above `kappa`: how much an e-fold there would bend the action."""
    phi, bare = _bare(equation, ranges)
    gap = equation.gap(kappa)[0]
    if not gap + 2 * _least_curvatures(equation, phi, bare).min() > 0:
        return np.inf
    first, mixed, second = gap + bare[2], bare[3], gap + bare[4]
    radial = np.array([second, -mixed, first]) / (first * second - mixed**2)
    sources = gap * phi + bare[:2]
    at = PairPoint(phi, sources, gap, radial, phi / sources)
    with np.errstate(all="ignore"):
        rates = kappa * equation.flow(kappa, at)
    # Only fields near the wells have weight.
    action = equation.bare(phi) / equation.loop_size(1e-3 * equation.scales[0])
    rates = rates[action <= np.quantile(action, 0.3)]
    bend = np.nanmax(rates) - np.nanmin(rates) - 1e-15 * np.nanmax(np.abs(rates))
    return float(max(bend, 0.0) / equation.loop_size(1e-3 * equation.scales[0]))
