"""A short list of modes that stands for the many nodes of a momentum integral in three dimensions.

A loop at a temperature depends on the momentum only through K = (q^2 + r) / kappa^2. If r is
kappa^2 times a function of q / kappa, the distribution of K is the same at every scale. Gauss's
rule for that distribution needs a tenth of the nodes, however steep the regulator is.
"""

import numpy as np

from frgrun.loops.lattice import gauss_rule
from frgrun.loops.scalar import Modes

_ERROR = 1e-7
"""That one panel may add to the loop, as a part of it."""
_NEAR_POLE = 1e-4
"""A boson's loop is resolved down to an E^2 of this part of the least q^2 + r."""
_STRIP = 2.5
"""In the logarithm of E^2 a thermal loop has no pole within pi of the real axis. It is of moderate
size within this distance."""


def few_energies(modes: Modes, cutoff: float, sharpness: float | None = None) -> Modes:
    """For bosons; or for fermions, if the `sharpness` |mu| / T of their Fermi surface is given.

    If the regulator's shape changes with the scale, the `modes` stay as they are.
    """

    def in_units_of(kappa: float) -> np.ndarray:
        kinetic, weights = modes.terms(kappa)
        return np.array([kinetic / kappa**2, weights / kappa**4])

    at_cutoff = in_units_of(cutoff)
    lower = (in_units_of(cutoff * part) for part in (0.3, 0.02, 1e-4))
    if at_cutoff.ndim == 1 or not all(np.allclose(at_cutoff, each, 1e-9, 1e-20) for each in lower):
        return modes
    kinetic, weights = at_cutoff[:, at_cutoff[1] > 0]
    least = at_cutoff[0].min()
    pole = least * (1 - _NEAR_POLE) if sharpness is None else 0.0
    strip = min(_STRIP, 2 * np.pi / sharpness) if sharpness else _STRIP
    # Rounding merges the nodes of a stretch on which K is constant.
    z, label = np.unique(np.log(kinetic - pole).round(9), return_inverse=True)
    parts = np.bincount(label, weights / np.sqrt(kinetic))
    rules = []
    for panel in np.unique(panels := (z - z[0]) // (2 * strip)):
        own, part = z[panels == panel], parts[panels == panel]
        ellipse = np.arcsinh(2 * strip / (np.ptp(own) + 1e-9))
        order = np.ceil(np.log(part.sum() / parts.sum() / _ERROR) / (2 * ellipse))
        rules.append(gauss_rule(own, part, max(int(order), 1)))
    z, parts = np.hstack(rules)
    few = pole + np.exp(z)
    shares = parts * np.sqrt(few)
    return Modes(lambda k: (k**2 * few, k**4 * shares), lambda k: (k**2 * least, 2 * k * least))
