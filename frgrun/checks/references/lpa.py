"""The local potential approximation (LPA) in a finite volume, by the method of lines.

    dU/dkappa = mean over modes of dr/dkappa [G(U'') + (N - 1) G(U' / phi)] / 2

Here G(M) = 1 / (eigenvalue + r + M), r is the regulator, and N the number of components. U starts
as the bare potential V. Its derivatives are second-order differences on a uniform grid, and LSODA
integrates in kappa. For a run of the LPA equation this checks the numerics; for a run beyond LPA it
shows what LPA misses.
"""

import math
import warnings
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from frgrun.checks.references.base import Reference, Request
from frgrun.checks.references.support import Unconverged, support
from frgrun.equations import Model, WetterichLattice, WetterichLatticeFields
from frgrun.equations.base import Interacting
from frgrun.regulators import is_litim

_ADAMS = 1
"""LSODA's number for its explicit method, with which it starts on each interval."""
_TIGHTER = 1e-3
"""An interval that leaves ripples is repeated with the tolerance multiplied by this."""
_TIGHTEST = 1e-13
"""The least tolerance of such a repeat."""
_DROP = 16.0
"""The grid ends where one site's weight has fallen to exp(-this) of its peak."""
_COUNTS = (800, 1600, 3200)
"""Steps of the successive grids for m and chi. Non-constant fields get only the first."""
_SETTLED = {"magnetization": 3e-4, "susceptibility": 1e-2}
"""For each observable, the relative error at which the grid is refined no further."""
_HOPELESS = 0.1
"""At this relative error of chi, the grid is so coarse that one more halving would not help."""
_ATTEMPTS = ((1e-4, 3000), (3e-3, 20000))
"""Pairs of a first step, as a part of the interval, and a limit on steps. From some first steps
LSODA misses its switch to the implicit method and crawls, so it gets a second try."""
_RIPPLE_LIFETIME = 10.0
"""After this many e-folds of decay, a ripple at the scale of the grid is forgotten."""


def _nodes(equation: Any, sources: np.ndarray, count: int) -> np.ndarray:
    """A uniform grid that covers one site's fluctuations at no source, and at the `sources`.

    It has `count` steps from phi = 0 if V is even, and otherwise twice as many over both signs.
    """
    goldstones = getattr(equation, "n_components", 1) - 1

    def action(source: float, phi: np.ndarray) -> np.ndarray:
        return equation.bare(phi) - source * phi - goldstones * np.log(abs(phi))

    ends = [support(partial(action, c), _DROP) for c in (0.0, sources.min(), sources.max())]
    if equation.even:
        return np.linspace(0.0, np.abs(ends).max(), count + 1)
    return np.linspace(np.min(ends), np.max(ends), 2 * count + 1)


def observables(equation: Any, scales: np.ndarray) -> dict[str, np.ndarray]:
    """m and chi, (source,), by halving the step as needed, with Richardson's extrapolation.

    `*_error` is the size of that extrapolation, plus the effect of the integrator's ripples; or
    100% at a corner that the grid misses. The integrator's tolerance falls with the step's square,
    so the extrapolation sees its smooth error too.
    """
    found = on_grid(equation, scales, _COUNTS[0])
    for count in _COUNTS[1:]:
        coarse, found = found, on_grid(equation, scales, count)
        # At second order, the finer grid's error is a third of the difference.
        change = {k: (found[k] - coarse[k]) / 3 for k in _SETTLED}
        worst = {k: np.max(np.abs(change[k]) / (np.abs(found[k]) + 1e-9)) for k in change}
        if all(worst[k] < _SETTLED[k] for k in worst) or worst["susceptibility"] > _HOPELESS:
            break
    smoothed = found["potential"] - _ripples(found["potential"])
    smooth = _responses(equation.source, found["phi"], smoothed)
    for name in _SETTLED:
        found[f"{name}_error"] = np.abs(change[name]) + np.abs(found[name] - smooth[name])
        found[name] = found[name] + change[name]
    # Where U'' doubles from one node to the next, two grids can agree by chance.
    steps = np.abs(np.diff(np.log(np.abs(np.diff(found["potential"], 2)) + 1e-300)))
    nearby = np.interp(
        found["magnetization"], found["phi"][2:-1], scipy.ndimage.maximum_filter1d(steps, 5)
    )
    found["susceptibility_error"] += found["susceptibility"] * (nearby > np.log(2))
    return found


def on_grid(
    equation: Any, scales: np.ndarray, count: int, tolerance: float | None = None
) -> dict[str, np.ndarray]:
    """The potential, m and chi at the last scale, at one resolution."""
    tolerance = tolerance or min(4e-3 / count**2, 1e-8)  # Differences divide it by step^2.
    phi, (*_, potential) = flow(equation, scales, equation.source, count, tolerance)
    return {"phi": phi, "potential": potential} | _responses(equation.source, phi, potential)


def _ripples(values: np.ndarray) -> np.ndarray:
    """The part of `values` that alternates from node to node.

    The sixth difference multiplies that part by -64, and a smooth function by about step^6.
    """
    return -np.pad(np.diff(values, 6), 3) / 64


def _responses(
    sources: np.ndarray, phi: np.ndarray, potential: np.ndarray
) -> dict[str, np.ndarray]:
    """For each source, the minimum m of U - source phi, and chi = 1 / U''(m)."""
    spline = scipy.interpolate.CubicSpline(phi, potential)
    # Differences at the nodes are what the flow saw, so it is they that are interpolated.
    curvature = np.diff(potential, 2) / (np.ptp(phi) / (len(phi) - 1)) ** 2
    magnetization = []
    for source in sources:
        best = int(np.clip(np.argmin(potential - source * phi), 2, len(phi) - 3))
        local = np.linspace(phi[best - 1], phi[best + 1], 201)
        magnetization.append(np.interp(source, spline(local, 1), local))
    return {
        "magnetization": np.array(magnetization),
        "susceptibility": 1 / scipy.interpolate.CubicSpline(phi[1:-1], curvature)(magnetization),
    }


def functional(equation: Any, scales: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """(scale, field): Gamma in the local ansatz, the sum over space of (grad phi)^2 / 2 + U."""
    return _gamma(equation, _splines(equation, scales, _sources_for(equation, fields)), fields)


def mean_fields(equation: Any, scales: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """(source, site): the responses to `sources`, (source, site), at the last scale."""
    potential = _splines(equation, scales, sources)[-1]
    return np.array([_mean_field(equation, potential, source) for source in sources])


def _sources_for(equation: Any, fields: np.ndarray) -> np.ndarray:
    """V' at the lowest and highest value of the `fields`: the sources that hold a site there."""
    profiles = equation.features.profiles(fields)
    edges = np.array([profiles.min(), profiles.max()])
    return (equation.bare(edges + 1e-4) - equation.bare(edges - 1e-4)) / 2e-4


def _splines(equation: Any, scales: np.ndarray, sources: np.ndarray) -> list[Any]:
    """U at each scale as a cubic spline, on a grid that is wide enough for the `sources`."""
    phi, potentials = flow(equation, scales, sources, _COUNTS[0], tolerance=1e-9)
    return [scipy.interpolate.CubicSpline(phi, potential) for potential in potentials]


def _gamma(equation: Any, potentials: list[Any], fields: np.ndarray) -> np.ndarray:
    """(potential, field): the local ansatz with each of the `potentials` as U."""
    features = equation.features
    profiles = features.profiles(fields)
    kinetic = features.to_modes(fields) ** 2 @ features.eigenvalues / 2
    return kinetic + features.volume * np.array([u(profiles).mean(axis=1) for u in potentials])


def _mean_field(equation: Any, potential: Any, source: np.ndarray) -> np.ndarray:
    """(site,): the field that minimises Gamma - source phi, from the best constant field."""
    shape, nodes = (equation.n_sites,) * equation.dim, potential.x

    def value_and_gradient(field: np.ndarray) -> tuple[float, np.ndarray]:
        kinetic = -scipy.ndimage.laplace(field.reshape(shape), mode="wrap").ravel()
        value = field @ (kinetic / 2 - source) + potential(field).sum()
        return value, kinetic - source + potential(field, 1)

    options: Any = {"method": "L-BFGS-B", "jac": True, "options": {"ftol": 1e-15, "gtol": 1e-9}}
    start = nodes[np.argmin(potential(nodes) - source.mean() * nodes)]
    return scipy.optimize.minimize(value_and_gradient, np.full(len(source), start), **options).x


def flow(
    equation: Any, scales: np.ndarray, sources: np.ndarray, count: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, over both signs of phi, and U on them at the `scales`, (scale, node).

    The integrator restarts at each jump of the regulator. Its state is U - V. At an outer edge of
    the grid, U'' keeps its initial value.
    """
    phi = _nodes(equation, sources, count)
    rates = _Rates(equation, phi)
    jumps = equation.regulator.jumps(rates.eigenvalues)
    ends = np.union1d(scales[[0, -1]], np.clip(jumps, scales.min(), scales.max()))
    states = np.zeros((len(scales), len(phi)))
    state = states[0]
    for start, end in pairwise(ends if scales[0] < scales[-1] else ends[::-1]):
        rates.low, rates.high = sorted((start, end))
        inside = (rates.low <= scales) & (scales <= rates.high) & (scales != start)
        times = np.arcsinh(np.r_[start, scales[inside], end] ** 2)
        path, explicit = _integrate(rates, state, times, tolerance)
        # An explicit method at its limit of stability leaves ripples as large as the tolerance,
        # which differences magnify. Only diffusion over the rest of the flow would remove them.
        remaining = abs(times[-1] - np.arcsinh(scales[-1] ** 2))
        rippled = explicit and np.abs(_ripples(path[-1] - state)).max() > _TIGHTER * tolerance
        if rippled and rates.damping(times[-1], path[-1]) * remaining < _RIPPLE_LIFETIME:
            path, _ = _integrate(rates, state, times, max(_TIGHTER * tolerance, _TIGHTEST))
        states[inside], state = path[1:-1], path[-1]
    potentials = states + equation.bare(phi)
    if equation.even:
        return np.append(-phi[:0:-1], phi), np.hstack([potentials[:, :0:-1], potentials])
    return phi, potentials


def _integrate(
    rates: "_Rates", state: np.ndarray, times: np.ndarray, tolerance: float
) -> tuple[np.ndarray, bool]:
    """(time, node): the states; and whether the integrator ended with its explicit method."""
    for first_step, most in _ATTEMPTS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path, info = scipy.integrate.odeint(
                rates.rate, state, times, Dfun=rates.jacobian, ml=1, mu=1, tfirst=True,
                rtol=tolerance / 5, atol=tolerance, tcrit=times[-1:], mxstep=most,
                h0=first_step * (times[-1] - times[0]), full_output=True,
            )  # fmt: skip
        if info["message"] == "Integration successful." and np.all(np.isfinite(path)):
            return path, info["mused"][-1] == _ADAMS
    raise Unconverged(f"its flow stopped after kappa = {np.sqrt(np.sinh(times[0])):.4g}")


class _Rates:
    """dU/ds and its tridiagonal Jacobian, in the time s = asinh(kappa^2), for the state U - V."""

    def __init__(self, equation: Any, phi: np.ndarray) -> None:
        self.eigenvalues, counts = np.unique(equation.features.eigenvalues, return_counts=True)
        self.low, self.high = 0.0, np.inf
        """The interval of kappa between two jumps of the regulator that is being integrated."""
        self._shares = counts / (2 * equation.features.volume)
        regulator = equation.regulator
        self._profile = None if is_litim(regulator) else regulator.profile(self.eigenvalues)
        self._goldstones = getattr(equation, "n_components", 1) - 1
        h = np.ptp(phi) / (len(phi) - 1)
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
        # Fold each ghost node into the stencil: mirrored at phi = 0, else extrapolated linearly.
        for stencil in self._stencils:
            left, right = stencil[0, 0], stencil[2, -1]
            stencil[:, 0] += [-left, 0, left] if equation.even else [-left, 2 * left, -left]
            stencil[:, -1] += [-right, 2 * right, -right]
        # No propagator can exceed the variance of the whole field's sum.
        self._floor = 0.1 / (equation.features.volume * np.ptp(phi) ** 2)
        self._padded = np.zeros(len(phi) + 2)

    def rate(self, s: float, state: np.ndarray) -> np.ndarray:
        return self._combine(self._loops(s, state, 1))

    def jacobian(self, s: float, state: np.ndarray) -> np.ndarray:
        """(diagonal, node): the three bands, in LSODA's packing."""
        slopes = -self._loops(s, state, 2)
        left, own, right = self._combine(slopes[:, None] * self._stencils)
        return np.array([np.roll(right, 1), own, np.roll(left, -1)])

    def damping(self, s: float, state: np.ndarray) -> float:
        """The rate at which a ripple from node to node decays, at a typical field."""
        return 2 * float(np.median(np.abs(self.jacobian(s, state)[1])))

    def _combine(self, parts: np.ndarray) -> np.ndarray:
        """The radial mode's part, plus N - 1 times that of a Goldstone mode."""
        return parts[0] + self._goldstones * parts[1] if self._goldstones else parts[0]

    def _inverse(self, x: np.ndarray, power: int) -> np.ndarray:
        """1 / x^`power`, for a power of 1 or 2.

        Trial steps stray below the floor. There 1 / x goes on as a straight line, and 1 / x^2 as
        minus the slope of that line.
        """
        if x.min() > self._floor:
            return 1 / x if power == 1 else 1 / (x * x)
        floored = np.maximum(x, self._floor)
        return (2 - x / floored) / floored if power == 1 else 1 / floored**2

    def _loops(self, s: float, state: np.ndarray, power: int) -> np.ndarray:
        """(radial or Goldstone, node): the sum over modes of dr/ds G^`power` / 2, per volume."""
        padded, stencils = self._padded, self._stencils
        kappa2, dkappa2_ds = math.sinh(s), math.cosh(s)
        padded[1:-1] = state
        masses = stencils[:, 0] * padded[:-2] + stencils[:, 1] * state + stencils[:, 2] * padded[2:]
        masses += self._bare
        if self._profile is None:
            # Litim's regulator gives each mode below kappa^2 the same propagator.
            active = self._shares[: self.eigenvalues.searchsorted(self.low * self.high, "right")]
            masses += kappa2
            return dkappa2_ds * active.sum() * self._inverse(masses, power)
        kappa = np.clip(
            np.sqrt(abs(kappa2)), max(self.low * (1 + 1e-14), 1e-12), self.high * (1 - 1e-14)
        )
        r, r_dot = self._profile(kappa)
        propagators = self._inverse(masses[:, :, None] + (self.eigenvalues + r), power)
        return propagators @ (dkappa2_ds * self._shares * r_dot / (2 * kappa))


class LpaOnConstantFields(Reference):
    """m and chi, for the equations on constant lattice fields."""

    names = ("lpa",)

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        return isinstance(equation, WetterichLattice) and not equation.can_go_flat

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation = request.equation
        return {"source": equation.source} | observables(equation, request.scales[[0, -1]])


class LpaInTheLocalAnsatz(Reference):
    """LPA's Gamma and responses, for the equations on non-constant fields."""

    names = ("lpa",)

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        return isinstance(equation, Interacting)

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation, scales, fields = request.equation, request.scales, request.fields["test"]
        if not isinstance(equation, WetterichLatticeFields):
            return {"test/values": functional(equation, scales, fields)}
        step = equation.step_source
        potentials = _splines(equation, scales, np.append(_sources_for(equation, fields), step))
        return {
            "test/values": _gamma(equation, potentials, fields),
            "source": equation.source,
            **observables(equation, scales[[0, -1]]),
            "step/mean_field": _mean_field(equation, potentials[-1], step),
        }
