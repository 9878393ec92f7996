"""What a physicist reads off the potential at the last scale."""

import numpy as np
from numpy.polynomial import Chebyshev

from frgrun.equations import WetterichLatticeBmw, WetterichZeroDim
from frgrun.surrogates.potential import PotentialSurrogate

_LINEAR = 1e-4
"""Below this part of its own spread, an even theory's magnetization is chi times the source."""
_DEGREE, _FEWEST_NODES = 14, 18


def measure(surrogate: PotentialSurrogate, weights: np.ndarray) -> dict[str, np.ndarray]:
    """The datasets of `/observables`."""
    equation, nodes = surrogate.equation, surrogate.nodes
    potential = surrogate.channels(nodes, weights, 0)[:, 0]
    found = {"phi": nodes, "potential": potential}
    if isinstance(equation, WetterichZeroDim):
        vertices, errors = _vertices(surrogate, weights)
        return found | {
            "order": np.array([2, 4, 6]),
            "vertices": vertices,
            "vertices_error": errors,
        }
    magnetization, susceptibility = respond(surrogate, weights, equation.source)
    found |= {
        "source": equation.source,
        "magnetization": magnetization,
        "susceptibility": susceptibility,
    }
    if isinstance(equation, WetterichLatticeBmw):
        found["momentum"] = equation.momenta.magnitudes
        found["eigenvalue"] = equation.momenta.eigenvalues
        for name, phi in (("gamma2", nodes), ("inverse_propagator", magnetization)):
            jets = np.stack([surrogate.channels(phi, weights, order) for order in range(3)])
            found[name] = equation.gamma2(jets)
        found["gamma2"] = found["gamma2"].T
    return found


def respond(surrogate: PotentialSurrogate, weights: np.ndarray, source: np.ndarray) -> np.ndarray:
    """m, where U - source * phi is least, and chi: by Newton's method, kept inside a bracket."""
    nodes = surrogate.nodes
    potential = surrogate.channels(nodes, weights, 0)[:, 0]
    best = np.argmin(potential - source[:, None] * nodes, axis=1)
    low, high = nodes[np.maximum(best - 1, 0)], nodes[np.minimum(best + 1, len(nodes) - 1)]
    phi = (low + high) / 2
    for _ in range(60):
        slope = surrogate.channels(phi, weights, 1)[:, 0] - source
        curvature = surrogate.channels(phi, weights, 2)[:, 0]
        low, high = np.where(slope < 0, phi, low), np.where(slope > 0, phi, high)
        with np.errstate(all="ignore"):
            newton = phi - slope / curvature
        previous, phi = phi, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if np.abs(phi - previous).max() < 1e-10 * np.ptp(nodes):
            break
    if not surrogate.equation.even:
        return np.array([phi, 1 / curvature])
    # There round-off in U' would swamp the source.
    linear = (curvature > 0) & (
        phi**2 * curvature * surrogate.equation.features.volume < _LINEAR**2
    )
    phi[linear] = source[linear] / curvature[linear]
    return np.array([np.where(source == 0, np.abs(phi), phi), 1 / curvature])


def _vertices(surrogate: PotentialSurrogate, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U'', U^(4) and U^(6) at 0, and their errors, from polynomial fits of U'' around it.

    A wide fit misses detail, and a narrow one amplifies noise. So each vertex comes from the range
    at which it changes least from the next wider and narrower ones.
    """
    nodes = surrogate.nodes
    curvature = surrogate.channels(nodes, weights, 2)[:, 0]
    # The field's own spread sets the scale on which U'' varies.
    spread = 1 / np.sqrt(abs(np.interp(0.0, nodes, curvature)) + 1e-300)
    count = max(2 * _FEWEST_NODES, np.sum(np.abs(nodes) < spread))
    steps = max(3, round(np.log(count / _FEWEST_NODES) / np.log(1.3)))
    fits = []
    for size in np.geomspace(count, _FEWEST_NODES, steps + 1).round().astype(int):
        near = np.argsort(np.abs(nodes))[: size + size % 2]
        fit, _ = Chebyshev.fit(nodes[near], curvature[near], _DEGREE, full=True)
        fits.append([fit.deriv(order)(0.0) for order in (0, 2, 4)])
    changes = np.abs(np.diff(fits, axis=0))
    errors = np.maximum(changes[1:], changes[:-1])
    return np.array(fits)[1 + errors.argmin(axis=0), np.arange(3)], errors.min(axis=0)
