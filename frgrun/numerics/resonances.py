"""The main state of a retarded two-point function: its pole if it is narrow, or else its peak."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

NARROW = 0.05
"""A state has a pole mass if its full width is below this part of it."""
_SCANNED, _ZOOMED, _ZOOMS = 48, 9, 4
_NEAR_AXIS, _STEP = 1e-4, 1e-3
"""As parts of the range: how far above the real axis a pole is sought, and the step of the
derivative there."""

Function = Callable[[np.ndarray], np.ndarray]
"""Complex frequencies -> Gamma2."""
Judge = Callable[[complex, complex], bool]


class Resonance(NamedTuple):
    """Either the first is NaN, or the other two are. `width` is the full one at half the height."""

    pole_mass: float = np.nan
    peak: float = np.nan
    width: float = np.nan
    is_shaped: bool = False
    """Whether the peak is an artefact."""
    rival: float = np.nan
    """The mass of another narrow state, of less weight."""


def spectral(gamma2: np.ndarray) -> np.ndarray:
    return np.asarray((1 / gamma2).imag / np.pi)


def main_state(
    gamma2: Function,
    highest: float,
    epsilon: float,
    is_artefact: Judge,
    may_be_narrow: bool = True,
) -> Resonance:
    """Below the frequency `highest`. A peak is that of the spectral function at this `epsilon`.
    `is_artefact` judges a place by its frequency, and by the derivative by omega^2 there."""
    omega = np.linspace(0, highest, _SCANNED)
    scanned = gamma2(omega + 1j * min(epsilon, _STEP * highest))
    if may_be_narrow and (poles := _narrow_poles(gamma2, omega, scanned, is_artefact)):
        strongest, *others = sorted(poles, key=poles.__getitem__, reverse=True)
        return Resonance(pole_mass=strongest, rival=others[0] if others else np.nan)

    def height(omega: np.ndarray) -> np.ndarray:
        return spectral(gamma2(omega + 1j * epsilon))

    heights = height(omega) if epsilon > _STEP * highest else spectral(scanned)
    if not (np.isfinite(heights).all() and 0 < (k := int(heights.argmax())) < len(omega) - 1):
        return Resonance()
    peak, top = _top(height, omega[k - 1], omega[k + 1])
    place, is_low = peak + 1j * epsilon, heights < top / 2
    if is_artefact(place, _with_slope(gamma2, place, epsilon / 4)[1]):
        return Resonance(peak=peak, is_shaped=True)
    sides = omega[is_low & (omega < peak)][-1:], omega[is_low & (omega > peak)][:1]
    if not all(map(len, sides)):
        return Resonance(peak=peak)
    left, right = (_crossing(height, peak, end[0], top / 2) for end in sides)
    return Resonance(peak=peak, width=right - left)


def _narrow_poles(
    gamma2: Function, omega: np.ndarray, scanned: np.ndarray, is_artefact: Judge
) -> dict[float, float]:
    """Each one's mass -> its weight in the spectral function. One at which that function is
    negative would grow in time, and is no state."""
    above, found = 1j * _NEAR_AXIS * omega[-1], {}
    for k in np.flatnonzero((scanned.real[:-1] > 0) & (scanned.real[1:] <= 0)).tolist():
        root = _crossing(lambda omega: gamma2(omega + above).real, omega[k], omega[k + 1]) + above
        value, slope = _with_slope(gamma2, root, _STEP * omega[-1])
        if is_artefact(root, slope):
            continue
        # Newton's step to the complex pole also removes the distance from the axis.
        if abs(pole := np.sqrt(root * root - value / slope)) < abs(above):
            found[0.0] = np.inf
        elif 2 * abs(pole.imag) < NARROW * pole.real and value.imag < abs(slope * root * above):
            found[float(pole.real)] = float(-(1 / slope).real)
    return found


def _with_slope(gamma2: Function, omega: complex, step: float) -> tuple[complex, complex]:
    """The value, and the derivative by omega^2."""
    points = omega + np.array([0, step, -min(step, omega.real)])
    values, squares = gamma2(points), points * points
    return values[0], (values[1] - values[2]) / (squares[1] - squares[2])


def _top(function: Function, low: float, high: float) -> tuple[float, float]:
    """The place and the height of a maximum."""
    for _ in range(_ZOOMS):
        values = function(points := np.linspace(low, high, _ZOOMED))
        k = int(np.clip(values.argmax(), 1, _ZOOMED - 2))
        low, high = points[k - 1], points[k + 1]
    left, top, right = values[k - 1 : k + 2]
    return float(points[k] + (high - low) * (right - left) / (8 * top - 4 * (left + right))), top


def _crossing(function: Function, start: float, end: float, level: float = 0.0) -> float:
    """The first place on the way at which a function that starts above the `level` falls below."""
    for _ in range(_ZOOMS):
        values = function(points := np.linspace(start, end, _ZOOMED)) - level
        k = max(int(np.argmax(values <= 0)), 1) if np.any(values <= 0) else _ZOOMED - 1
        start, end = points[k - 1 : k + 1]
    return float(start + (end - start) * values[k - 1] / (values[k - 1] - values[k]))
