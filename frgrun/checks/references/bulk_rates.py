"""dU/dkappa in a large or infinite volume, as the finite-volume reference writes it."""

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

from frgrun.equations import PotentialFlow, QuarkMeson, WetterichInfinite
from frgrun.regulators import Litim, value_and_rate

Modes = Callable[[float], tuple[np.ndarray, np.ndarray]]
"""kappa -> eigenvalue + r of each mode, and its weight in the loop."""


class Rate(NamedTuple):
    """`of(kappa, phi, U', U'', U' / phi)` leaves out a constant. `pole(kappa)` gives the -U'' at
    which it diverges, and that value's derivative."""

    of: Callable[..., np.ndarray]
    pole: Callable[[float], tuple[float, float]]
    jumps: np.ndarray


def rate_of(equation: Any) -> Rate:
    if isinstance(equation, PotentialFlow):
        return Rate(lambda *point: equation.formula(*point[:4])[1], equation.shift, np.empty(0))
    if not isinstance(equation, WetterichInfinite):
        modes, jumps = _lattice(equation.regulator, equation.features.eigenvalues, None)
    elif equation.lattice:
        modes, jumps = _lattice(equation.regulator, *_brillouin_zone(round(equation.dim)))
    else:
        modes, jumps = _continuum(equation.regulator, equation.dim), np.empty(0)
    modes, temperature = lru_cache(4)(modes), getattr(equation, "temperature", None)

    def of(kappa: float, phi: Any, slope: Any, radial: Any, angular: Any) -> np.ndarray:
        total = _loop(*modes(kappa), radial, temperature)
        if equation.n_components != 1:
            total = total + (equation.n_components - 1) * _loop(*modes(kappa), angular, temperature)
        return total + _quarks(equation, kappa, phi) if isinstance(equation, QuarkMeson) else total

    def pole(kappa: float) -> tuple[float, float]:
        r, r_dot = zero_mode(kappa)
        return float(r[0]), float(r_dot[0])

    zero_mode = equation.regulator.profile(np.zeros(1))
    if value_and_rate(equation.regulator, 1.0, np.zeros(1))[0][0] > modes(1.0)[0].min() * (
        1 + 1e-9
    ):
        return Rate(of, lambda kappa: _softest(modes, kappa), jumps)
    return Rate(of, pole, jumps)


def _softest(modes: Modes, kappa: float) -> tuple[float, float]:
    low, middle, high = (float(modes(kappa * factor)[0].min()) for factor in (0.9999, 1.0, 1.0001))
    return middle, (high - low) / (2e-4 * kappa)


def _loop(kinetic: np.ndarray, weights: np.ndarray, mass: Any, temperature: float | None) -> Any:
    mass = mass[..., None]
    if temperature is None:
        change = -mass / (kinetic * (kinetic + mass))
    else:
        energy, free = np.sqrt(kinetic + mass), np.sqrt(kinetic)
        change = -mass / (2 * energy * free * (energy + free))
        if temperature:
            change += (1 / np.tanh(energy / (2 * temperature)) - 1) / (2 * energy)
    return change[..., 0] * weights[0] if len(weights) == 1 else change @ weights


def _quarks(equation: QuarkMeson, kappa: float, phi: Any) -> Any:
    energy, width = np.sqrt(kappa**2 + (equation.yukawa * phi) ** 2), equation.fermi_width
    filled = (
        sum(np.tanh((energy + mu) / (2 * width)) for mu in (equation.mu, -equation.mu))
        if width
        else 2
    )
    return -(kappa**4) / (math.pi**2 * energy) * filled


def _continuum(regulator: Any, dim: float) -> Modes:
    sphere = 2 * math.pi ** (dim / 2) / math.gamma(dim / 2) / (2 * math.pi) ** dim
    if type(regulator) is Litim:
        return lambda k: (np.array([k * k]), np.array([sphere / dim * k ** (dim + 1)]))
    (t, w), (inner, inner_w) = roots_legendre(9), roots_jacobi(10, 0, dim - 1)
    t, w = (t + 1) / 2, w / 2
    outer = np.concatenate([1 + t, 2 + 3 * t, 5 / t])
    outer_w = np.concatenate([w, 3 * w, 5 * w / t**2]) * outer ** (dim - 1)
    q, shares = np.append((inner + 1) / 2, outer), sphere * np.append(inner_w / 2**dim, outer_w)

    def modes(kappa: float) -> tuple[np.ndarray, np.ndarray]:
        r, r_dot = value_and_rate(regulator, kappa, (kappa * q) ** 2)
        return (kappa * q) ** 2 + r, kappa**dim * shares * r_dot / 2

    return modes


def _brillouin_zone(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """A product rule, whose momenta crowd towards 0."""
    t, w = roots_legendre({1: 2000, 2: 400, 3: 100, 4: 36}[dim])
    t = (t + 1) / 2
    levels, shares = 4 * np.sin(math.pi * t**3 / 2) ** 2, 1.5 * w * t**2
    return reduce(np.add.outer, [levels] * dim).ravel(), reduce(np.outer, [shares] * dim).ravel()


def _lattice(
    regulator: Any, levels: np.ndarray, shares: np.ndarray | None
) -> tuple[Modes, np.ndarray]:
    """The eigenvalues in each bin become two, with the same first three moments."""
    shares = np.full(len(levels), 1 / len(levels)) if shares is None else shares
    edges = np.append(np.geomspace(1e-9, 1e-3, 12), np.geomspace(1.3e-3, levels.max(), 36)[:-1])
    label = np.unique(edges.searchsorted(levels), return_inverse=True)[1]
    total = np.bincount(label, shares)
    mean = np.bincount(label, shares * levels) / total
    variance, third = (
        np.bincount(label, shares * (levels - mean[label]) ** k) / total for k in (2, 3)
    )
    wide = variance > (1e-9 * mean) ** 2
    skew = np.divide(third, 2 * variance, out=0 * mean, where=wide)
    spread = np.sqrt(wide * variance + skew**2)
    lean = np.divide(skew, spread, out=0 * mean, where=wide)
    levels, label = np.unique([mean + skew - spread, mean + skew + spread], return_inverse=True)
    shares = np.bincount(label.ravel(), np.ravel([1 + lean, 1 - lean] * total) / 2)
    profile = regulator.profile(levels)

    def modes(kappa: float) -> tuple[np.ndarray, np.ndarray]:
        if type(regulator) is Litim:
            return np.array([kappa**2]), np.array([kappa * shares[levels < kappa**2].sum()])
        r, r_dot = profile(kappa)
        return levels + r, shares * r_dot / 2

    return modes, regulator.jumps(levels)
