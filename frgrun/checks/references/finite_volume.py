"""The LPA flow in a large or infinite volume, by a second-order finite-volume scheme.

Differentiated by the field, the flow dU/dkappa = F(kappa, phi, U', U'') is a conservation law for
U' with the flux F. Shock-capturing methods then follow the fronts and corners that form as U
becomes convex. This is a MUSCL scheme: limited linear reconstruction, and upwind fluxes.
"""

import math
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from frgrun import windows
from frgrun.checks.references.base import Reference, Request
from frgrun.checks.references.bulk_rates import rate_of
from frgrun.checks.references.support import Unconverged
from frgrun.equations import Model, PotentialFlow, QuarkMeson, WetterichInfinite, WetterichLattice

_SETTLED = {"magnetization": 3e-5, "susceptibility": 3e-3}
"""For each observable, the relative error at which the grid is refined no further."""
_TOLERANCE = 2e-2
"""The integrator's tolerance is this over cells^2, so that it falls with the grid's error."""
_UNEVEN_TIGHTER = 100.0
"""Divides the tolerance if V is not even: u then does not vanish where the cells are smallest."""
_GRADED_PART = 1 / 16
"""Cells grow with their distance from the centre, up to this part of the window."""
_ROOM = 1.3
"""The reference's window is this much wider than the equation's."""
_LEAST_KAPPA = 1e-30
"""Stands for kappa = 0, where the rate cannot be evaluated."""
_COMPLEX_STEP = 1e-50
"""The imaginary step by which the Jacobian is taken."""
_MAX_STEPS = 20_000
"""The integrator gives up after this many steps between two jumps of the rate."""
_KINK_SAMPLES = 64
"""Points in each cell over which a potential with kinks is averaged."""
_UNLIMITED = 10
"""The limiter leaves alone slopes du/dx whose square is well below this."""
_FLOOR = 0.1
"""Over the number of faces, the relative distance from the pole at which the rate is tamed."""


class Volumes:
    """The flow on `count` cells, over the equation's window of fields widened by the factor `room`.

    The unknown is u = U' / M - phi, (cell,), where M is the bare potential's mean curvature in the
    window. The cells' coordinate x is the field phi. If `in_source`, it is instead the scaled
    source x = (U' + s phi) / (M + s), where s is the regulator's mass, `pole` in the code. The flat
    part of a convex U then shrinks to a point.
    """

    def __init__(
        self, equation: Any, scales: np.ndarray, count: int, in_source: bool, room: float = 1.0
    ) -> None:
        self._equation, self._scales, self._in_source = equation, scales, in_source
        self._rate, self._even = rate_of(equation), equation.even
        window, source = np.array(windows.window(equation)), equation.source
        window = _convex_window(equation.bare, window, room)
        self._mass = mass = np.ptp(equation.bare(window, 1)) / np.ptp(window)
        # The cells are smallest within `width` of `centre`.
        ends, centre, width = window, window.mean(), np.ptp(window) / 6
        if in_source:
            first, last = self._pole_at(scales[0]), self._pole_at(scales[-1])
            ends = (equation.bare(window, 1) + first * window) / (mass + first)
            ends = np.array([min(ends[0], window[0]), max(ends[1], window[1])])
            # The smallest cells must resolve the weakest source.
            centre = 0.0 if self._even else np.clip(np.median(source) / mass, *ends)
            nearest = (np.abs(source).min() + last * width) / mass if self._even else width / 50
            width = np.clip(nearest / 2, 1e-8 * width, width / 10)
        far, ends = np.ptp(ends) * _GRADED_PART, np.array([0.0 if self._even else ends[0], ends[1]])
        angles = np.arcsinh(far / width * np.sinh((ends - centre) / far))
        # Faces and centres alternate in `points`, which has a ghost cell at each end.
        index = np.arange(-2, 2 * count + 3) / (2 * count)
        points = centre + far * np.arcsinh(
            width / far * np.sinh(angles[0] + np.ptp(angles) * index)
        )
        self.x, self._faces = points[3:-3:2], points[2:-2:2]
        self._widths, self._spacings = np.diff(self._faces), np.diff(points[1::2])
        self._error_scales = np.abs(self.x) if self._even else np.full(count, np.ptp(ends))
        # The integrator's time is asinh(kappa / this): logarithmic in kappa, yet reaching 0.
        self._linear_below = math.sqrt(mass * self._widths.min() / np.ptp(ends))
        self._kappa_range = 0.0, math.inf

    def solve(self, tolerance: float) -> dict[str, np.ndarray]:
        """The potential, m and chi at the last scale."""
        first, last = self._scales[[0, -1]]
        jumps = [kappa for kappa in self._rate.jumps if last < kappa < first]
        u = self._start()
        for start, end in pairwise([first, *sorted(jumps, reverse=True), last]):
            # Just inside the interval, so that no jump is evaluated from its wrong side.
            self._kappa_range = (
                max(min(start, end) * (1 + 1e-14), _LEAST_KAPPA),
                max(start, end) * (1 - 1e-14),
            )
            u = self._advance(u, np.arcsinh(np.array([start, end]) / self._linear_below), tolerance)
        return self._observables(*self._field_and_slope(self._pole_at(last), self.x, u))

    def _pole_at(self, kappa: float) -> float:
        """The regulator's mass s at a scale that may be 0."""
        return self._rate.pole(max(kappa, _LEAST_KAPPA))[0]

    def _advance(self, u: np.ndarray, times: np.ndarray, tolerance: float) -> np.ndarray:
        """u at the second of two `times`, given u at the first, by LSODA."""
        tolerance /= 1 if self._even else _UNEVEN_TIGHTER
        # The first step resolves the fastest decay, and is at most 1e-4 of the interval.
        fastest = np.abs(self._jacobian(times[0], u)).max() + 1e4 / np.ptp(times)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path, info = scipy.integrate.odeint(
                self._flow, u, times, Dfun=self._jacobian, ml=2, mu=2, tfirst=True,
                rtol=tolerance, atol=tolerance * self._error_scales, tcrit=times[1:],
                h0=np.sign(times[1] - times[0]) / fastest, mxstep=_MAX_STEPS, full_output=True,
            )  # fmt: skip
        if info["message"] != "Integration successful." or not np.isfinite(path[1]).all():
            reached = self._linear_below * math.sinh(info["tcur"][0])
            raise Unconverged(f"its flow stopped at kappa = {reached:.4g}")
        return np.asarray(path[1])

    def _field_and_slope(self, pole: float, x: Any, u: Any) -> tuple[Any, Any]:
        """phi and U', which are linear in x and u."""
        if not self._in_source:
            return x, self._mass * (x + u)
        mass = self._mass
        return x - mass / (mass + pole) * u, mass * (x + pole / (mass + pole) * u)

    def _start(self) -> np.ndarray:
        """The initial u: the values at the centres or, if V has kinks, the means over the cells."""
        if self._equation.bare.smooth:
            return self._bare_at(self.x)
        parts = (np.arange(_KINK_SAMPLES) + 0.5) / _KINK_SAMPLES
        x = self._faces[:-1, None] + np.outer(self._widths, parts)
        return np.asarray(self._bare_at(x.ravel()).reshape(x.shape).mean(axis=1))

    def _bare_at(self, x: np.ndarray) -> np.ndarray:
        """u of the bare potential V at the points `x`."""
        bare, mass = self._equation.bare, self._mass
        if not self._in_source:
            return np.asarray(bare(x, 1) / mass - x)
        pole = self._pole_at(self._scales[0])
        low, high = np.outer([-1, 1], np.ptp(x) * 2 + abs(x))
        for _ in range(100):  # Bisection for the field that belongs to each source.
            phi = (low + high) / 2
            above = bare(phi, 1) + pole * phi > (mass + pole) * x
            low, high = np.where(above, low, phi), np.where(above, phi, high)
        # At a kink of V, the slope is anything between its two values.
        sides = (bare(phi + side * 1e-13 * abs(phi), 1) for side in (-1, 1))
        slope = np.clip((mass + pole) * x - pole * phi, *sides)
        return np.asarray(slope / mass - phi)

    def _flow(self, t: float, u: np.ndarray) -> np.ndarray:
        """du/dt, (..., cell), at the integrator's time t. Each row of `u` is a state."""
        lowest, highest = self._kappa_range
        kappa = min(max(self._linear_below * math.sinh(t), lowest), highest)
        steps = np.diff(u)
        # Ghost cells continue u as a straight line, or as an odd function at phi = 0.
        inner = [steps[..., :1], 2 * u[..., :1]] if self._even else [steps[..., :1]] * 2
        steps = np.concatenate([*inner, steps, steps[..., -1:], steps[..., -1:]], axis=-1)
        a, b = steps[..., :-1], steps[..., 1:]
        # Van Albada's limiter, which is smooth, gives the change of u from a centre to its faces.
        small = _UNLIMITED * np.append(self._spacings, self._spacings[-1]) ** 2
        half = ((a * a + small) * b + (b * b + small) * a) / (a * a + b * b + 2 * small) / 2
        u = np.concatenate([u[..., :1] - inner[1], u, u[..., -1:] + steps[..., -1:]], axis=-1)
        sides = np.array([(u + half)[..., :-1], (u - half)[..., 1:]])
        left, right = self._flux(kappa, sides, steps[..., 1:-1] / self._spacings)
        # The upwind side follows from the sign of dflux/du and the direction of the flow.
        rising = (right - left).real * (sides[1] - sides[0]).real > 0
        flux = np.where(rising == (self._scales[0] < self._scales[-1]), right, left)
        return np.asarray(np.diff(flux) * (self._linear_below * math.cosh(t) / self._widths))

    def _flux(self, kappa: float, u: np.ndarray, du: np.ndarray) -> np.ndarray:
        """(..., face): the flux, given u and du/dx at the faces."""
        (pole, pole_rate), mass, x = self._rate.pole(kappa), self._mass, self._faces
        phi, slope = self._field_and_slope(pole, x, u)
        ratios = [du]
        if self._even:
            ratios.append(np.where(x == 0, du, u / np.where(x == 0, 1.0, x)))
        masses = []  # U'' from du/dx, and U' / phi from u / x.
        for ratio in ratios:
            run, rise = self._field_and_slope(pole, 1.0, ratio)
            if self._in_source:
                floor = _FLOOR / len(x)
                run = _kept_positive(run, floor)
                masses.append(np.where(run.real < floor, (mass + pole) / run - pole, rise / run))
            else:
                floor = _FLOOR * min(pole, mass) / len(x)
                tamed = _kept_positive(rise + pole, floor) - pole
                masses.append(np.where((rise + pole).real < floor, tamed, rise))
        flux = self._rate.of(kappa, phi, slope, masses[0], masses[-1]) / mass
        # Cells at a fixed source move in phi as s changes.
        drift = self._in_source * pole_rate * mass / (mass + pole) ** 2 / 2
        return np.asarray(flux + drift * u * u)

    def _jacobian(self, t: float, u: np.ndarray) -> np.ndarray:
        """(diagonal, cell): the five bands of the Jacobian, in LSODA's packing.

        A cell affects only two neighbours to each side, so one complex step serves every fifth
        cell.
        """
        column = np.arange(len(u))
        groups = column % 5 == np.arange(5)[:, None]
        slopes = self._flow(t, u + 1j * _COMPLEX_STEP * groups).imag / _COMPLEX_STEP
        return np.pad(slopes, ((0, 0), (2, 2)))[column % 5, column + np.arange(5)[:, None]]

    def _observables(self, phi: np.ndarray, slope: np.ndarray) -> dict[str, np.ndarray]:
        """The curves U' and U, and at each source c the m with U'(m) = c and chi = 1 / U''(m).

        Of several solutions, m is the one with the least U - c phi.
        """
        if self._even:
            phi, slope = np.append(-phi[::-1], phi), np.append(-slope[::-1], slope)
        potential = scipy.integrate.cumulative_trapezoid(slope, phi, initial=0)
        found = []
        for source in self._equation.source:
            cells = np.flatnonzero((slope[:-1] <= source) & (slope[1:] > source))
            cells = cells[phi[cells + 1] > 0] if self._even and source == 0 else cells
            if not len(cells):
                raise Unconverged(f"its window does not reach the source {source:g}")
            cell = cells[np.argmin((potential - source * phi)[cells])]
            near = np.arange(max(cell - 2, 0), min(cell + 4, len(phi)))
            field = scipy.interpolate.CubicSpline(near, phi[near])
            pull = scipy.interpolate.CubicSpline(near, slope[near])
            at = min(pull.solve(source), key=lambda root: abs(root - cell - 0.5))
            found.append([field(at), field(at, 1) / pull(at, 1)])
        curves = {"phi": phi, "slope": slope, "potential": potential - potential.min()}
        return curves | dict(zip(_SETTLED, np.transpose(found)))


def _convex_window(bare: Any, window: np.ndarray, room: float) -> np.ndarray:
    """The window times `room`, or up to four times that where an edge would lie on a hump.

    An edge is accepted where V'' exceeds half its mean over the window.
    """
    edges = window.mean() + np.outer(window - window.mean(), room * np.linspace(1, 4, 100))
    stiff = bare(edges, 2) > np.ptp(bare(window, 1)) / np.ptp(window) / 2
    return np.asarray(edges[[0, 1], stiff.argmax(axis=1)])


def _kept_positive(values: np.ndarray, floor: float) -> np.ndarray:
    """The `values`, changed below `floor` so that their inverse goes on as a straight line.

    The integrator's trial steps stray past the pole, and must find a finite rate there.
    """
    low = values.real < floor
    return np.where(low, floor**2 / (2 * floor - np.where(low, values, 0.0)), values)


def observables(equation: Any, scales: np.ndarray, in_source: bool) -> dict[str, np.ndarray]:
    """m and chi, (source,), from halving the cells, with Richardson's extrapolation.

    `*_error` is the size of that extrapolation. The curves of U and U' are from the finest grid.
    """
    # A lattice has this reference by default, so there it must be quick.
    first, *finer = (400, 800, 1600) if equation.volume == np.inf else (250, 500)
    found = Volumes(equation, scales, first, in_source, _ROOM).solve(_TOLERANCE / first**2)
    for count in finer:
        coarse = found
        found = Volumes(equation, scales, count, in_source, _ROOM).solve(_TOLERANCE / count**2)
        # At second order, the finer grid's error is a third of the difference.
        change = {name: (found[name] - coarse[name]) / 3 for name in _SETTLED}
        if all(np.all(abs(change[k]) <= _SETTLED[k] * abs(found[k]) + 1e-12) for k in _SETTLED):
            break
    for name in _SETTLED:
        found[name], found[f"{name}_error"] = found[name] + change[name], np.abs(change[name])
    return found


class FiniteVolumes(Reference):
    names = ("lpa",)

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        """It does not take the limit of no source, nor anything that flows beside U."""
        if not isinstance(
            equation, PotentialFlow | QuarkMeson | WetterichInfinite | WetterichLattice
        ):
            return False
        if isinstance(equation, QuarkMeson) and not equation.is_textbook:
            return False
        if not equation.contents.is_plain:
            return False
        if equation.volume == np.inf:
            return bool(kappa_ir > 0 or not equation.even or np.all(equation.source != 0))
        return equation.can_go_flat

    @staticmethod
    def by_default(equation: Any) -> bool:
        return equation.volume < np.inf

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation, scales = request.equation, request.scales
        has_pole = equation.has_pole and equation.downward
        in_source = has_pole and not equation.loop_traits.front
        try:
            found = observables(equation, scales, in_source)
        except Unconverged:
            if not has_pole:
                raise
            found = observables(equation, scales, not in_source)
        return {"source": equation.source} | found | equation.masses(found)
