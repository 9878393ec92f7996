"""The main state of a retarded two-point function: its pole if it is narrow, or else its peak."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

NARROW = 0.05
"""A state has a pole mass if its full width is below this part of it."""
_SCANNED, _ZOOMED, _ZOOMS = 48, 9, 4
_NEAR_AXIS, _STEP = 1e-4, 1e-3
"""As parts of the range: how far above the real axis a pole is sought, and the step of the
derivative there."""
_ENOUGH_WEIGHT = 0.2
"""With less in the states found so far, the next range is searched too. A free particle has 1."""
_CLEAR = 0.25
"""A zero stands out as a peak of its own if its width is below this part of it."""

Function = Callable[[np.ndarray], np.ndarray]
"""Complex frequencies -> Gamma2."""
Judge = Callable[[complex, complex], bool]


class Resonance(NamedTuple):
    """Either the first is NaN, or the next two are. `width` is the full one at half the height."""

    pole_mass: float = np.nan
    peak: float = np.nan
    width: float = np.nan
    is_shaped: bool = False
    """Whether the peak is an artefact."""
    rival: float = np.nan
    """The mass of another state that is narrow, or has more weight."""
    growing: float = np.nan
    """The frequency of a mode that would grow in time, which no stable state has."""


class _Zero(NamedTuple):
    """Of Gamma2, near the real axis. The `weight` is the residue of 1 / Gamma2 in -omega^2."""

    mass: float
    width: float
    weight: float
    grows: bool = False

    @property
    def is_narrow(self) -> bool:
        return self.width <= NARROW * self.mass


def spectral(gamma2: np.ndarray) -> np.ndarray:
    return np.asarray((1 / gamma2).imag / np.pi)


def main_state(
    gamma2: Function, ranges: Sequence[float], epsilon: float, is_artefact: Judge
) -> Resonance:
    """That of most weight; or else the lowest, if only that is narrow. The `ranges` are ever higher
    ends for the search. A peak is that of the spectral function at this `epsilon`.

    `is_artefact` judges a place by its frequency, and by the derivative by omega^2 there.
    """
    zeros, low, growing = list[_Zero](), 0.0, list[float]()
    for high in ranges:
        omega = np.linspace(low, high, _SCANNED)
        scanned = gamma2(omega + 1j * min(epsilon, _STEP * high))
        growing += [0.0] * bool(not low and scanned[0].real < -_STEP * high**2)
        found = _zeros(gamma2, omega, scanned, is_artefact)
        growing += [each.mass for each in found if each.grows and each.width < _CLEAR * each.mass]
        zeros, low = zeros + [each for each in found if not each.grows], high
        is_past = scanned[-1].real < 0 and not any(each.is_narrow for each in zeros)
        if is_past or np.isnan(scanned).any() or sum(z.weight for z in zeros) > _ENOUGH_WEIGHT:
            break
    by_weight = sorted(zeros, key=lambda each: -each.weight)
    main = next((each for each in (*by_weight[:1], *zeros[:1]) if each.is_narrow), None)
    if main is not None:
        state = Resonance(pole_mass=main.mass)
    elif by_weight and by_weight[0].width < _CLEAR * by_weight[0].mass:
        main = by_weight[0]
        first, last = main.mass + 3 * (main.width + 2 * epsilon) * np.array([-1, 1])
        state = peak_of(gamma2, max(first, 0.0), last, epsilon, is_artefact)
    else:
        state = Resonance() if 0.0 in growing else peak_of(gamma2, 0, low, epsilon, is_artefact)
    rivals = (z.mass for z in by_weight if z is not main and (z.is_narrow or z is by_weight[0]))
    return state._replace(rival=next(rivals, np.nan), growing=next(iter(growing), np.nan))


def _zeros(
    gamma2: Function, omega: np.ndarray, scanned: np.ndarray, is_artefact: Judge
) -> list[_Zero]:
    above, found = 1j * _NEAR_AXIS * omega[-1], []
    for k in np.flatnonzero((scanned.real[:-1] > 0) & (scanned.real[1:] <= 0)).tolist():
        root = _crossing(lambda omega: gamma2(omega + above).real, omega[k], omega[k + 1]) + above
        value, slope = _with_slope(gamma2, root, _STEP * omega[-1])
        if is_artefact(root, slope):
            continue
        # Newton's step to the complex pole also removes the distance from the axis.
        if abs(pole := np.sqrt(root * root - value / slope)) < abs(above):
            found.append(_Zero(0.0, 0.0, np.inf))
        elif np.isfinite(pole):
            grows = value.imag > abs(slope * root * above)
            found.append(_Zero(pole.real, 2 * abs(pole.imag), 1 / abs(slope), grows))
    return found


def peak_of(
    gamma2: Function, low: float, high: float, epsilon: float, is_artefact: Judge | None = None
) -> Resonance:
    """The highest point of the spectral function between two frequencies."""

    def height(omega: np.ndarray) -> np.ndarray:
        return spectral(gamma2(omega + 1j * epsilon))

    heights = height(omega := np.linspace(low, high, _SCANNED))
    if not (np.isfinite(heights).all() and 0 < (k := int(heights.argmax())) < len(omega) - 1):
        return Resonance()
    peak, top = _top(height, omega[k - 1], omega[k + 1])
    place, is_low = peak + 1j * epsilon, heights < top / 2
    if is_artefact and is_artefact(place, _with_slope(gamma2, place, epsilon / 4)[1]):
        return Resonance(peak=peak, is_shaped=True)
    sides = omega[is_low & (omega < peak)][-1:], omega[is_low & (omega > peak)][:1]
    if not all(map(len, sides)):
        return Resonance(peak=peak)
    left, right = (_crossing(height, peak, end[0], top / 2) for end in sides)
    return Resonance(peak=peak, width=right - left)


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
