"""Sums over the momenta of finite, large and infinite lattices.

A level is an eigenvalue of minus the Laplacian, and its share is the part of all modes that has it.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
import scipy
from numpy.polynomial.legendre import leggauss

from frgrun.errors import ConfigError
from frgrun.loops.scalar import Modes
from frgrun.regulators import Regulator, is_litim

_TABLE = 600
"""Points for each stretch between two van Hove singularities, which gives eight digits."""
_PANELS_PER_E_FOLD = 3
"""Of the eigenvalues of a large lattice. Each panel is replaced by four levels."""
_SOFTEST = 1e-34
"""The least eigenvalue that the infinite lattice's quadrature resolves."""


def lattice_modes(regulator: Regulator, levels: np.ndarray, shares: np.ndarray) -> Modes:
    """For sorted `levels`."""
    terms, profile = lru_cache(1)(regulator.loop(levels, shares / 2)), regulator.profile(levels)

    @lru_cache(1)
    def gap(kappa: float) -> tuple[float, float]:
        kinetic = np.ravel(terms(kappa)[0])
        return float(kinetic.min()), float(profile(kappa)[1][kinetic.argmin()])

    return Modes(terms, gap)


def infinite_lattice_modes(regulator: Regulator, dim: int) -> Modes:
    if is_litim(regulator):
        share = _share_below(dim)
        terms = lru_cache(1)(lambda k: (k * k, k * float(share(np.array(k * k)))))
        return Modes(terms, lambda k: (k * k, 2 * k))
    if len(regulator.jumps(np.ones(1))):
        raise ConfigError(
            "regulator: on the infinite lattice it must be smooth, or Litim's at strength 1. "
            "Use regulator=litim, exponential or mass, or a regulator.shape with no kink."
        )
    edges = np.append(0, np.geomspace(_SOFTEST, 0.1, 10_000))
    edges = np.append(edges, np.linspace(0.1, 4 * dim, 40_000)[1:])
    cells = (edges[1:] + edges[:-1]) / 2, np.diff(_share_below(dim)(edges))
    # The panels narrow upwards, where most modes lie.
    spans = (_SOFTEST, 1e-7, 22), (1e-6, 0.05, 9), (0.12, 4 * dim, 13)
    panels = np.concatenate([np.geomspace(*span) for span in spans])[:-1]
    levels, shares = compressed(*cells, panels, 5)
    return lattice_modes(regulator, np.append(0, levels), np.append(0, shares))


def levels_of(eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones, and their shares."""
    levels, counts = np.unique(eigenvalues, return_counts=True)
    return levels, counts / counts.sum()


def few_levels_of(eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a large lattice: the lowest levels as they are, and few for the many above them."""
    levels, shares = levels_of(eigenvalues)
    panels = round(_PANELS_PER_E_FOLD * np.log(levels[-1] / levels[1]))
    return compressed(levels, shares, np.geomspace(levels[1], levels[-1], panels)[:-1], 4)


def compressed(
    levels: np.ndarray, shares: np.ndarray, edges: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """At most `order` levels between two `edges`, by Gauss's rule for the shares that lie there."""
    cuts = [0, *levels.searchsorted(edges), len(levels)]
    rules = [gauss_rule(levels[a:b], shares[a:b], order) for a, b in pairwise(cuts) if b > a]
    return np.concatenate([x for x, _ in rules]), np.concatenate([w for _, w in rules])


def gauss_rule(x: np.ndarray, w: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """For the weights `w` at rising `x`: by Stieltjes's recurrence, and the eigenvalues of its
    Jacobi matrix."""
    if len(x) <= order:
        return x, w
    unit, previous, current = (x - x[0]) / np.ptp(x), 0 * x, np.sqrt(w / w.sum())
    diagonal, beside = [], [0.0]
    for _ in range(order):
        diagonal.append(unit @ current**2)
        following = (unit - diagonal[-1]) * current - beside[-1] * previous
        beside.append(float(np.linalg.norm(following)))
        previous, current = current, following / beside[-1]
    nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside[1:-1])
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
    table = scipy.interpolate.CubicSpline(
        angles, np.sum(np.diff(ends) * (rest @ weight), 1) / levels ** (dim / 2)
    )

    def share(level: np.ndarray) -> np.ndarray:
        level = np.clip(level, 0, 4 * dim)
        return table(level // 4 + np.arcsin(np.sqrt(level % 4) / 2) * 2 / np.pi) * level ** (
            dim / 2
        )

    return share
