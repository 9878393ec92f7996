"""Lattice Monte Carlo: Metropolis sweeps, and Swendsen-Wang flips so that deep wells tunnel."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from frgrun.checks.references.base import WHOLE, Reference, Request, on_constant_lattice_fields
from frgrun.checks.references.support import Bare, support
from frgrun.equations import FlowEquation, WetterichLatticeFields

_SITE_UPDATES = 6e7
"""The default effort, over all sources and chains."""
_CHAIN_SITES = 2**13
"""Of all chains for one site-dependent source. With fewer, the time goes to Python."""


def sample(
    bare: Bare,
    shape: tuple[int, ...],
    sources: np.ndarray,
    rng: np.random.Generator,
    sweeps: int | None = None,
) -> dict[str, np.ndarray]:
    """m and chi with one standard error, `*_error`.

    The errors are a jackknife over independent chains, so they include any autocorrelation.
    """
    volume = int(np.prod(shape))
    n_chains = int(np.clip(2**15 // volume, 8, 32))
    sweeps = sweeps or int(np.clip(_SITE_UPDATES / (volume * n_chains * len(sources)), 300, 5000))
    chains = _Chains(bare, shape, np.tile(np.repeat(sources, n_chains), (volume, 1)), rng)
    chains.thermalise(sweeps)
    sums = np.zeros((2, len(sources) * n_chains))
    for _ in range(sweeps):
        chains.metropolis()
        mean, variance = chains.flip_clusters().of_sum()
        sums += mean, variance + mean**2

    moments = sums.reshape(2, len(sources), n_chains) / sweeps
    whole = moments.mean(axis=2, keepdims=True)
    first, second = np.concatenate([whole, (n_chains * whole - moments) / (n_chains - 1)], axis=2)
    found = {}
    for name, estimates in (("magnetization", first), ("susceptibility", second - first**2)):
        found[name] = estimates[:, 0] / volume
        found[f"{name}_error"] = np.sqrt(n_chains - 1) * estimates[:, 1:].std(axis=1) / volume
    return found


def respond(
    bare: Bare,
    shape: tuple[int, ...],
    source: np.ndarray,
    rng: np.random.Generator,
    sweeps: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean field at a `source` that varies from site to site, and its standard error.

    The force dS/dphi - source has the mean 0, so the part of the field that follows it is noise.
    That part is fitted for each momentum, and taken out.
    """
    n_chains, axes = max(8, _CHAIN_SITES // len(source)), tuple(range(len(shape)))
    sweeps = sweeps or max(300, int(_SITE_UPDATES / (len(source) * n_chains)))
    chains = _Chains(bare, shape, np.tile(source[:, None], n_chains), rng)
    chains.thermalise(sweeps)
    sums, products = np.zeros((2, *shape, n_chains), complex), np.zeros((2, *shape))
    for _ in range(sweeps):
        chains.metropolis()
        flips = chains.flip_clusters()
        field = flips.at_sites(lambda phi: phi)
        force = flips.at_sites(lambda phi: (bare(phi + 1e-5) - bare(phi - 1e-5)) / 2e-5)
        force += chains.kinetic(field) - source[:, None]
        pair = np.array(
            [np.fft.fftn(part.reshape(*shape, -1), axes=axes) for part in (field, force)]
        )
        sums += pair
        products += np.mean(pair * pair[1].conj(), axis=-1).real
    means = sums.mean(axis=-1) / sweeps
    covariance, variance = products / sweeps - (means * means[1].conj()).real
    cleaned = (sums[0] - (covariance / (variance + 1e-300))[..., None] * sums[1]) / sweeps
    by_chain = np.fft.ifftn(cleaned, axes=axes).real.reshape(len(source), n_chains)
    return by_chain.mean(axis=1), by_chain.std(axis=1, ddof=1) / np.sqrt(n_chains)


class _Flips(NamedTuple):
    """A field, (site, chain), with each site's cluster and each cluster's chance to flip."""

    field: np.ndarray
    labels: np.ndarray
    chance: np.ndarray

    def of_sum(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, over all flips, of each chain's sum."""
        chance, n_chains = self.chance, self.field.shape[1]
        total, chain = np.bincount(self.labels, self.field.ravel()), np.empty(len(chance), int)
        chain[self.labels] = np.arange(self.field.size) % n_chains
        mean = np.bincount(chain, total * (1 - 2 * chance), n_chains)
        return mean, np.bincount(chain, 4 * chance * (1 - chance) * total**2, n_chains)

    def at_sites(self, function: Bare) -> np.ndarray:
        """Its mean over all flips."""
        chance = self.chance[self.labels].reshape(self.field.shape)
        flipped = function(np.where(chance > 0, -self.field, self.field))
        return (1 - chance) * function(self.field) + chance * flipped


class _Chains:
    """Independent lattices. The field and the `sources` are (site, chain)."""

    def __init__(
        self, bare: Bare, shape: tuple[int, ...], sources: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._bare, self._sources, self._rng = bare, sources, rng
        sites = np.arange(np.prod(shape)).reshape(shape)
        axes = [axis for axis, length in enumerate(shape) if length > 1]
        self._ahead, self._behind = (
            np.array([np.roll(sites, shift, axis).ravel() for axis in axes], int).reshape(
                -1, sites.size
            )
            for shift in (-1, 1)
        )
        # Neighbours get different colours; an odd ring needs a third.
        position, odd = np.indices(shape).reshape(len(shape), -1), shape[0] % 2
        colours = (position % 2 + 2 * odd * (position == shape[0] - 1)).sum(axis=0) % (2 + odd)
        self._colours = [np.flatnonzero(colours == colour) for colour in np.unique(colours)]
        grid = np.linspace(*support(lambda x: bare(x) - np.abs(sources).max() * abs(x), 5.0), 2001)
        start = grid[np.argmin(bare(grid) - sources.mean(axis=0)[:, None] * grid, axis=1)]
        self._field = np.tile(start, (sites.size, 1))
        self._potential = bare(self._field)
        self._step = np.ones(sources.shape[1])

    def thermalise(self, sweeps: int) -> None:
        """For a measurement of that many sweeps."""
        for _ in range(max(sweeps // 5, 60)):
            self.metropolis(tune=True)
            self.flip_clusters()

    def kinetic(self, field: np.ndarray) -> np.ndarray:
        return np.sum(2 * field - field[self._ahead] - field[self._behind], axis=0)

    def metropolis(self, tune: bool = False) -> None:
        field, rng, degree = self._field, self._rng, 2 * len(self._ahead)
        for sites in self._colours:
            neighbours = field[self._ahead[:, sites]] + field[self._behind[:, sites]]
            pull, old = neighbours.sum(axis=0) + self._sources[sites], field[sites]
            new = old + self._step * rng.uniform(-1, 1, old.shape)
            potential = self._bare(new)
            cost = (
                potential - self._potential[sites] + (new - old) * (degree * (new + old) / 2 - pull)
            )
            accepted = cost < rng.standard_exponential(old.shape)
            field[sites] = np.where(accepted, new, old)
            self._potential[sites] = np.where(accepted, potential, self._potential[sites])
            if tune:
                self._step *= np.exp(0.2 * (accepted.mean(axis=0) - 0.5))

    def flip_clusters(self) -> _Flips:
        """By heat bath."""
        field = self._field
        index = np.arange(field.size).reshape(field.shape)
        ahead = field[self._ahead]
        bonded = 2 * field * ahead > self._rng.standard_exponential(ahead.shape)
        targets = np.moveaxis(np.where(bonded, index[self._ahead], index), 0, -1).ravel()
        starts = np.arange(field.size + 1) * len(self._ahead)
        graph = csr_array((np.ones(len(targets)), targets, starts), shape=(field.size, field.size))
        count, labels = connected_components(graph, directed=False)

        mirrored = self._bare(-field)
        cost = mirrored - self._potential + 2 * self._sources * field
        chance = expit(-np.bincount(labels, cost.ravel()))
        flipped = (self._rng.random(count) < chance)[labels].reshape(field.shape)
        self._field = np.where(flipped, -field, field)
        self._potential = np.where(flipped, mirrored, self._potential)
        return _Flips(field, labels, chance)


class MonteCarlo(Reference):
    names = ("monte_carlo",)

    @staticmethod
    def by_default(equation: FlowEquation) -> bool:
        return False

    @staticmethod
    def serves(equation: FlowEquation, kappa_ir: float) -> bool:
        if isinstance(equation, WetterichLatticeFields) or on_constant_lattice_fields(equation):
            return equation.n_components == 1 and kappa_ir < WHOLE
        return False

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation, shape = request.equation, (request.equation.n_sites,) * request.equation.dim
        found = sample(equation.bare, shape, equation.source, request.rng, request.sweeps)
        if isinstance(equation, WetterichLatticeFields):
            kink = respond(equation.bare, shape, equation.step_source, request.rng, request.sweeps)
            found["step/mean_field"], found["step/mean_field_error"] = kink
        return {"source": equation.source} | found
