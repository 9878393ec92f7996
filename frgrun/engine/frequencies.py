"""Two-point functions at complex frequencies, as integrals along a solved flow.

Their vertices are taken at the final minimum, at every scale. They do not feed back, so the flow is
solved once. What the rates read of U is interpolated between the integrator's steps.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy

from frgrun.equations import Model
from frgrun.equations.base.two_point import FREQUENCY, TwoPoint, thresholds
from frgrun.loops.point import Point
from frgrun.numerics.many_integrals import integrals
from frgrun.numerics.resonances import Resonance, main_state, peak_of, spectral
from frgrun.results.metrics import Datasets

_PANELS, _AT_ONCE = 32, 64
"""The first panels of each integral, and the frequencies in one batch."""
_ACCURACY = 3e-8
"""Of one panel, as a part of the terms with which the function starts."""
_CLOSEST = 0.25
"""No two knots are nearer than this part of the mean step. Noise would rule the slope there."""
_LINEAR_BELOW = 0.01
"""As a part of the radial mass: the integration is in ln kappa above that."""
_REACH, _FURTHER, _MOST_RANGES = 2.5, 4.0, 4
"""A state is sought up to the first multiple of the radial curvature mass; and then in so many
ranges, each wider by the second."""


class _Between:
    """A `Point` at any `times`, of which only what is read is interpolated."""

    def __init__(self, spline: Callable[[str], Any], times: np.ndarray, **known: Any) -> None:
        vars(self).update(known, _spline=spline, _times=times)

    def __getattr__(self, name: str) -> np.ndarray:
        vars(self)[name] = values = np.asarray(vars(self)["_spline"](name)(self._times))
        return values


class AlongFlow:
    """The functions at one source. `points` are U at its final minimum, at the `scales`."""

    def __init__(self, equation: Model, scales: np.ndarray, points: Sequence[Point]) -> None:
        self._equation, self._first, self._last = equation, points[0], points[-1]
        vars(self._last).update(kappa=scales[-1])
        vars(self._first).update(kappa=scales[0], last=self._last)
        self.modes, self.scales = equation.two_point_modes(), (scales[0], scales[-1])
        self.mass = float(np.sqrt(abs(self._last.d2U)))
        self._knee = max(scales.min(), _LINEAR_BELOW * self.mass, 1e-12 * scales.max())
        times = np.arcsinh(scales / self._knee)
        kept = _spaced(times)[::-1]
        self._knots, self._points = times[kept], [points[k] for k in kept]
        self._edges = self._panels(np.arcsinh(equation.two_point_landmarks() / self._knee))
        self._spline = cache(self._fitted)
        self.blurred: dict[int, float] = {}
        """For a mode whose peak the last scale shapes: the larger epsilon at which it was read."""
        self.states: dict[int, Resonance] = {}
        """Each mode's `main_state`, once that has been sought."""

    def _panels(self, pulses: np.ndarray) -> np.ndarray:
        """Their first edges, which close in on each place where a pulse may lie."""
        edges = np.quantile(self._knots, np.linspace(0, 1, _PANELS + 1))
        around = pulses[:, None] + np.outer([-1, 1], [0, *0.1 ** np.arange(1, 6)]).ravel()
        return np.union1d(edges, around.clip(edges[0], edges[-1]))

    def _fitted(self, name: str) -> Any:
        values, degree = (
            [getattr(each, name) for each in self._points],
            min(5, len(self._knots) - 1),
        )
        return scipy.interpolate.make_interp_spline(self._knots, values, degree, check_finite=False)

    def _rates(self, times: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """(mode, ...): by the time asinh(kappa / knee)."""
        kappa, pace = self._knee * np.sinh(times), self._knee * np.cosh(times) + 0 * omega
        at = _Between(self._spline, times, kappa=kappa, last=self._last)
        found = self._equation.two_point_rates(kappa, omega, at)
        return np.array([found[mode] * pace for mode in self.modes])

    def pace(self, omega: np.ndarray) -> np.ndarray:
        """(mode, frequency): the change in each e-fold of kappa, at the last scale."""
        if not self.scales[1]:
            return np.zeros((len(self.modes), len(omega)))
        last = np.full(omega.shape, self._knots[0])
        return np.asarray(self._rates(last, omega) * np.tanh(last))

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        """(mode, frequency)."""
        parts = np.array_split(omega, -(-len(omega) // _AT_ONCE))
        return np.hstack([self._of_batch(each) for each in parts])

    def _of_batch(self, omega: np.ndarray) -> np.ndarray:
        by_mode = self._equation.two_point_starts(omega, self._first)
        start = np.array([by_mode[mode] + 0 * omega for mode in self.modes])
        allowed = _ACCURACY * (np.minimum(np.abs(start), self.mass**2) + np.abs(omega) ** 2)
        flown = integrals(lambda t, which: self._rates(t, omega[which, None]), self._edges, allowed)
        return np.asarray(start - flown)

    def main_state(self, k: int, epsilon: float) -> Resonance:
        """Of the mode with that number."""

        def gamma2(omega: np.ndarray) -> np.ndarray:
            return np.asarray(self(omega)[k])

        def is_artefact(omega: complex, slope: complex) -> bool:
            """The last scale leaves a pole at each threshold, and beside it a zero that moves with
            that scale as the threshold does. A true state hardly moves."""
            if not (self.scales[1] and self._equation.two_point_decays()):
                return False
            return bool(abs(self.pace(np.array([omega]))[k, 0] / slope) > self.scales[1] ** 2)

        reach = _REACH * self.mass * _FURTHER ** np.arange(_MOST_RANGES)
        ranges = np.unique(reach.clip(max=self.scales[0])).tolist()
        if (found := main_state(gamma2, ranges, epsilon, is_artefact)).is_shaped:
            # The last scale has moved a threshold by about this much.
            self.blurred[k] = max(epsilon, 2 * self.scales[1] ** 2 / found.peak)
            smooth = peak_of(gamma2, 0.0, max(ranges[0], 2 * found.peak), self.blurred[k])
            found = found._replace(peak=smooth.peak, width=smooth.width)
        self.states[k] = found
        return found

    def pole_pace(self, k: int) -> float:
        """The relative move of that mode's pole mass, in an e-fold of the last scale."""
        if not (mass := self.states[k].pole_mass) > 0:
            return 0.0
        omega = mass * (np.array([0.999, 1, 1.001]) + 1e-4j)
        slope = np.diff(self(omega[::2])[k])[0] / 0.002
        return float(abs((self.pace(omega[1:2])[k, 0] / slope).real))


def _spaced(times: np.ndarray) -> list[int]:
    """Of some falling `times`, with the first and the last."""
    least, kept = _CLOSEST * np.ptp(times) / len(times), [0]
    for k in range(1, len(times) - 1):
        if min(times[kept[-1]] - times[k], times[k] - times[-1]) > least:
            kept.append(k)
    return [*kept, len(times) - 1]


@np.errstate(all="ignore")
def results(
    equation: Model, wanted: TwoPoint, flows: Sequence[AlongFlow], known: Datasets
) -> dict[str, np.ndarray]:
    """The datasets that join the `known` observables, from one of the `flows` for each source."""
    omega, epsilon = wanted.omega, wanted.distance
    values = np.array([each(omega + 1j * epsilon) for each in flows])
    found = {FREQUENCY.name: omega}
    for k, mode in enumerate(flows[0].modes):
        own = values[:, k]
        found |= {f"gamma2_{mode}": own.real, f"gamma2_{mode}_imaginary": own.imag}
        found[f"spectral_{mode}"] = spectral(own)
        states = [each.main_state(k, epsilon) for each in flows]
        for name, by_source in zip(("pole_mass", "peak", "width"), np.transpose(states)):
            found[f"{name}_{mode}"] = by_source
    for name, masses in thresholds(equation.two_point_decays()).items():
        found[name] = np.sum([np.hypot(known[each], flows[0].scales[1]) for each in masses], axis=0)
    return found
