"""The flow of U' by second-order finite volumes: limited upwind fluxes, and a banded Jacobian."""

import math
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid, odeint
from scipy.interpolate import CubicSpline

from frgrun.checks.references.base import Reference, Request
from frgrun.checks.references.bulk_rates import rate_of
from frgrun.checks.references.support import Unconverged
from frgrun.equations import FlowEquation
from frgrun.equations.infinite_volume import InfiniteVolume
from frgrun.equations.slope import SlopeEquation

_NAMES = {"magnetization": 3e-5, "susceptibility": 3e-3}
"""With the changes at which they count as settled."""
_TOLERANCE = 2e-2
"""The integrator's, times the square of the count of cells."""
_FAR, _ROOM = 16.0, 1.3
"""Cells stop growing at the window over the first; the second widens the equation's window."""
_OFF_CENTRE = 100.0
"""Divides the tolerance if V is not even: u then does not vanish where cells are smallest."""
_STEP, _STEPS = 1e-50, 20_000


class Volumes:
    """The unknown is u = U' / M - phi, where M is the potential's mean curvature. Its cells are in
    the field, or in the source x = (U' + s phi) / (M + s), where s is the regulator's mass."""

    def __init__(
        self, equation: Any, scales: np.ndarray, count: int, in_source: bool, room: float = 1.0
    ) -> None:
        self._equation, self._scales, self._in_source = equation, scales, in_source
        self._rate, self._even = rate_of(equation), equation.even
        window, source = np.array(equation.window()), equation.source
        window = _on_stiff_ground(equation.bare, window, room)
        self._mass = mass = np.ptp(equation.bare(window, 1)) / np.ptp(window)
        ends, centre, width = window, window.mean(), np.ptp(window) / 6
        if in_source:
            first, last = (self._rate.pole(max(kappa, 1e-30))[0] for kappa in scales[[0, -1]])
            ends = (equation.bare(window, 1) + first * window) / (mass + first)
            ends = np.array([min(ends[0], window[0]), max(ends[1], window[1])])
            centre = 0.0 if self._even else np.clip(np.median(source) / mass, *ends)
            nearest = (np.abs(source).min() + last * width) / mass if self._even else width / 50
            width = np.clip(nearest / 2, 1e-8 * width, width / 10)
        # The cells grow with their distance from the centre, up to a part of the window.
        far, ends = np.ptp(ends) / _FAR, np.array([0.0 if self._even else ends[0], ends[1]])
        angles = np.arcsinh(far / width * np.sinh((ends - centre) / far))
        index = np.arange(-2, 2 * count + 3) / (2 * count)
        points = centre + far * np.arcsinh(
            width / far * np.sinh(angles[0] + np.ptp(angles) * index)
        )
        self.x, self._faces = points[3:-3:2], points[2:-2:2]
        self._widths, self._apart = np.diff(self._faces), np.diff(points[1::2])
        self._sizes = np.abs(self.x) if self._even else np.full(count, np.ptp(ends))
        self._knee = math.sqrt(mass * self._widths.min() / np.ptp(ends))
        self._bounds = 0.0, math.inf

    def solve(self, tolerance: float) -> dict[str, np.ndarray]:
        """The potential, m and chi at the last scale."""
        first, last = self._scales[[0, -1]]
        jumps = [kappa for kappa in self._rate.jumps if last < kappa < first]
        u = self._start()
        for start, end in pairwise([first, *sorted(jumps, reverse=True), last]):
            self._bounds = max(min(start, end) * (1 + 1e-14), 1e-30), max(start, end) * (1 - 1e-14)
            u = self._advance(u, np.arcsinh(np.array([start, end]) / self._knee), tolerance)
        return self._read(*self._graph(self._rate.pole(max(last, 1e-30))[0], self.x, u))

    def _advance(self, u: np.ndarray, times: np.ndarray, tolerance: float) -> np.ndarray:
        tolerance /= 1 if self._even else _OFF_CENTRE
        fastest = np.abs(self._jacobian(times[0], u)).max() + 1e4 / np.ptp(times)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path, info = odeint(
                self._flow, u, times, Dfun=self._jacobian, ml=2, mu=2, tfirst=True, mxstep=_STEPS,
                rtol=tolerance, atol=tolerance * self._sizes, tcrit=times[1:], full_output=True,
                h0=np.sign(times[1] - times[0]) / fastest,
            )  # fmt: skip
        if info["message"] != "Integration successful." or not np.isfinite(path[1]).all():
            reached = self._knee * math.sinh(info["tcur"][0])
            raise Unconverged(f"its flow stopped at kappa = {reached:.4g}")
        return np.asarray(path[1])

    def _graph(self, pole: float, x: Any, u: Any) -> tuple[Any, Any]:
        """phi and U'."""
        if not self._in_source:
            return x, self._mass * (x + u)
        return x - self._mass / (self._mass + pole) * u, self._mass * (
            x + pole / (self._mass + pole) * u
        )

    def _start(self) -> np.ndarray:
        """The values at the centres; if V has kinks, the means over the cells."""
        if self._equation.bare.smooth:
            return self._bare_at(self.x)
        x = self._faces[:-1, None] + np.outer(self._widths, (np.arange(64) + 0.5) / 64)
        return np.asarray(self._bare_at(x.ravel()).reshape(x.shape).mean(axis=1))

    def _bare_at(self, x: np.ndarray) -> np.ndarray:
        bare, mass, phi = self._equation.bare, self._mass, x
        if self._in_source:
            pole, low, high = (
                self._rate.pole(self._scales[0])[0],
                *np.outer([-1, 1], np.ptp(phi) * 2 + abs(phi)),
            )
            for _ in range(100):
                phi = (low + high) / 2
                above = bare(phi, 1) + pole * phi > (mass + pole) * x
                low, high = np.where(above, low, phi), np.where(above, phi, high)
            # At a kink of V, the slope is anything between its two values.
            sides = (bare(phi + side * 1e-13 * abs(phi), 1) for side in (-1, 1))
            slope = np.clip((mass + pole) * x - pole * phi, *sides)
            return np.asarray(slope / mass - phi)
        return np.asarray(bare(phi, 1) / mass - phi)

    def _flow(self, t: float, u: np.ndarray) -> np.ndarray:
        """Each row of `u` is a state."""
        kappa = min(max(self._knee * math.sinh(t), self._bounds[0]), self._bounds[1])
        steps = np.diff(u)
        inner = [steps[..., :1], 2 * u[..., :1]] if self._even else [steps[..., :1]] * 2
        steps = np.concatenate([*inner, steps, steps[..., -1:], steps[..., -1:]], axis=-1)
        a, b = steps[..., :-1], steps[..., 1:]
        # Van Albada's limiter, which is smooth. It leaves moderate slopes alone.
        small = 10 * np.append(self._apart, self._apart[-1]) ** 2
        half = ((a * a + small) * b + (b * b + small) * a) / (a * a + b * b + 2 * small) / 2
        u = np.concatenate([u[..., :1] - inner[1], u, u[..., -1:] + steps[..., -1:]], axis=-1)
        sides = np.array([(u + half)[..., :-1], (u - half)[..., 1:]])
        left, right = self._flux(kappa, sides, steps[..., 1:-1] / self._apart)
        rising = (right - left).real * (sides[1] - sides[0]).real > 0
        flux = np.where(rising == (self._scales[0] < self._scales[-1]), right, left)
        return np.asarray(np.diff(flux) * (self._knee * math.cosh(t) / self._widths))

    def _flux(self, kappa: float, u: np.ndarray, du: np.ndarray) -> np.ndarray:
        (pole, pole_rate), mass, x = self._rate.pole(kappa), self._mass, self._faces
        phi, slope = self._graph(pole, x, u)
        ratios = [du]
        if self._even:
            ratios.append(np.where(x == 0, du, u / np.where(x == 0, 1.0, x)))
        masses = []
        for ratio in ratios:
            by_x, rise = self._graph(pole, 1.0, ratio)
            if self._in_source:
                by_x = _positive(by_x, 0.1 / len(x))
                masses.append(
                    np.where(by_x.real < 0.1 / len(x), (mass + pole) / by_x - pole, rise / by_x)
                )
            else:
                floor = 0.1 * min(pole, mass) / len(x)
                masses.append(
                    np.where((rise + pole).real < floor, _positive(rise + pole, floor) - pole, rise)
                )
        flux = self._rate.of(kappa, phi, slope, masses[0], masses[-1]) / mass
        drift = self._in_source * pole_rate * mass / (mass + pole) ** 2 / 2
        return np.asarray(flux + drift * u * u)

    def _jacobian(self, t: float, u: np.ndarray) -> np.ndarray:
        """By five complex steps, each in every fifth cell."""
        column = np.arange(len(u))
        slopes = self._flow(t, u + 1j * _STEP * (column % 5 == np.arange(5)[:, None])).imag / _STEP
        return np.pad(slopes, ((0, 0), (2, 2)))[column % 5, column + np.arange(5)[:, None]]

    def _read(self, phi: np.ndarray, slope: np.ndarray) -> dict[str, np.ndarray]:
        if self._even:
            phi, slope = np.append(-phi[::-1], phi), np.append(-slope[::-1], slope)
        potential, index = cumulative_trapezoid(slope, phi, initial=0), np.arange(len(phi))
        found = []
        for source in self._equation.source:
            cells = np.flatnonzero((slope[:-1] <= source) & (slope[1:] > source))
            cells = cells[phi[cells + 1] > 0] if self._even and source == 0 else cells
            if not len(cells):
                raise Unconverged(f"its window does not reach the source {source:g}")
            cell = cells[np.argmin((potential - source * phi)[cells])]
            near = index[max(cell - 2, 0) : cell + 4]
            field, pull = CubicSpline(near, phi[near]), CubicSpline(near, slope[near])
            at = min(pull.solve(source), key=lambda root: abs(root - cell - 0.5))
            found.append([field(at), field(at, 1) / pull(at, 1)])
        curves = {"phi": phi, "slope": slope, "potential": potential - potential.min()}
        return curves | dict(zip(_NAMES, np.transpose(found)))


def _on_stiff_ground(bare: Any, window: np.ndarray, room: float) -> np.ndarray:
    """The window times `room`, or up to four times that where an edge would lie on a hump."""
    edges = window.mean() + np.outer(window - window.mean(), room * np.linspace(1, 4, 100))
    stiff = bare(edges, 2) > np.ptp(bare(window, 1)) / np.ptp(window) / 2
    return np.asarray(edges[[0, 1], stiff.argmax(axis=1)])


def _positive(values: np.ndarray, floor: float) -> np.ndarray:
    """Trial steps stray below the floor. There the inverse goes on as a straight line."""
    low = values.real < floor
    return np.where(low, floor**2 / (2 * floor - np.where(low, values, 0.0)), values)


def observables(equation: Any, scales: np.ndarray, in_source: bool) -> dict[str, np.ndarray]:
    """From halving the cells, with Richardson's extrapolation. `*_error` is the size of that."""
    # A lattice has this reference by default, so there it must be quick.
    first, *finer = (400, 800, 1600) if isinstance(equation, InfiniteVolume) else (250, 500)
    found = Volumes(equation, scales, first, in_source, _ROOM).solve(_TOLERANCE / first**2)
    for count in finer:
        coarse, found = (
            found,
            Volumes(equation, scales, count, in_source, _ROOM).solve(_TOLERANCE / count**2),
        )
        change = {name: (found[name] - coarse[name]) / 3 for name in _NAMES}
        if all(np.all(abs(change[k]) <= _NAMES[k] * abs(found[k]) + 1e-12) for k in _NAMES):
            break
    for name in _NAMES:
        found[name], found[f"{name}_error"] = found[name] + change[name], np.abs(change[name])
    return found


class FiniteVolumes(Reference):
    names = ("lpa",)

    @staticmethod
    def serves(equation: FlowEquation, kappa_ir: float) -> bool:
        """It does not take the limit of no source."""
        if isinstance(equation, InfiniteVolume):
            return bool(kappa_ir > 0 or not equation.even or np.all(equation.source != 0))
        return isinstance(equation, SlopeEquation) and equation.flows_as_slope(True)

    @staticmethod
    def by_default(equation: FlowEquation) -> bool:
        return not isinstance(equation, InfiniteVolume)

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation, scales = request.equation, request.scales
        in_source = equation.in_source and not equation.has_front
        try:
            found = observables(equation, scales, in_source)
        except Unconverged:
            if not equation.in_source:
                raise
            found = observables(equation, scales, not in_source)
        return {"source": equation.source} | found | equation.masses(found)
