"""A ring (a periodic chain) of L sites in a constant source c, solved by its transfer matrix.

    T(phi, phi') = exp(-A(phi) / 2 - (phi - phi')^2 / 2 - A(phi') / 2),  A = V(phi) - c phi

A quadrature rule makes T a symmetric matrix (Nystrom's method). Then Z = Tr T^L, and the
magnetization m and the connected propagator G follow from T's eigenvalues and eigenvectors.
"""

from collections.abc import Iterator

import numpy as np

from frgrun.checks.references.base import WHOLE, Reference, Request
from frgrun.checks.references.support import Bare, Unconverged, support
from frgrun.equations import Model, WetterichLattice

_MOST_POINTS = 2000
"""The size of the largest transfer matrix that is tried."""
_DROP = 45.0
"""The grid ends where one site's weight has fallen to exp(-this) of its peak."""
_FIRST_STEP = 0.4
"""The largest step of the first grid. It must resolve a bond's Gaussian, whose width is 1."""
_MOST_UNIFORM = 320
"""If a uniform grid needs this many points, V probably has a kink, and panels take over."""
_PANEL_RULES = ((1e-8, 3.0), (1e-10, 2.3), (1e-12, 1.7))
"""For each try with panels: the tolerance on a panel's weight, and the largest panel's width."""
_SETTLED_UNIFORM = 1e-9
"""The relative change of the results at which a uniform grid is accepted."""
_SETTLED_PANELS = 1e-7
"""The same for panels."""
_GOOD_ENOUGH = 1e-5
"""The same for the last grid, when no finer one is affordable."""


def observables(bare: Bare, n_sites: int, sources: np.ndarray) -> dict[str, np.ndarray]:
    """m and chi = G(0), (source,), and 1 / G(p), (source, momentum)."""
    rows = [_converged(bare, n_sites, source) for source in sources]
    propagator = np.array([row[1] for row in rows])
    return {
        "magnetization": np.array([row[0] for row in rows]),
        "susceptibility": propagator[:, 0],
        "momentum": 2 * np.pi * np.arange(n_sites // 2 + 1) / n_sites,
        "inverse_propagator": 1 / propagator,
    }


def _converged(bare: Bare, n_sites: int, source: float) -> tuple[float, np.ndarray]:
    """m and G(p) at one source, on grids that are refined until these settle."""

    def action(phi: np.ndarray) -> np.ndarray:
        return bare(phi) - source * phi

    previous, change = None, np.inf
    for phi, weights in _quadrature_rules(action, coupled=n_sites > 1):
        if len(phi) > _MOST_POINTS and n_sites > 1:
            break
        magnetization, propagator = _solve(phi, action(phi) - np.log(weights), n_sites)
        summary = np.append(propagator, magnetization)
        if previous is not None:
            # m may vanish, so its scale is at least a small part of the field's spread.
            size = np.append(propagator, abs(magnetization) + 1e-4 * np.sqrt(propagator[0]))
            change = np.max(np.abs(summary - previous) / size)
        if change < (_SETTLED_UNIFORM if np.ptp(weights) == 0 else _SETTLED_PANELS):
            return magnetization, propagator
        previous = summary
    if previous is not None and change < _GOOD_ENOUGH:
        return previous[-1], previous[:-1]
    raise Unconverged(
        f"it does not settle on {_MOST_POINTS} points: the field is too wide or too rough"
    )


def _quadrature_rules(action: Bare, coupled: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ever finer points and weights. If sites are `coupled`, a bond's Gaussian is resolved too.

    Uniform points converge exponentially for a smooth potential. A kink needs panels around it.
    """
    low, high = support(action, _DROP)
    count = max(40, int((high - low) / _FIRST_STEP) * coupled)
    while count < _MOST_UNIFORM:
        yield np.linspace(low, high, count), np.ones(count)
        count = int(1.5 * count)
    for tolerance, width in _PANEL_RULES:
        count = max(round(60 / width), int((high - low) / width) * coupled)
        if count > 50 * _MOST_POINTS:
            return
        yield _panels(action, np.linspace(low, high, count + 1), tolerance)


def _panels(action: Bare, edges: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights of an adaptive rule for exp(-action), with 8 Gauss points a panel.

    A panel is halved until Lobatto's rule agrees on its weight. Panels of no weight are dropped.
    """
    abscissae, weights = np.polynomial.legendre.leggauss(8)
    # Lobatto's rule includes the ends, so no kink can hide between an end and the first point.
    legendre = np.polynomial.Legendre.basis(8)
    closed = np.r_[-1, legendre.deriv().roots(), 1]
    closed_weights = 2 / (len(closed) * (len(closed) - 1) * legendre(closed) ** 2)
    least = action(np.linspace(edges[0], edges[-1], 4001)).min()
    centres, half, kept = (edges[1:] + edges[:-1]) / 2, (edges[1] - edges[0]) / 2, []
    total = 0.0
    while len(centres):
        phi = centres[:, None] + half * abscissae
        gauss = half * np.exp(least - action(phi)) @ weights
        density = np.exp(least - action(centres[:, None] + half * closed))
        lobatto = half * density @ closed_weights
        total = total or gauss.sum()
        rough = np.abs(gauss - lobatto) > tolerance * total
        accepted = phi[~rough & (gauss > 1e-20 * total)]
        kept.append([accepted.ravel(), np.tile(half * weights, len(accepted))])
        half /= 2
        centres = np.append(centres[rough] - half, centres[rough] + half)
    points, sizes = np.hstack(kept)
    return points, sizes


def _solve(phi: np.ndarray, action: np.ndarray, n_sites: int) -> tuple[float, np.ndarray]:
    """m and G(p) on the points `phi`. `action` is A there, less the logarithm of the weights."""
    # Measuring the action from its minimum, and eigenvalues by the largest, prevents overflow.
    half = np.exp(-(action - action.min()) / 2)
    if n_sites == 1:
        mean = float(np.average(phi, weights=half**2))
        return mean, np.average((phi - mean) ** 2, weights=half**2)[None]
    values, vectors = np.linalg.eigh(
        half[:, None] * np.exp(-((phi[:, None] - phi) ** 2) / 2) * half
    )
    powers = (values.clip(min=0) / values[-1]) ** np.arange(n_sites + 1)[:, None]
    partition = powers[-1].sum()
    magnetization = float(powers[-1] @ (phi @ vectors**2) / partition)
    fluctuation = (vectors.T * (phi - magnetization)) @ vectors
    correlation = np.sum((powers @ fluctuation**2) * powers[::-1], axis=1)[:-1] / partition
    return magnetization, np.fft.rfft(correlation).real


class TransferMatrix(Reference):
    names = ("transfer_matrix", "exact")

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        if not isinstance(equation, WetterichLattice):
            return False
        return equation.dim == equation.n_components == 1 and kappa_ir < WHOLE

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation, source = request.equation, request.equation.source
        return {"source": source} | observables(equation.bare, equation.n_sites, source)
