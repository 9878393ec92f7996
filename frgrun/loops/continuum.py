"""Integrals over continuous momenta in d dimensions, in the variable y = q^2 / kappa^2."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from frgrun.errors import ConfigError
from frgrun.loops.scalar import Modes
from frgrun.regulators import Regulator, is_litim, value_and_rate

_PANELS = (1e-4, 1e-2, 0.1, 0.4, 1.0, 2.0, 4.0, 8.0, 16.0, *(32 * 6.0 ** np.arange(40)))
"""Their edges in y. The inner ones resolve a soft mode near the pole, and the far ones serve
regulators that fall as a power."""
_NODES_PER_PANEL = (7, 10, 14, 20, 30, 45)
"""These are tried in turn."""
_SETTLED = 3e-7
"""A rule is taken if the next changes its loops by less than this part."""
_NEGLIGIBLE = 1e-14
"""Outer nodes that add less than this part to a loop are dropped."""
_CONVERGENT = 1e-8
"""The last panel must add less than this part."""
_DIFFERENCE = 1e-5
"""The relative step in q^2 for the slope of q^2 + r."""


def unit_ball(dim: float) -> float:
    """The integral of d^dq / (2 pi)^d over |q| < 1."""
    return float(2 / (dim * math.gamma(dim / 2) * (4 * math.pi) ** (dim / 2)))


def kinks(regulator: Regulator) -> np.ndarray:
    """The values of y at which r is not smooth."""
    scales = np.asarray(regulator.jumps(np.ones(1)), float)
    return scales[scales > 0] ** -2


def radial_rule(
    regulator: Regulator, dim: float, panels: Sequence[float], order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in y, and their weights in units of the ball of radius kappa.

    Gauss's rule has `order` nodes in each panel of ln y, and in the ball inside the first edge.
    """
    edges = np.log(np.union1d(panels, kinks(regulator)))
    t, w = scipy.special.roots_legendre(order)
    half = np.diff(edges)[:, None] / 2
    y = np.exp(edges[:-1, None] + half * (t + 1)).ravel()
    weights = (half * w).ravel() * dim / 2 * y ** (dim / 2)
    t, w = scipy.special.roots_jacobi(order, 0, dim / 2 - 1)
    inner = np.exp(edges[0]) / 2
    return np.append(inner * (t + 1), y), np.append(w * dim / 2 * inner ** (dim / 2), weights)


def nodes_that_matter(parts: np.ndarray, order: int, dim: float) -> slice:
    """From what each node of a `radial_rule` adds to a loop. A divergent loop is refused."""
    parts = np.abs(parts)
    if not parts[-order:].sum() < _CONVERGENT * parts.sum():
        raise ConfigError(
            f"regulator: its loop diverges in {dim:g} dimensions, or is not finite: dr/dkappa must "
            "fall fast at large momenta. Use regulator=litim or exponential."
        )
    return slice(np.flatnonzero(parts > _NEGLIGIBLE * parts.sum())[-1] + 1)


def continuum_modes(regulator: Regulator, dim: float, cutoff: float, thermal: bool) -> Modes:
    """For a loop of 1 / E^2; or of 1 / E, if it is `thermal`."""
    volume = unit_ball(dim)
    if is_litim(regulator):
        return Modes(
            lambda k: (k**2, volume * k ** (dim + 1)),
            lambda k: (k**2, 2 * k),
            lambda k: volume * k ** (dim + 1) / (dim + 2),
        )
    y, shares = _settled_rule(regulator, dim, cutoff, 0.5 if thermal else 1.0)

    @lru_cache(1)
    def terms(kappa: float) -> tuple[np.ndarray, np.ndarray]:
        r, r_dot = value_and_rate(regulator, kappa, kappa**2 * y)
        return kappa**2 * y + r, volume * kappa**dim * shares * r_dot / 2

    @lru_cache(1)
    def gap(kappa: float) -> tuple[float, float]:
        kinetic = terms(kappa)[0]
        around = kappa**2 * y[kinetic.argmin()] * np.array([1 - _DIFFERENCE, 1, 1 + _DIFFERENCE])
        r, r_dot = value_and_rate(regulator, kappa, around)
        # The softest node moves with kappa, which adds to the rate at a fixed momentum.
        moving = (around[2] + r[2] - around[0] - r[0]) / (_DIFFERENCE * kappa)
        return float(kinetic.min()), float(r_dot[1] + moving)

    def regulated(kappa: float) -> np.ndarray:
        r = value_and_rate(regulator, kappa, kappa**2 * y)[0]
        return volume * kappa ** (dim - 1) * shares * r / 2

    return Modes(terms, gap, regulated)


def _settled_rule(
    regulator: Regulator, dim: float, kappa: float, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """The first rule that a finer one confirms, for 1 / (E^2)^`power` near and far from the pole.

    It begins with q = 0, which has no weight, but is often the softest mode.
    """
    before, masses = None, None
    for order in _NODES_PER_PANEL:
        y, shares = (np.append(0, part) for part in radial_rule(regulator, dim, _PANELS, order))
        r, r_dot = value_and_rate(regulator, kappa, kappa**2 * y)
        kinetic = kappa**2 * y + r
        kept = nodes_that_matter(shares * r_dot / kinetic**power, order, dim)
        masses = kinetic.min() * np.array([[-0.5], [0], [3]]) if masses is None else masses
        loops = (kinetic + masses) ** -power @ (shares * r_dot)
        if before and np.allclose(before[1], loops, rtol=_SETTLED, atol=0):
            return before[0]
        before = (y[kept], shares[kept]), loops
    raise ConfigError(
        "regulator: its loop cannot be integrated accurately. If it has a kink, name that in its "
        "`jumps`; if it is steep, soften it."
    )
