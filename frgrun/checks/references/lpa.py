"""The LPA equation by second-order finite differences on a uniform grid, with a banded Jacobian."""

import math
import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.interpolate import CubicSpline
from scipy.ndimage import laplace, maximum_filter1d
from scipy.optimize import minimize

from frgrun.checks.references.base import Reference, Request, on_constant_lattice_fields
from frgrun.checks.references.support import Unconverged, support
from frgrun.equations import FlowEquation, WetterichLatticeFields
from frgrun.equations.interacting import Interacting
from frgrun.equations.slope import SlopeEquation
from frgrun.regulators import Litim

_RESULTS = ("magnetization", "susceptibility")
_ADAMS = 1
"""LSODA's number for its explicit method, with which it starts on each interval."""
_TIGHTER, _TIGHTEST = 1e-3, 1e-13
_RIPPLE_LIFETIME = 10.0
"""After this many e-folds of decay, a ripple at the scale of the grid is forgotten."""


@dataclass(frozen=True)
class Grid:
    """`count` steps from `low` to `high`. A potential that is even needs only phi >= 0."""

    low: float
    high: float
    count: int

    @property
    def phi(self) -> np.ndarray:
        return np.linspace(self.low, self.high, self.count + 1)

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.count


def grid_for(equation: Any, sources: np.ndarray, count: int) -> Grid:
    components = getattr(equation, "n_components", 1)
    ends = [
        support(lambda x, c=c: equation.bare(x) - c * x - (components - 1) * np.log(abs(x)), 16.0)  # type: ignore[misc]
        for c in (0.0, sources.min(), sources.max())
    ]
    if equation.even:
        return Grid(0.0, float(np.abs(ends).max()), count)
    return Grid(float(np.min(ends)), float(np.max(ends)), 2 * count)


def observables(equation: Any, scales: np.ndarray) -> dict[str, np.ndarray]:
    """m and chi, from halving the step until they settle, with Richardson's extrapolation.

    `*_error` is the size of that extrapolation, plus the effect of the integrator's ripples; or
    100% at a corner that the grid misses. The integrator's tolerance falls with the step's square,
    so the extrapolation sees its smooth error too.
    """
    found, count = on_grid(equation, scales, 800), 1600
    while True:
        coarse, found = found, on_grid(equation, scales, count)
        change = {k: (found[k] - coarse[k]) / 3 for k in _RESULTS}
        size = {k: np.abs(found[k]) + 1e-9 for k in change}
        worst = {k: np.max(np.abs(change[k]) / size[k]) for k in change}
        settled = worst["magnetization"] < 3e-4 and worst["susceptibility"] < 1e-2
        # Where the grid is far too coarse, halving the step once more would not help.
        if settled or count >= 3200 or worst["susceptibility"] > 0.1:
            break
        count *= 2
    smoothed = found["potential"] - _ripples(found["potential"])
    smooth = _responses(equation.source, found["phi"], smoothed)
    for name in _RESULTS:
        found[f"{name}_error"] = np.abs(change[name]) + np.abs(found[name] - smooth[name])
        found[name] = found[name] + change[name]
    # Where U'' doubles from one node to the next, two grids can agree by chance.
    steps = np.abs(np.diff(np.log(np.abs(np.diff(found["potential"], 2)) + 1e-300)))
    nearby = np.interp(found["magnetization"], found["phi"][2:-1], maximum_filter1d(steps, 5))
    found["susceptibility_error"] += found["susceptibility"] * (nearby > np.log(2))
    return found


def on_grid(
    equation: Any, scales: np.ndarray, count: int, tolerance: float | None = None
) -> dict[str, np.ndarray]:
    """The potential, m and chi at the last scale, at one resolution."""
    grid = grid_for(equation, equation.source, count)
    tolerance = tolerance or min(4e-3 / count**2, 1e-8)  # Differences divide it by step^2.
    phi, potential = _unfold(grid, flow(equation, scales, grid, tolerance)[-1])
    return {"phi": phi, "potential": potential} | _responses(equation.source, phi, potential)


def _ripples(values: np.ndarray) -> np.ndarray:
    """The part that alternates from node to node. Of a smooth function, it is of order step^6."""
    return -np.pad(np.diff(values, 6), 3) / 64


def _responses(
    sources: np.ndarray, phi: np.ndarray, potential: np.ndarray
) -> dict[str, np.ndarray]:
    """m and chi at the minimum of U - source phi."""
    spline = CubicSpline(phi, potential)
    # Differences at the nodes are what the flow saw, so it is they that are interpolated.
    curvature = np.diff(potential, 2) / (np.ptp(phi) / (len(phi) - 1)) ** 2
    magnetization = []
    for source in sources:
        best = int(np.clip(np.argmin(potential - source * phi), 2, len(phi) - 3))
        local = np.linspace(phi[best - 1], phi[best + 1], 201)
        magnetization.append(np.interp(source, spline(local, 1), local))
    return {
        "magnetization": np.array(magnetization),
        "susceptibility": 1 / CubicSpline(phi[1:-1], curvature)(magnetization),
    }


def functional(equation: Any, scales: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """(scale, field): the LPA potential in the local ansatz."""
    features = equation.features
    profiles = features.profiles(fields)
    edges = np.array([profiles.min(), profiles.max()])
    pulls = (equation.bare(edges + 1e-4) - equation.bare(edges - 1e-4)) / 2e-4
    grid = grid_for(equation, pulls, 800)
    kinetic = features.to_modes(fields) ** 2 @ features.eigenvalues / 2
    potentials = flow(equation, scales, grid, 1e-9)
    local = [CubicSpline(*_unfold(grid, row))(profiles).mean(axis=1) for row in potentials]
    return kinetic + features.volume * np.array(local)


def mean_fields(equation: Any, scales: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """(source, site): the responses in the local ansatz, at the last scale."""
    grid, shape = grid_for(equation, sources, 800), (equation.n_sites,) * equation.dim
    potential = CubicSpline(*_unfold(grid, flow(equation, scales, grid, 1e-9)[-1]))

    def tilted(field: np.ndarray, source: np.ndarray) -> tuple[float, np.ndarray]:
        kinetic = -laplace(field.reshape(shape), mode="wrap").ravel()
        height = field @ (kinetic / 2 - source) + potential(field).sum()
        return height, kinetic - source + potential(field, 1)

    options: Any = {"method": "L-BFGS-B", "jac": True, "options": {"ftol": 1e-15, "gtol": 1e-9}}
    starts = [
        potential.x[np.argmin(potential(potential.x) - j.mean() * potential.x)] for j in sources
    ]
    return np.array(
        [minimize(tilted, x + 0 * j, (j,), **options).x for x, j in zip(starts, sources)]
    )


def flow(equation: Any, scales: np.ndarray, grid: Grid, tolerance: float) -> np.ndarray:
    """(scale, node): U. The state is U - V; at an outer edge, U'' is held."""
    rates = _Rates(equation, grid)
    jumps = np.sort(equation.regulator.jumps(rates.eigenvalues))
    jumps = jumps[(jumps > scales.min()) & (jumps < scales.max())]
    ends = [scales[0], *(jumps if scales[0] < scales[-1] else jumps[::-1]), scales[-1]]
    states = np.zeros((len(scales), grid.count + 1))
    state = states[0]
    for start, end in pairwise(ends):
        inside = (np.abs(scales - start) <= abs(end - start)) & (
            (scales - start) * (end - start) > 0
        )
        rates.low, rates.high = sorted((start, end))
        times = np.arcsinh(np.r_[start, scales[inside], end] ** 2)
        path, explicit = _path(rates, state, times, tolerance)
        # An explicit method at its limit of stability leaves ripples as large as the tolerance,
        # which differences magnify. Only diffusion over the rest of the flow would remove them.
        remaining = abs(times[-1] - np.arcsinh(scales[-1] ** 2))
        rippled = explicit and np.abs(_ripples(path[-1] - state)).max() > _TIGHTER * tolerance
        if rippled and rates.damping(times[-1], path[-1]) * remaining < _RIPPLE_LIFETIME:
            path, _ = _path(rates, state, times, max(_TIGHTER * tolerance, _TIGHTEST))
        states[inside], state = path[1:-1], path[-1]
    return states + equation.bare(grid.phi)


def _path(
    rates: "_Rates", state: np.ndarray, times: np.ndarray, tolerance: float
) -> tuple[np.ndarray, bool]:
    """(time, node): the states; and whether the integrator ended with its explicit method."""
    # From some first steps LSODA misses its switch to BDF, and crawls.
    for first_step, most in ((1e-4, 3000), (3e-3, 20000)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path, info = odeint(
                rates.rate, state, times, Dfun=rates.jacobian, ml=1, mu=1, tfirst=True,
                rtol=tolerance / 5, atol=tolerance, tcrit=times[-1:], mxstep=most,
                h0=first_step * (times[-1] - times[0]), full_output=True,
            )  # fmt: skip
        if info["message"] == "Integration successful." and np.all(np.isfinite(path)):
            return path, info["mused"][-1] == _ADAMS
    raise Unconverged(f"its flow stopped after kappa = {np.sqrt(np.sinh(times[0])):.4g}")


class _Rates:
    """dU/ds for s = asinh(kappa^2), and its tridiagonal Jacobian."""

    def __init__(self, equation: Any, grid: Grid) -> None:
        self.eigenvalues, counts = np.unique(equation.features.eigenvalues, return_counts=True)
        self.low, self.high = 0.0, np.inf
        self._shares = counts / (2 * equation.features.volume)
        regulator = equation.regulator
        self._profile = None if type(regulator) is Litim else regulator.profile(self.eigenvalues)
        self._goldstones = getattr(equation, "n_components", 1) - 1
        phi, h = grid.phi, grid.step
        # Weights of the left, own and right value, in U'' and in U' / phi.
        radial = np.outer([1, -2, 1], np.ones(len(phi))) / h**2
        angular = np.outer([-1, 0, 1], 1 / (2 * h * np.where(phi == 0, np.inf, phi)))
        angular[:, 0] = radial[:, 0]
        values = equation.bare(phi + h * np.arange(-1, 2)[:, None])
        self._stencils = np.array([radial, angular][: 1 + bool(self._goldstones)])
        self._bare = np.sum(self._stencils * values, axis=1)
        # Held at a negative value, U'' would make a pole. A parabola through the minimum is safe.
        for edge in (-1,) if equation.even else (0, -1):
            lowest = values[1].argmin()
            parabola = (values[1, edge] - values[1, lowest]) / (phi[edge] - phi[lowest]) ** 2
            self._bare[0, edge] = max(self._bare[0, edge], parabola)
        for stencil in self._stencils:
            left, right = stencil[0, 0], stencil[2, -1]
            stencil[:, 0] += [-left, 0, left] if equation.even else [-left, 2 * left, -left]
            stencil[:, -1] += [-right, 2 * right, -right]
        # No propagator can exceed the variance of the whole field's sum.
        self._floor = 0.1 / (equation.features.volume * (grid.high - grid.low) ** 2)
        self._padded = np.zeros(len(phi) + 2)

    def rate(self, s: float, state: np.ndarray) -> np.ndarray:
        return self._combine(self._loops(s, state, 1))

    def jacobian(self, s: float, state: np.ndarray) -> np.ndarray:
        slopes = -self._loops(s, state, 2)
        left, own, right = self._combine(slopes[:, None] * self._stencils)
        return np.array([np.roll(right, 1), own, np.roll(left, -1)])

    def damping(self, s: float, state: np.ndarray) -> float:
        """The rate at which a ripple from node to node decays, at a typical field."""
        return 2 * float(np.median(np.abs(self.jacobian(s, state)[1])))

    def _combine(self, parts: np.ndarray) -> np.ndarray:
        return parts[0] + self._goldstones * parts[1] if self._goldstones else parts[0]

    def _inverse(self, x: np.ndarray, power: int) -> np.ndarray:
        """1 / x, or minus its slope; linear below the floor, where trial steps stray."""
        if x.min() > self._floor:
            return 1 / x if power == 1 else 1 / (x * x)
        floored = np.maximum(x, self._floor)
        return (2 - x / floored) / floored if power == 1 else 1 / floored**2

    def _loops(self, s: float, state: np.ndarray, power: int) -> np.ndarray:
        padded, stencils, t, pace = self._padded, self._stencils, math.sinh(s), math.cosh(s)
        padded[1:-1] = state
        masses = stencils[:, 0] * padded[:-2] + stencils[:, 1] * state + stencils[:, 2] * padded[2:]
        masses += self._bare
        if self._profile is None:
            active = self._shares[: self.eigenvalues.searchsorted(self.low * self.high, "right")]
            masses += t
            return pace * active.sum() * self._inverse(masses, power)
        kappa = np.clip(
            np.sqrt(abs(t)), max(self.low * (1 + 1e-14), 1e-12), self.high * (1 - 1e-14)
        )
        r, r_dot = self._profile(kappa)
        propagators = self._inverse(masses[:, :, None] + (self.eigenvalues + r), power)
        return propagators @ (pace * self._shares * r_dot / (2 * kappa))


def _unfold(grid: Grid, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if grid.low != 0:
        return grid.phi, values
    return np.append(-grid.phi[:0:-1], grid.phi), np.append(values[:0:-1], values)


class LpaOnConstantFields(Reference):
    names = ("lpa",)

    @staticmethod
    def serves(equation: FlowEquation, kappa_ir: float) -> bool:
        large = isinstance(equation, SlopeEquation) and equation.flows_as_slope(True)
        return on_constant_lattice_fields(equation) and not large

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation = request.equation
        return {"source": equation.source} | observables(equation, request.scales[[0, -1]])


class LpaInTheLocalAnsatz(Reference):
    names = ("lpa",)

    @staticmethod
    def serves(equation: FlowEquation, kappa_ir: float) -> bool:
        return isinstance(equation, Interacting)

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation, ends = request.equation, request.scales[[0, -1]]
        found = {"test/values": functional(equation, request.scales, request.fields["test"])}
        if isinstance(equation, WetterichLatticeFields):
            found |= {"source": equation.source} | observables(equation, ends)
            found["step/mean_field"] = mean_fields(equation, ends, equation.step_source[None])[0]
        return found
