"""Fields on a periodic hypercubic lattice, by their values at the sites."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from frgrun.features.base import Features
from frgrun.parameters import Count

_DEGENERATE = 1e-13
"""Eigenvalues closer than this differ only by round-off."""


@dataclass(frozen=True)
class Lattice(Features):
    """A lattice of unit spacing, with `n_sites` sites along each of `dim` directions.

    Sites are numbered in row-major (C) order. The modes are those of the discrete Hartley
    transform, cos(p x) + sin(p x), which is real and its own inverse.
    """

    n_sites: Count = 32
    dim: Annotated[int, Field(ge=1, le=3)] = 1

    @property
    def n_modes(self) -> int:
        return self.n_sites**self.dim

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n_sites,) * self.dim

    @property
    def volume(self) -> float:
        return float(self.n_modes)

    @cached_property
    def momenta(self) -> np.ndarray:
        """(mode, direction): each |p_i| in units of 2 pi / `n_sites`.

        Each row is sorted, so modes that the lattice's symmetries relate have equal rows.
        """
        p = np.indices(self.shape).reshape(self.dim, -1).T
        return np.sort(np.minimum(p, self.n_sites - p), axis=1)

    @cached_property
    def wavenumbers(self) -> np.ndarray:
        return np.linalg.norm(self.momenta, axis=1)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        eigenvalues = np.sum(4 * np.sin(np.pi * self.momenta / self.n_sites) ** 2, axis=1)
        # Accidental degeneracies are made exact, or Litim's regulator would jump twice at each.
        order = np.argsort(eigenvalues)
        new = np.append(True, np.diff(eigenvalues[order]) > _DEGENERATE)
        eigenvalues[order] = eigenvalues[order][new][np.cumsum(new) - 1]
        return eigenvalues

    @cached_property
    def quadrature(self) -> np.ndarray:
        return self.from_modes(np.eye(self.n_modes))

    def to_modes(self, fields: np.ndarray) -> np.ndarray:
        cube = fields.reshape(-1, *self.shape)
        spectrum = np.fft.fftn(cube, axes=range(1, self.dim + 1), norm="ortho")
        return (spectrum.real - spectrum.imag).reshape(fields.shape)

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        return self.to_modes(modes)

    def constant(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values[:, None], (len(values), self.n_modes))

    def profiles(self, fields: np.ndarray) -> np.ndarray:
        return fields

    def steepest_bonds(self, fields: np.ndarray) -> np.ndarray:
        """(field,): the largest difference between neighbouring sites."""
        cube = fields.reshape(len(fields), *self.shape)
        bonds = np.array([np.abs(cube - np.roll(cube, 1, axis)) for axis in range(1, cube.ndim)])
        return np.asarray(bonds.max(axis=0).reshape(len(fields), -1).max(axis=1))

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The displacements from the `first` sites to the `second`.

        A displacement, or offset, is given as the number of the site to which it takes the origin.
        """
        here, there = (np.unravel_index(sites, self.shape) for sites in (first, second))
        return np.ravel_multi_index([b - a for a, b in zip(here, there)], self.shape, mode="wrap")

    def moved(self, offsets: np.ndarray) -> np.ndarray:
        """(offset, site): the site to which each offset takes each site."""
        return self.between(self.between(offsets, 0 * offsets)[:, None], np.arange(self.n_modes))

    def operator(self, spectrum: np.ndarray) -> np.ndarray:
        """(site, site): the translation-invariant matrix with the eigenvalues `spectrum`, (mode,).

        The spectrum must be even in the momentum.
        """
        return (self.from_modes(spectrum) / np.sqrt(self.n_modes))[self._offsets]

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self.between(np.arange(self.n_modes)[:, None], np.arange(self.n_modes))
