"""The zero-dimensional O(N) model, by quadrature."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import cubature
from scipy.optimize import brentq
from scipy.special import factorial

from frgrun.references.support import Bare, support


def vertices(bare: Bare, n_components: int) -> np.ndarray:
    """Gamma^(2), Gamma^(4) and Gamma^(6) at zero field."""
    source = 0.0
    if n_components == 1 and abs(_moments(bare, 1, 0.0)[1]) > 1e-12:
        bound = 1.0
        while _moments(bare, 1, -bound)[1] * _moments(bare, 1, bound)[1] > 0:
            bound *= 4
        source = brentq(lambda j: _moments(bare, 1, j)[1], -bound, bound, xtol=1e-14)
    # Z(J) as a series; phi = Z' / Z is inverted to give J(phi), which is Gamma'.
    z = Polynomial(_moments(bare, n_components, source) / factorial(np.arange(7)))
    field = (z.deriv() * sum((1 - z) ** k for k in range(6))).cutdeg(5)
    field.coef[0] = 0.0
    identity = Polynomial([0, 1])
    inverse = identity / field.coef[1]
    for _ in range(5):
        inverse -= (field(inverse).cutdeg(5) - identity) / field.coef[1]
    return np.array([inverse.deriv(order)(0.0) for order in (1, 3, 5)])


def _moments(bare: Bare, n_components: int, source: float) -> np.ndarray:
    """Of one component, up to the sixth. A source is allowed if it is the only one."""
    powers = np.arange(7)

    def action(phi: np.ndarray) -> np.ndarray:
        return bare(phi) - source * phi - (n_components - 1) * np.log(np.abs(phi) + 1e-300)

    low, high = support(action, 70.0)
    least = action(np.linspace(low, high, 4000)).min()

    starts, width = np.linspace(low, high, 64, endpoint=False, retstep=True)

    def integrand(t: np.ndarray) -> np.ndarray:
        """The sum over equal panels, so that no peak is missed. Each sign has its own sum."""
        phi = starts + width * t
        terms = np.exp(least - action(phi))[:, :, None] * phi[:, :, None] ** powers
        return np.stack([terms.clip(min=0).sum(axis=1), terms.clip(max=0).sum(axis=1)], axis=1)

    radial = cubature(integrand, [0.0], [1.0], rtol=1e-13, max_subdivisions=400).estimate.sum(0)
    moments = radial / radial[0]
    for k in (0, 2, 4):  # The mean of cos^2, cos^4 and cos^6 on the sphere.
        moments[k + 2 :] *= (k + 1) / (k + n_components)
    return moments
