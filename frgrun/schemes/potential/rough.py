"""The prior mean and initial values for a bare potential V with a kink or a logarithm.

As a rule V itself is the prior mean, and the flow starts from its values at the nodes. With such a
singularity that would spoil the order of convergence. So the mean is a cubic, and the values are
local averages.
"""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from frgrun.inputs.potential import Potential

_POINTS_PER_CELL = 64
"""Gauss's rule converges slowly at a kink. With these, its error is below the grid's."""


def mean(bare: Potential, ends: np.ndarray) -> Callable[[np.ndarray, int], np.ndarray]:
    """A cubic with V's curvature at the window's `ends`, where the GP has none of its own."""
    curvature = bare(ends, 2)
    slope = (curvature[1] - curvature[0]) / (ends[1] - ends[0])
    cubic = Polynomial([curvature[0] - slope * ends[0], slope]).integ(2)
    return lambda phi, order: cubic.deriv(order)(phi)


def average(bare: Potential, phi: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """V around each `phi`, averaged with the cardinal function of cubic interpolation.

    The value of a kinked potential at a node says little of its integral around the node, and the
    flow would inherit that error. These averages keep the integral, and leave a cubic unchanged.
    """
    abscissae, weights = np.polynomial.legendre.leggauss(_POINTS_PER_CELL)
    t = (np.arange(-2, 2)[:, None] + (abscissae + 1) / 2).ravel()
    s = np.abs(t)
    cardinal = np.where(s < 1, (1 - s**2) * (2 - s) / 2, (1 - s) * (2 - s) * (3 - s) / 6)
    padded = np.pad(nodes, 2, mode="reflect", reflect_type="odd")
    position = scipy.interpolate.CubicSpline(np.arange(len(padded)), padded)
    index = np.interp(phi, padded, np.arange(len(padded)))
    index -= (position(index) - phi) / position(index, 1)
    return bare(position(index[:, None] + t)) @ (cardinal * np.tile(weights, 4) / 2)
