"""The LPA rate dU/dkappa in a large or infinite volume, for the finite-volume reference.

    dU/dkappa = sum over q of w_q [G_q(U'') + (N - 1) G_q(U' / phi)]

G_q(M) = 1 / (eigenvalue_q + r_q + M) is the propagator of mode q at the squared mass M, r is the
regulator, and N the number of components. The weight w_q is dr_q/dkappa / 2, times the mode's share
of the momentum integral. The solver has its own version of these sums; this one checks it.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy

from frgrun.checks.references.support import Unconverged
from frgrun.equations import PotentialFlow, QuarkMeson, WetterichInfinite
from frgrun.loops.local import Local
from frgrun.regulators import is_litim, value_and_rate

Modes = Callable[[float], tuple[np.ndarray, np.ndarray]]
"""kappa -> eigenvalue + r of each mode, and its weight in the loop."""


_MOMENTA = {1: 2000, 2: 400, 3: 100, 4: 36}
"""Gauss points along each direction of the Brillouin zone, by dimension."""
_RADIAL_POINTS, _RADIAL_ERROR = (9, 18, 36, 72), 1e-5
"""Gauss points in each stretch of a radial integral, and the change at which it has settled."""
_BINS_NEAR_ZERO = 12
"""Logarithmic bins for a lattice's eigenvalues up to 1e-3, which hold few modes."""
_BINS_ABOVE = 36
"""Logarithmic bins for the larger eigenvalues."""


class Rate(NamedTuple):
    """The right-hand side of the flow of U."""

    of: Callable[..., np.ndarray]
    """(kappa, phi, U', U'', U' / phi) -> dU/dkappa, up to a term that does not depend on phi."""
    pole: Callable[[float], tuple[float, float]]
    """kappa -> s and ds/dkappa, where the propagator of the softest mode is 1 / (U'' + s)."""
    jumps: np.ndarray
    """The values of kappa at which the rate is discontinuous."""


def rate_of(equation: Any) -> Rate:
    """The rate of an equation: from a user's formula, or from the loop over its modes."""
    if isinstance(equation, PotentialFlow):
        return Rate(partial(_typed, equation), equation.gap, np.empty(0))
    if isinstance(equation, QuarkMeson):
        modes, jumps = _continuum_modes(equation.regulator, 3), np.empty(0)
    elif not isinstance(equation, WetterichInfinite):
        modes, jumps = _lattice_modes(equation.regulator, equation.features.eigenvalues, None)
    elif equation.lattice:
        modes, jumps = _lattice_modes(equation.regulator, *_brillouin_zone(round(equation.dim)))
    else:
        modes, jumps = _continuum_modes(equation.regulator, equation.dim), np.empty(0)
    modes, temperature = lru_cache(4)(modes), getattr(equation, "temperature", None)

    def of(kappa: float, phi: Any, slope: Any, radial: Any, angular: Any) -> np.ndarray:
        total = _boson_loop(*modes(kappa), radial, temperature)
        if equation.n_components != 1:
            goldstone = _boson_loop(*modes(kappa), angular, temperature)
            total = total + (equation.n_components - 1) * goldstone
        if isinstance(equation, QuarkMeson):
            total = total + _quark_loop(equation, *modes(kappa), phi)
        return total

    def pole(kappa: float) -> tuple[float, float]:
        r, r_dot = zero_mode(kappa)
        return float(r[0]), float(r_dot[0])

    zero_mode = equation.regulator.profile(np.zeros(1))
    another_is_softer = pole(1.0)[0] > modes(1.0)[0].min() * (1 + 1e-9)
    return Rate(of, partial(_softest, modes) if another_is_softer else pole, jumps)


def _typed(equation: PotentialFlow, kappa: float, phi: Any, *derivatives: Any) -> np.ndarray:
    phi, *of_u = np.broadcast_arrays(phi + 0 * derivatives[0], *derivatives[:2])
    return equation.rates(kappa, Local(phi, (1, 2), np.array(of_u)[..., None])).varying


def _softest(modes: Modes, kappa: float) -> tuple[float, float]:
    """The least eigenvalue + r of all modes, and its derivative in kappa."""
    low, middle, high = (float(modes(kappa * factor)[0].min()) for factor in (0.9999, 1.0, 1.0001))
    return middle, (high - low) / (2e-4 * kappa)


def _boson_loop(
    kinetic: np.ndarray, weights: np.ndarray, mass: Any, temperature: float | None
) -> Any:
    """The sum of w_q G_q(mass), less a term without the field. `kinetic` is eigenvalue + r.

    At a temperature T, the Matsubara sum turns G into coth(E / 2T) / 2E, with E^2 = kinetic + mass.
    """
    mass = mass[..., None]
    if temperature is None:
        change = -mass / (kinetic * (kinetic + mass))
    else:
        energy, free = np.sqrt(kinetic + mass), np.sqrt(kinetic)
        change = -mass / (2 * energy * free * (energy + free))
        if temperature:
            change += (1 / np.tanh(energy / (2 * temperature)) - 1) / (2 * energy)
    return change[..., 0] * weights[0] if len(weights) == 1 else change @ weights


def _quark_loop(equation: QuarkMeson, kinetic: np.ndarray, weights: np.ndarray, phi: Any) -> Any:
    """The quarks' term in the quark-meson model, for two flavours and three colours."""
    energy = np.sqrt(kinetic + (equation.yukawa * np.asarray(phi)[..., None]) ** 2)
    width = equation.fermi_width
    filled = 2
    if width:
        filled = sum(np.tanh((energy + mu) / (2 * width)) for mu in (equation.mu, -equation.mu))
    return -6 * (filled / energy) @ weights


def _continuum_modes(regulator: Any, dim: float) -> Modes:
    """A quadrature rule for the radial momentum integral, in q = |p| / kappa.

    Gauss-Jacobi points cover the innermost stretch, with the measure q^(dim - 1). Gauss-Legendre
    points cover those between 1, 2, 5 and any kinks, and in the variable 1 / q the rest. Their
    number is doubled until the loop has settled. With Litim's regulator one mode is exact.
    """
    sphere = 2 * math.pi ** (dim / 2) / math.gamma(dim / 2) / (2 * math.pi) ** dim
    if is_litim(regulator):
        return lambda k: (np.array([k * k]), np.array([sphere / dim * k ** (dim + 1)]))
    kinks = np.asarray(regulator.jumps(np.ones(1)))
    edges = np.union1d([1.0, 2.0, 5.0], 1 / kinks[kinks > 0])

    def with_points(count: int) -> Modes:
        inner, inner_w = scipy.special.roots_jacobi(count + 1, 0, dim - 1)
        t, w = scipy.special.roots_sh_legendre(count)
        widths = np.diff(edges)[:, None]
        outer = np.append(edges[:-1, None] + widths * t, edges[-1] / t)
        outer_w = np.append(widths * w, edges[-1] * w / t**2) * outer ** (dim - 1)
        q = np.append(edges[0] * (inner + 1) / 2, outer)
        shares = sphere * np.append(inner_w * (edges[0] / 2) ** dim, outer_w)

        def modes(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            r, r_dot = value_and_rate(regulator, kappa, (kappa * q) ** 2)
            return (kappa * q) ** 2 + r, kappa**dim * shares * r_dot / 2

        return modes

    rules = [with_points(count) for count in _RADIAL_POINTS]
    loops = [weights @ (1 / kinetic) for kinetic, weights in (rule(1.0) for rule in rules)]
    for rule, loop, finer in zip(rules, loops, loops[1:]):
        if abs(loop / finer - 1) < _RADIAL_ERROR:
            return rule
    raise Unconverged("its momentum integral does not settle for this regulator")


def _brillouin_zone(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and weights of a Gauss product rule on the infinite lattice.

    Each component of the momentum is pi t^3, with t in [0, 1], so the points crowd in the infrared.
    """
    t, w = scipy.special.roots_sh_legendre(_MOMENTA[dim])
    eigenvalues = reduce(np.add.outer, [4 * np.sin(math.pi * t**3 / 2) ** 2] * dim)
    shares = reduce(np.outer, [3 * w * t**2] * dim)
    return eigenvalues.ravel(), shares.ravel()


def _lattice_modes(
    regulator: Any, eigenvalues: np.ndarray, shares: np.ndarray | None
) -> tuple[Modes, np.ndarray]:
    """A short list of modes that stands for a lattice's many, and the scales where the rate jumps.

    `shares` are the weights of the `eigenvalues`, equal by default. The eigenvalues in each bin are
    replaced by their two-point Gauss rule, which keeps their first three moments.
    """
    shares = np.full(len(eigenvalues), 1 / len(eigenvalues)) if shares is None else shares
    near_zero = np.geomspace(1e-9, 1e-3, _BINS_NEAR_ZERO)
    edges = np.append(near_zero, np.geomspace(1.3e-3, eigenvalues.max(), _BINS_ABOVE)[:-1])
    label = np.unique(edges.searchsorted(eigenvalues), return_inverse=True)[1]
    total = np.bincount(label, shares)
    mean = np.bincount(label, shares * eigenvalues) / total
    variance, third = (
        np.bincount(label, shares * (eigenvalues - mean[label]) ** k) / total for k in (2, 3)
    )
    # The two points lie at mean + skew -+ spread, with the parts (1 +- lean) / 2 of the weight.
    wide = variance > (1e-9 * mean) ** 2
    skew = np.divide(third, 2 * variance, out=0 * mean, where=wide)
    spread = np.sqrt(wide * variance + skew**2)
    lean = np.divide(skew, spread, out=0 * mean, where=wide)
    eigenvalues, label = np.unique(
        [mean + skew - spread, mean + skew + spread], return_inverse=True
    )
    shares = np.bincount(label.ravel(), np.ravel([1 + lean, 1 - lean] * total) / 2)
    profile = regulator.profile(eigenvalues)

    def modes(kappa: float) -> tuple[np.ndarray, np.ndarray]:
        if is_litim(regulator):
            return np.array([kappa**2]), np.array([kappa * shares[eigenvalues < kappa**2].sum()])
        r, r_dot = profile(kappa)
        return eigenvalues + r, shares * r_dot / 2

    return modes, regulator.jumps(eigenvalues)
