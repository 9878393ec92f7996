"""The modes of large and infinite spaces, as the terms of a loop at each scale."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal

from frgrun.equations.loops import Terms, terms_of
from frgrun.errors import ConfigError
from frgrun.regulators import Litim, Regulator, value_and_rate

Spectrum = Callable[[float], Terms]

_EDGES = (0.0, 1e-4, 1e-2, 0.1, 0.4, 1.0, 2.0, 4.0, 8.0, 16.0, *(32 * 6.0 ** np.arange(40)))
"""Of the panels in q^2 / kappa^2. The far ones serve regulators that fall as a power."""
_ORDERS, _SETTLED = (7, 10, 14, 20, 30, 45), 3e-7
_NEGLIGIBLE, _CONVERGED = 1e-13, 1e-8
"""Parts of a loop: a node below the first is dropped; the last panel must be below the second."""
_STEP = 1e-5
_TABLE = 600
"""Points for each stretch between two van Hove singularities, which gives eight digits."""
_PANELS_PER_E_FOLD = 3
_SOFTEST = 1e-34
"""The least eigenvalue that the infinite lattice's quadrature resolves."""


def ball(dim: float) -> float:
    """The integral of d^dq / (2 pi)^d over |q| < 1."""
    return float(2 / (dim * math.gamma(dim / 2) * (4 * math.pi) ** (dim / 2)))


def continuum(regulator: Regulator, dim: float, kappa_uv: float, power: float) -> Spectrum:
    """In `dim` directions. The loop's l falls as E^-`power`."""
    volume = ball(dim)
    if type(regulator) is Litim:
        return lambda kappa: Terms(kappa**2, 2 * kappa, 0.0, volume * kappa ** (dim + 1))
    y, shares = _settled_rule(regulator, dim, kappa_uv, power)
    shares = volume * shares

    @lru_cache(1)
    def terms(kappa: float) -> Terms:
        eigenvalues = kappa**2 * y
        r, r_dot = value_and_rate(regulator, kappa, eigenvalues)
        found = terms_of(eigenvalues, kappa**dim * shares, r, r_dot)
        if not (least := int((eigenvalues + r).argmin())):
            return found
        # The softest node moves with kappa, which adds to the rate at a fixed momentum.
        beside = eigenvalues[least] * np.array([1 - _STEP, 1 + _STEP])
        moving = np.diff(beside + value_and_rate(regulator, kappa, beside)[0])[0] / (_STEP * kappa)
        return found._replace(shift_rate=found.shift_rate + float(moving))

    return terms


def _settled_rule(
    regulator: Regulator, dim: float, kappa: float, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """The first rule whose loops, near the pole and far from it, a finer one confirms."""
    before, softest = None, 0.0
    for order in _ORDERS:
        y, shares = _rule(regulator, dim, order)
        r, r_dot = value_and_rate(regulator, kappa, kappa**2 * y)
        kinetic = kappa**2 * y + r
        parts = np.abs(shares * r_dot / kinetic ** (power / 2))
        if not parts[-order:].sum() < _CONVERGED * parts.sum():
            raise ConfigError(
                f"regulator: its loop diverges in {dim:g} dimensions, or is not finite: dr/dkappa "
                "must fall fast at large momenta. Use regulator=litim or exponential, or "
                "equation.lattice=true."
            )
        softest = softest or kinetic.min()
        loops = (kinetic + softest * np.array([[-0.5], [0], [3]])) ** (-power / 2) @ (
            shares * r_dot
        )
        if before and np.allclose(before[1], loops, rtol=_SETTLED, atol=0):
            return before[0]
        kept = slice(np.flatnonzero(parts > _NEGLIGIBLE * parts.sum())[-1] + 1)
        before = (y[kept], shares[kept]), loops
    raise ConfigError(
        "regulator: its loop cannot be integrated accurately. If it has a kink, name that in its "
        "`jumps`; if it is steep, soften it."
    )


def _rule(regulator: Regulator, dim: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """q^2 / kappa^2, and its share in units of the ball of radius kappa."""
    kinks = np.asarray(regulator.jumps(np.ones(1)), float)
    edges = np.log(np.union1d(_EDGES[1:], kinks[kinks > 0] ** -2))
    t, w = leggauss(order)
    half = np.diff(edges)[:, None] / 2
    y = np.exp(edges[:-1, None] + half * (t + 1)).ravel()
    # The innermost ball is a panel in its volume, and q = 0 is there to find the pole.
    inner, first = np.append(0, (1 + t) / 2), np.exp(edges[0] * dim / 2)
    shares = np.append([0, *(first * w / 2)], (half * w).ravel() * dim / 2 * y ** (dim / 2))
    return np.append((first * inner) ** (2 / dim), y), shares


def discrete(regulator: Regulator, levels: np.ndarray, shares: np.ndarray) -> Spectrum:
    """For sorted eigenvalues with their shares of all modes."""
    if type(regulator) is Litim:
        listed, active = levels.tolist(), np.append(0.0, np.cumsum(shares)).tolist()
        return lambda k: Terms(k * k, 2 * k, 0.0, k * active[bisect_left(listed, k * k)])
    profile = regulator.profile(levels)
    return lru_cache(1)(lambda kappa: terms_of(levels, shares, *profile(kappa)))


def infinite_lattice(regulator: Regulator, dim: int) -> Spectrum:
    if type(regulator) is Litim:
        share = _share_below(dim)
        return lru_cache(1)(lambda k: Terms(k * k, 2 * k, 0.0, k * float(share(np.array(k * k)))))
    if len(regulator.jumps(np.ones(1))):
        raise ConfigError(
            "regulator: on the infinite lattice it must be smooth, or Litim's at strength 1. "
            "Use regulator=litim, exponential or mass."
        )
    edges = np.append(0, np.geomspace(_SOFTEST, 0.1, 10_000))
    edges = np.append(edges, np.linspace(0.1, 4 * dim, 40_000)[1:])
    cells = (edges[1:] + edges[:-1]) / 2, np.diff(_share_below(dim)(edges))
    # They narrow upwards, where most modes lie.
    spans = (_SOFTEST, 1e-7, 22), (1e-6, 0.05, 9), (0.12, 4 * dim, 13)
    panels = np.concatenate([np.geomspace(*span) for span in spans])[:-1]
    levels, shares = compressed(*cells, panels, 5)
    return discrete(regulator, np.append(0, levels), np.append(0, shares))


def of_large_lattice(eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Levels and shares: the lowest as they are, and few for the many above them."""
    levels, counts = np.unique(eigenvalues, return_counts=True)
    panels = round(_PANELS_PER_E_FOLD * np.log(levels[-1] / levels[1]))
    return compressed(
        levels, counts / counts.sum(), np.geomspace(levels[1], levels[-1], panels)[:-1], 4
    )


def compressed(
    levels: np.ndarray, shares: np.ndarray, edges: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """At most `order` levels between two `edges`, by Gauss's rule for the shares that lie there."""
    cuts = [0, *levels.searchsorted(edges), len(levels)]
    rules = [_gauss(levels[a:b], shares[a:b], order) for a, b in pairwise(cuts) if b > a]
    return np.concatenate([x for x, _ in rules]), np.concatenate([w for _, w in rules])


def _gauss(x: np.ndarray, w: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """By Stieltjes's recurrence, and the eigenvalues of its Jacobi matrix."""
    if len(x) <= order:
        return x, w
    unit, previous, current = (x - x[0]) / np.ptp(x), 0 * x, np.sqrt(w / w.sum())
    diagonal, beside = [], [0.0]
    for _ in range(order):
        diagonal.append(unit @ current**2)
        following = (unit - diagonal[-1]) * current - beside[-1] * previous
        beside.append(float(np.linalg.norm(following)))
        previous, current = current, following / beside[-1]
    nodes, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
    return x[0] + np.ptp(x) * nodes, w.sum() * vectors[0] ** 2


@cache
def _share_below(dim: int) -> Callable[[np.ndarray], np.ndarray]:
    """The part of the Brillouin zone whose eigenvalue is below the given one."""
    if dim == 1:
        return lambda level: np.arcsin(np.sqrt(np.clip(level, 0, 4)) / 2) * 2 / np.pi
    # In this angle the square roots at the singularities, 4 apart, are smooth.
    angles = np.linspace(0, dim, dim * _TABLE + 1)[1:]
    levels = 4 * (np.floor(angles) + np.sin(np.pi / 2 * (angles % 1)) ** 2)
    # One direction's momentum is integrated, in pieces between the others' singularities.
    ends = np.pi * _share_below(1)(levels[:, None] - 4 * np.arange(dim, -1, -1))
    ends[:, 0] = 0.0
    t, w = leggauss(40)
    place, weight = np.sin(np.pi / 4 * (t + 1)) ** 2, w * np.sin(np.pi / 2 * (t + 1)) / 4
    q = ends[:, :-1, None] + np.diff(ends)[:, :, None] * place
    rest = _share_below(dim - 1)(levels[:, None, None] - 4 * np.sin(q / 2) ** 2)
    table = CubicSpline(angles, np.sum(np.diff(ends) * (rest @ weight), 1) / levels ** (dim / 2))

    def share(level: np.ndarray) -> np.ndarray:
        level = np.clip(level, 0, 4 * dim)
        return table(level // 4 + np.arcsin(np.sqrt(level % 4) / 2) * 2 / np.pi) * level ** (
            dim / 2
        )

    return share
