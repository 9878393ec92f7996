"""The start of the flow of two fields: the bare potential's transform, and whether it will do."""

from typing import Any

import numpy as np

from frgrun.equations.base import PairEquation
from frgrun.errors import ConfigError
from frgrun.loops.two_fields import PairPoint
from frgrun.windows.two_fields import Range

_POINTS = 60
"""Along each field. The number is even, so that none lies on an axis."""
_KINK_DROP = 8.0
"""A kink does not matter where the weight is below exp(-this)."""
_MOST_STEPS, _SETTLED = 60, 1e-9
"""Newton's method ends after so many steps, or at one below this part of the window."""


def bare_transform(equation: PairEquation, kappa: float, a: np.ndarray, b: np.ndarray) -> Any:
    """The largest J phi - V - gap phi^2 / 2 over phi, less gap a^2 / 2, at the sources
    J = gap a + b. Those arrays are (2, node, node)."""
    bare, gap = equation.bare, equation.gap(kappa)[0]
    reach = np.ptp(a, axis=(1, 2), keepdims=True)

    def height(offset: np.ndarray) -> Any:
        return np.sum(b * (a + offset) - gap * offset**2 / 2, axis=0) - bare(a + offset)

    offset, share = np.zeros_like(a), np.ones(a.shape[1:])
    best = height(offset)
    for _ in range(_MOST_STEPS):
        # Beside the nodes, since a formula's derivatives are often undefined on an axis.
        first, second, h11, h12, h22 = bare.derivatives(a + offset + _SETTLED * reach)
        force = b - gap * offset - [first, second]
        h11, h22 = np.maximum(h11 + gap, gap / 100), np.maximum(h22 + gap, gap / 100)
        h12 = np.clip(h12, *np.multiply.outer([-0.999, 0.999], np.sqrt(h11 * h22)))
        step = np.array([h22 * force[0] - h12 * force[1], h11 * force[1] - h12 * force[0]])
        step = np.nan_to_num(share * step / (h11 * h22 - h12**2))
        is_better = (trial := height(offset + step)) >= best
        offset, best = offset + is_better * step, np.where(is_better, trial, best)
        share = np.where(is_better, np.minimum(1, 2 * share), share / 4)
        if np.abs(step / reach).max() < _SETTLED:
            break
    return best


def _bare(equation: PairEquation, ranges: list[Range]) -> tuple[np.ndarray, np.ndarray]:
    """Fields across the window, and V's derivatives there."""
    axes = [each.field + each.field_reach * np.linspace(-1, 1, _POINTS) for each in ranges]
    phi = np.reshape(np.meshgrid(*axes), (2, -1))
    return phi, np.nan_to_num(equation.bare.derivatives(phi))


def _least_curvatures(equation: PairEquation, phi: np.ndarray, bare: np.ndarray) -> np.ndarray:
    radial = (bare[2] + bare[4]) / 2 - np.hypot((bare[2] - bare[4]) / 2, bare[3])
    across = [bare[k] / phi[k] for k in (0, 1) if equation.symmetric[k]]
    return np.asarray(np.min([radial, *across], axis=0))


def check_convex(equation: PairEquation, ranges: list[Range], kappa: float) -> None:
    phi, bare = _bare(equation, ranges)
    curvature, gap = _least_curvatures(equation, phi, bare), equation.gap(kappa)[0]
    if not gap + curvature[worst := curvature.argmin()] > 0:
        raise ConfigError(
            f"The flow starts beyond a pole: near phi1 = {phi[0, worst]:.3g}, phi2 = "
            f"{phi[1, worst]:.3g} the potential has the curvature {curvature[worst]:.3g}, and the "
            f"regulator's mass squared is only {gap:.3g}. Raise flow.kappa_uv above "
            f"{kappa * np.sqrt(-curvature[worst] / gap):.3g}, or make the wells shallower."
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
