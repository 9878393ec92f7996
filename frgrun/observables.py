"""What a physicist reads off the potential at the last scale."""

import numpy as np
from numpy.polynomial import Chebyshev

from frgrun.equations import WetterichLatticeBmw, WetterichZeroDim
from frgrun.surrogates.potential import PotentialSurrogate


def measure(surrogate: PotentialSurrogate, weights: np.ndarray) -> dict[str, np.ndarray]:
    """The datasets of `/observables`."""
    equation, nodes = surrogate.equation, surrogate.nodes
    potential = surrogate.channels(nodes, weights, 0)[:, 0]
    found = {"phi": nodes, "potential": potential}
    if isinstance(equation, WetterichZeroDim):
        return found | {"order": np.array([2, 4, 6]), "vertices": _vertices(surrogate, weights)}
    magnetization, curvature = _minima(surrogate, weights, potential)
    found |= {
        "source": equation.source,
        "magnetization": magnetization,
        "susceptibility": 1 / curvature,
    }
    if isinstance(equation, WetterichLatticeBmw):
        found["momentum"] = equation.momenta.magnitudes
        found["eigenvalue"] = equation.momenta.eigenvalues
        for name, phi in (("gamma2", nodes), ("inverse_propagator", magnetization)):
            jets = np.stack([surrogate.channels(phi, weights, order) for order in range(3)])
            found[name] = equation.gamma2(jets)
        found["gamma2"] = found["gamma2"].T
    return found


def _minima(
    surrogate: PotentialSurrogate, weights: np.ndarray, potential: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where U - source * phi is least, and U'' there: Newton's method, kept inside a bracket."""
    nodes, source = surrogate.nodes, surrogate.equation.source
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
        if np.abs(phi - previous).max() < 1e-9 * nodes[-1]:
            break
    return np.where((source == 0) & surrogate.equation.even, np.abs(phi).round(9), phi), curvature


def _vertices(surrogate: PotentialSurrogate, weights: np.ndarray) -> np.ndarray:
    """U'', U^(4) and U^(6) at 0, from a polynomial fit of U'' at the nodes around it."""
    nodes = surrogate.nodes
    curvature = surrogate.channels(nodes, weights, 2)[:, 0]
    # The field's own spread sets the scale on which U'' varies.
    radius = 0.6 / np.sqrt(abs(np.interp(0.0, nodes, curvature)) + 1e-12)
    near = np.argsort(np.abs(nodes))[: max(16, np.sum(np.abs(nodes) < radius))]
    fit = Chebyshev.fit(nodes[near], curvature[near], 14)
    return np.array([fit.deriv(order)(0.0) for order in (0, 2, 4)])
