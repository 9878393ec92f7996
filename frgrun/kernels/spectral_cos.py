"""The kernel of arXiv:2512.20956 for the lattice potential: a cosine series and two couplings."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.kernels.base import Anchors, Prior
from frgrun.parameters import Count, NonNegative, Positive


@dataclass(frozen=True, kw_only=True)
class SpectralCos(Prior):
    """A cosine series with a power-law spectrum, plus a quadratic and a quartic term.

        k(phi, phi') = variance sum over q of (eta^2 + w_q^2)^-beta cos(w_q phi) cos(w_q phi')
                       + coupling_variance f(phi) . f(phi')

    The frequencies are w_q = pi q / max |phi|, for q from 0 to `q_max` or to one less than the
    number of nodes. f = (phi^2 / 2, phi^4 / 12) holds the two couplings' monomials. A larger `beta`
    gives smoother functions, and the spectrum is flat below the frequency `eta`.
    """

    variance: Positive = 1.0
    eta: Positive = 0.98
    beta: Positive = 2.0
    q_max: Count = 1024
    coupling_variance: NonNegative = 1e-2

    assumes_even: ClassVar[bool] = True

    def anchor_line(self, nodes: np.ndarray, even: bool) -> Anchors:
        frequencies = np.pi * np.arange(min(len(nodes) - 1, self.q_max) + 1) / np.abs(nodes).max()
        amplitudes = np.sqrt(self.variance) * (self.eta**2 + frequencies**2) ** (-self.beta / 2)
        return {"frequencies": frequencies, "amplitudes": amplitudes}

    def line_basis(self, anchors: Anchors) -> "CosineBasis":
        spread = float(np.sqrt(self.coupling_variance))
        return CosineBasis(anchors["frequencies"], anchors["amplitudes"], spread)


@dataclass(frozen=True)
class CosineBasis:
    """The basis of `SpectralCos`: the cosines, then phi^2 / 2 and phi^4 / 12.

    Each is multiplied by its prior standard deviation: its amplitude, or for the monomials
    `spread`.
    """

    frequencies: np.ndarray
    amplitudes: np.ndarray
    spread: float

    def design(self, phi: np.ndarray, order: int) -> np.ndarray:
        # The derivatives of cos are -sin, -cos and sin.
        wave = np.sin if order % 2 else np.cos
        factor = (1, -1, -1, 1)[order] * self.amplitudes * self.frequencies**order
        monomials = [np.polynomial.Polynomial(c) for c in ([0, 0, 1 / 2], [0, 0, 0, 0, 1 / 12])]
        couplings = [self.spread * monomial.deriv(order)(phi) for monomial in monomials]
        return np.column_stack([factor * wave(np.outer(phi, self.frequencies)), *couplings])

    def unexplained(self, phi: np.ndarray) -> np.ndarray:
        """Zero, since the expansion is exact."""
        return np.zeros(len(phi))
