"""Integrals over continuous momenta in d dimensions, in the variable y = q^2 / kappa^2."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from frgrun.errors import ConfigError
from frgrun.loops.scalar import Modes
from frgrun.regulators import Regulator, freezes_zero_mode, is_litim, value_and_rate

_PANELS = (1e-4, 1e-2, 0.1, 0.4, 1.0, 2.0, 4.0, 8.0, 16.0, *(32 * 6.0 ** np.arange(40)))
"""Their edges in y. The inner ones resolve a soft mode near the pole, and the far ones serve
regulators that fall as a power."""
_INNER_PANELS = 1e-4 / 6.0 ** np.arange(1, 20)
"""Further edges, for a regulator that is infinite at q = 0."""
_NODES_PER_PANEL = (7, 10, 14, 20, 30, 45)
"""These are tried in turn."""
_SETTLED = 3e-7
"""A rule is taken if the next changes its loops by less than this part."""
_NEGLIGIBLE = 1e-14
"""Outer nodes that add less than this part to a loop are dropped."""
_CONVERGENT = 1e-8
"""The last panel must add less than this part."""
_ACROSS_FERMI = 1e-7
"""The error that one panel may add to the loop where a Fermi surface lies in it, as a part."""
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
    regulator: Regulator, dim: float, panels: Sequence[float] | np.ndarray, order: int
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


def check_convergent(parts: np.ndarray, order: int, dim: float) -> None:
    """`parts` are what each node of a `radial_rule` adds to a loop."""
    parts = np.abs(parts)
    if not parts[-order:].sum() < _CONVERGENT * parts.sum():
        raise ConfigError(
            f"regulator: its loop diverges in {dim:g} dimensions, or nearly so, or is not finite: "
            "dr/dkappa must fall fast at large momenta. Use regulator=litim or exponential, or a "
            "regulator.shape that falls faster."
        )


def nodes_that_matter(parts: np.ndarray) -> slice:
    return slice(np.flatnonzero(np.abs(parts) > _NEGLIGIBLE * np.abs(parts).sum())[-1] + 1)


def continuum_modes(
    regulator: Regulator, dim: float, cutoff: float, thermal: bool, sharpness: float = 0.0
) -> Modes:
    """For a loop of 1 / E^2; or of 1 / E, if it is `thermal`. A loop of fermions gives the
    `sharpness` of its Fermi surface, |mu| / T."""
    volume = unit_ball(dim)
    if is_litim(regulator):
        return Modes(
            lambda k: (k**2, volume * k ** (dim + 1)),
            lambda k: (k**2, 2 * k),
            lambda k: volume * k ** (dim + 1) / (dim + 2),
        )
    order, y, shares = _settled_rule(regulator, dim, cutoff, 0.5 if thermal else 1.0)
    if sharpness:
        y, shares = _across_fermi_surface(regulator, dim, cutoff, order, sharpness)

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


def _edges(regulator: Regulator) -> np.ndarray:
    inner = _INNER_PANELS if freezes_zero_mode(regulator) else np.empty(0)
    return np.unique([*inner, *_PANELS, *kinks(regulator)])


def _settled_rule(
    regulator: Regulator, dim: float, kappa: float, power: float
) -> tuple[int, np.ndarray, np.ndarray]:
    """The order, nodes and weights of the first rule that a finer one confirms, for
    1 / (E^2)^`power` near and far from the pole.

    It begins with q = 0, which has no weight, but is often the softest mode.
    """
    before, masses, edges = None, None, _edges(regulator)
    for order in _NODES_PER_PANEL:
        y, shares = (np.append(0, part) for part in radial_rule(regulator, dim, edges, order))
        r, r_dot = value_and_rate(regulator, kappa, kappa**2 * y)
        kinetic = kappa**2 * y + r
        check_convergent(parts := shares * r_dot / kinetic**power, order, dim)
        if (
            freezes_zero_mode(regulator)
            and not parts[: order + 1].sum() < _CONVERGENT * parts.sum()
        ):
            raise ConfigError(
                "regulator.shape: its loop diverges at small momenta. Use a shape that rises more "
                "slowly towards y = 0."
            )
        masses = kinetic.min() * np.array([[-0.5], [0], [3]]) if masses is None else masses
        loops = (kinetic + masses) ** -power @ (shares * r_dot)
        if before and np.allclose(before[1], loops, rtol=_SETTLED, atol=0):
            return before[0]
        kept = nodes_that_matter(parts)
        before = (order, y[kept], shares[kept]), loops
    raise ConfigError(
        "regulator: its loop cannot be integrated accurately. If it is steep, soften it. If it is "
        "a class with a kink, name that in its `jumps`."
    )


def _across_fermi_surface(
    regulator: Regulator, dim: float, cutoff: float, order: int, sharpness: float
) -> tuple[np.ndarray, np.ndarray]:
    """A rule whose panels are halved until each resolves a step in the energy of width T.

    Fermi's distribution has its poles at a distance pi T from E = mu. Gauss's rule converges as the
    power -2 `order` of the size of the ellipse around the panel that reaches them.
    """
    edges = _edges(regulator)
    while True:
        y, shares = radial_rule(regulator, dim, edges, order)
        is_coarse, matters = np.zeros(len(edges), bool), np.zeros(len(y), bool)
        for kappa in cutoff * np.array([1, 0.2, 0.04]):
            r, r_dot = value_and_rate(regulator, kappa, kappa**2 * y)
            energy = np.sqrt(kappa**2 * y + r)
            parts = np.abs(shares * r_dot / energy)
            spans = np.abs(np.diff(np.log(energy).reshape(-1, order))).sum(axis=1)
            ellipses = np.arcsinh(np.pi / (sharpness * spans + 1e-300))
            errors = parts.reshape(-1, order).sum(axis=1) * np.exp(-2 * order * ellipses)
            is_coarse |= errors > _ACROSS_FERMI * parts.sum()
            matters |= parts > _NEGLIGIBLE * parts.sum()
        if not is_coarse[1:].any():  # The first is the ball, which holds too little to matter.
            return y[matters], shares[matters]
        edges = np.union1d(edges, np.sqrt(edges[1:] * edges[:-1])[is_coarse[1:]])
