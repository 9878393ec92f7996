"""The Wetterich rate Tr[G dR/dkappa] / 2 on a lattice, and its derivatives by the Hessian.

G = (Gamma^(2) + R)^-1 is the propagator, and R the regulator. The Hessian joins only nearby sites,
and is written as Gamma^(2) = -Laplacian + A + A^T with a sparse matrix A:

    A[x, partners[offset, x]] = entries[offset, field, x]

`partners` is (offset, site), and gives the site at each displacement from x. The first offset is
the site itself, so its entries are half of what the diagonal gains.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
import scipy

from frgrun.features import Lattice
from frgrun.numerics import inversion
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.regulators import Mass, Regulator, split_strength

_DENSE_ENTRIES, _BAND_SITES = 2**18, 2**16
"""A block of fields has about `_DENSE_ENTRIES` matrix entries if G is dense, and `_BAND_SITES`
sites if it is banded. Smaller blocks cost more calls, and larger ones leave the cache."""


class Propagators(ABC):
    """The rate and its derivatives, for a block of fields at once."""

    block: int
    """How many fields to take at once."""

    def __init__(self, lattice: Lattice, regulator: Regulator, partners: np.ndarray) -> None:
        self._lattice, self._partners = lattice, partners
        self._sites = np.arange(lattice.n_modes)
        self._profile = regulator.profile(lattice.eigenvalues)

    @abstractmethod
    def rates(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        """(field,): the rate, or NaN where Gamma^(2) + R is not positive definite."""

    @abstractmethod
    def slopes(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        """(offset, field, site): d rate / d entries, which are elements of -G (dR/dkappa) G."""

    @abstractmethod
    def smallest_eigenvalues(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        """(field,): the smallest eigenvalue of Gamma^(2) + R."""


def for_lattice(lattice: Lattice, regulator: Regulator, partners: np.ndarray) -> Propagators:
    """Banded algebra on a ring whose regulator is a plain mass, and else dense algebra: other
    regulators join all sites."""
    form = _Banded if lattice.dim == 1 and split_strength(regulator)[0] == Mass() else _Dense
    return form(lattice, regulator, partners)


def matrices(entries: np.ndarray, partners: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """(field, site, site): A + A^T + `shared`, a matrix that is the same for all fields."""
    sites = np.arange(entries.shape[2])
    half = np.zeros((entries.shape[1], len(sites), len(sites)))
    for part, partner in zip(entries, partners):
        half[:, sites, partner] += part
    return half + half.mT + shared


class _Dense(Propagators):
    """Inverts the whole matrix, on any lattice and for any regulator."""

    def __init__(self, lattice: Lattice, regulator: Regulator, partners: np.ndarray) -> None:
        super().__init__(lattice, regulator, partners)
        self.block = int(np.clip(_DENSE_ENTRIES // lattice.n_modes**2, 4, 200))
        self._operators = lru_cache(maxsize=1)(self._in_space)

    def rates(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        inverses = inversion.dense(self._matrices(kappa, entries))
        return inverses.reshape(len(inverses), -1) @ self._operators(kappa)[1].ravel() / 2

    def slopes(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        inverses = inversion.dense(self._matrices(kappa, entries))
        loops = inverses @ self._operators(kappa)[1] @ inverses
        return -np.moveaxis(loops[:, self._sites, self._partners], 0, 1)

    def smallest_eigenvalues(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(self._matrices(kappa, entries))[:, 0]

    def _matrices(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        return matrices(entries, self._partners, self._operators(kappa)[0])

    def _in_space(self, kappa: float) -> tuple[np.ndarray, np.ndarray]:
        """-Laplacian + R and dR/dkappa, each (site, site)."""
        (r, r_dot), lattice = self._profile(kappa), self._lattice
        return lattice.operator(lattice.eigenvalues + r), lattice.operator(r_dot)


class _Banded(Propagators):
    """With its sites in the order 0, -1, 1, -2, ... a ring's Hessian is a band without corners.

    `_place` is each site's position in that order, and `_width` the number of diagonals on either
    side of the main one.
    """

    def __init__(self, lattice: Lattice, regulator: Regulator, partners: np.ndarray) -> None:
        super().__init__(lattice, regulator, partners)
        sites, size = self._sites, lattice.n_modes
        self.block = int(np.clip(_BAND_SITES // size, 100, 500))
        self._place = np.minimum(2 * sites, 2 * (size - sites) - 1)
        self._partner_places, self._next = self._place[partners], np.roll(self._place, -1)
        reached = np.vstack([self._partner_places, self._next])
        self._width = int(np.abs(reached - self._place).max())

    def rates(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        r, r_dot = (part[0] for part in self._profile(kappa))
        return r_dot * inversion.banded(self._band(entries, r))[:, self._width].sum(axis=0) / 2

    def slopes(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        """G^2 is minus the derivative of G by the mass, which a complex step gives."""
        r, r_dot = (part[0] for part in self._profile(kappa))
        perturbed = inversion.banded(self._band(entries, r + STEP))
        wanted = perturbed[self._place, self._width + self._partner_places - self._place]
        return r_dot * derivative(wanted).mT

    def smallest_eigenvalues(self, kappa: float, entries: np.ndarray) -> np.ndarray:
        lower = self._band(entries, self._profile(kappa)[0][0])[:, self._width :].T
        least = {"lower": True, "select": "i", "select_range": (0, 0)}
        return np.array([scipy.linalg.eigvals_banded(band, **least)[0] for band in lower])

    def _band(self, entries: np.ndarray, mass: complex) -> np.ndarray:
        """Gamma^(2) + `mass`, in the storage that `inversion.banded` takes."""
        here, width = self._place, self._width
        band = np.zeros((len(here), 2 * width + 1, entries.shape[1]), np.result_type(mass))
        band[:, width] = 2 + mass
        for part, there in (*zip(entries.mT, self._partner_places), (-1.0, self._next)):
            band[here, width + there - here] += part
            band[there, width + here - there] += part
        return band
