"""Loop sums over a lattice's momenta at an external momentum, as convolutions by Fourier
transform."""

import numpy as np

from frgrun.features import Lattice


class Momenta:
    """A lattice's momenta, with one for each class that its symmetries make equal.

    `of_mode` gives each mode's class, and `shares` the part of all modes that each class holds.
    Functions of the momentum are arrays of the shape (point, momentum), where a point is a value of
    the field.
    """

    def __init__(self, lattice: Lattice) -> None:
        _, first, self.of_mode, counts = np.unique(
            lattice.momenta, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self.eigenvalues = lattice.eigenvalues[first]
        self.magnitudes = 2 * np.pi * lattice.wavenumbers[first] / lattice.n_sites
        self.shares = counts / counts.sum()
        # The Fourier transform of symmetric functions, which is its own inverse.
        self._fourier = lattice.to_modes(1.0 * (self.of_mode == np.arange(len(first))[:, None]))
        self._fourier = self._fourier[:, first]
        self._norm = 1 / np.sqrt(lattice.volume)

    def convolve(self, f: np.ndarray, g: np.ndarray) -> np.ndarray:
        """(point, p): the mean of f(q) g(p + q) over all the lattice's momenta q."""
        return self._norm * ((f @ self._fourier) * (g @ self._fourier)) @ self._fourier

    def convolution_matrix(self, f: np.ndarray) -> np.ndarray:
        """(point, p, q): the derivative of `convolve(f, g)` at p by g at q."""
        return self._norm * (self._fourier.T * (f @ self._fourier)[:, None, :]) @ self._fourier.T
