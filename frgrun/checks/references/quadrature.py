"""The zero-dimensional O(N) model, solved exactly by quadrature.

With no space, the partition function is an ordinary integral over the N components of phi: Z(J) =
integral of exp(-V(|phi|) + J phi_1). The effective action Gamma is the Legendre transform of ln Z.
For N = 1 the potential V need not be even.
"""

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from frgrun.checks.references.base import WHOLE, Reference, Request
from frgrun.checks.references.support import Bare, support
from frgrun.equations import Model, WetterichZeroDim

_DROP = 70.0
"""Integrals end where the weight is exp(-this) of its peak: round-off, even in the sixth moment."""
_PANELS = 64
"""The range is cut into this many equal panels, so that no narrow peak is missed."""


def vertices(bare: Bare, n_components: int) -> np.ndarray:
    """Gamma^(2), Gamma^(4) and Gamma^(6) at zero field."""
    source = 0.0
    if n_components == 1 and abs(_moments(bare, 1, 0.0)[1]) > 1e-12:
        # V is not even, so a source is needed to hold the mean field at zero.
        bound = 1.0
        while _moments(bare, 1, -bound)[1] * _moments(bare, 1, bound)[1] > 0:
            bound *= 4
        source = scipy.optimize.brentq(lambda j: _moments(bare, 1, j)[1], -bound, bound, xtol=1e-14)
    # Z(J) as a series; phi = Z' / Z is inverted to give J(phi), which is Gamma'.
    z = Polynomial(_moments(bare, n_components, source) / scipy.special.factorial(np.arange(7)))
    field = (z.deriv() * sum((1 - z) ** k for k in range(6))).cutdeg(5)
    field.coef[0] = 0.0
    identity = Polynomial([0, 1])
    inverse = identity / field.coef[1]
    for _ in range(5):  # Each pass makes one more order of the inverse series exact.
        inverse -= (field(inverse).cutdeg(5) - identity) / field.coef[1]
    return np.array([inverse.deriv(order)(0.0) for order in (1, 3, 5)])


def response(bare: Bare, n_components: int, source: float) -> tuple[float, float]:
    """The mean m and the variance chi of the field's component along the source."""
    if n_components == 1:
        cosines, weights = np.ones(1), np.ones(1)
    else:
        # The source tilts the sphere of radius r by exp(source r cosine), a narrow peak if large.
        tilt = abs(source) * max(np.abs(support(lambda r: bare(r) - abs(source * r), _DROP)))
        # The sphere's measure is (1 - cosine^2)^power, which Gauss-Jacobi quadrature includes.
        count, power = round(40 + 6 * np.sqrt(tilt + n_components)), (n_components - 3) / 2
        cosines, weights = scipy.special.roots_jacobi(count, power, power)

    def exponents(r: np.ndarray) -> np.ndarray:
        return source * r[..., None] * cosines + np.log(weights + 1e-300)

    def action(r: np.ndarray) -> np.ndarray:
        radial = (n_components - 1) * np.log(np.abs(r) + 1e-300)
        return bare(r) - radial - scipy.special.logsumexp(exponents(r), axis=-1)

    def powers(r: np.ndarray) -> np.ndarray:
        of_cosine = scipy.special.softmax(exponents(r), axis=-1) @ cosines[:, None] ** np.arange(3)
        if n_components > 1 and source == 0:  # Round-off would never meet a relative tolerance.
            of_cosine[..., 1] = 0.0
        return of_cosine * r[..., None] ** np.arange(3)

    _, mean, square = _averages(action, powers)
    return mean, square - mean**2


def _averages(action: Bare, terms: Bare) -> np.ndarray:
    """The means of `terms(phi)`, (..., term), with the weight exp(-action). Term 0 must be 1."""
    low, high = support(action, _DROP)
    least = action(np.linspace(low, high, 4000)).min()
    starts, width = np.linspace(low, high, _PANELS, endpoint=False, retstep=True)

    def integrand(t: np.ndarray) -> np.ndarray:
        """(t, sign, term): the sum over all panels at the part t of each.

        Positive and negative parts are kept apart, so that a mean of 0 can meet a relative
        tolerance.
        """
        phi = starts + width * t
        parts = np.exp(least - action(phi))[:, :, None] * terms(phi)
        return np.stack([parts.clip(min=0).sum(axis=1), parts.clip(max=0).sum(axis=1)], axis=1)

    sums = scipy.integrate.cubature(
        integrand, [0.0], [1.0], rtol=1e-13, max_subdivisions=400
    ).estimate.sum(0)
    return sums / sums[0]


def _moments(bare: Bare, n_components: int, source: float) -> np.ndarray:
    """The moments 0 to 6 of one component. The `source` must be 0 unless N = 1."""
    powers = np.arange(7)

    def action(phi: np.ndarray) -> np.ndarray:
        return bare(phi) - source * phi - (n_components - 1) * np.log(np.abs(phi) + 1e-300)

    moments = _averages(action, lambda phi: phi[..., None] ** powers)
    for k in (0, 2, 4):  # The mean of cos^2, cos^4 and cos^6 on the sphere.
        moments[k + 2 :] *= (k + 1) / (k + n_components)
    return moments


class Quadrature(Reference):
    names = ("exact",)

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        return isinstance(equation, WetterichZeroDim) and kappa_ir < WHOLE

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation = request.equation
        bare, n, source = equation.bare, equation.n_components, equation.source
        found = {"order": np.array([2, 4, 6]), "vertices": vertices(bare, n)}
        found |= {f"gamma{k}": np.array(each) for k, each in zip(found["order"], found["vertices"])}
        if len(source):
            m, chi = np.transpose([response(bare, n, c) for c in source])
            found |= {"source": source, "magnetization": m, "susceptibility": chi}
        return found
