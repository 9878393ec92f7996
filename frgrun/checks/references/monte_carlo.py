"""Lattice Monte Carlo for one component, with the weight exp(-S + sum of source phi).

The action is S = sum over bonds of (phi - phi')^2 / 2 + sum over sites of V(phi). Metropolis sweeps
alternate with Swendsen-Wang flips of the field's sign, so that deep wells tunnel. Measurements are
averaged over all possible flips ("improved estimators"), which lowers the noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from frgrun.checks.references.base import WHOLE, Reference, Request
from frgrun.checks.references.support import Bare, support
from frgrun.equations import Model, WetterichLattice, WetterichLatticeFields

_SITE_UPDATES = 6e7
"""The default effort: updates of one site, summed over all sources, chains and sweeps."""
_LEAST_SWEEPS = 300
"""The default length of a chain on the largest lattices."""
_MOST_SWEEPS = 5000
"""The default length of a chain on the smallest lattices, at constant sources."""
_LEAST_CHAINS = 8
"""Independent chains for each source: enough to estimate an error from their scatter."""
_MOST_CHAINS = 32
"""The limit on chains for each constant source."""
_SITES_IF_CONSTANT = 2**15
"""Sites of all chains together, for one constant source. With fewer, the time goes to Python."""
_SITES_IF_VARYING = 2**13
"""The same for a source that varies from site to site."""
_ACCEPTANCE = 0.5
"""The rate of acceptance to which the Metropolis step is tuned."""
_TUNING_GAIN = 0.2
"""The change of ln(step) in one update, per unit of excess acceptance."""


def sample(
    bare: Bare,
    shape: tuple[int, ...],
    sources: np.ndarray,
    rng: np.random.Generator,
    sweeps: int | None = None,
) -> dict[str, np.ndarray]:
    """m and chi, (source,), at constant `sources`, on a periodic lattice of this `shape`.

    `*_error` is one standard error, from a jackknife over independent chains, so it includes any
    autocorrelation.
    """
    volume = int(np.prod(shape))
    n_chains = int(np.clip(_SITES_IF_CONSTANT // volume, _LEAST_CHAINS, _MOST_CHAINS))
    affordable = _SITE_UPDATES / (volume * n_chains * len(sources))
    sweeps = sweeps or int(np.clip(affordable, _LEAST_SWEEPS, _MOST_SWEEPS))
    chains = _Chains(bare, shape, np.tile(np.repeat(sources, n_chains), (volume, 1)), rng)
    sums = np.zeros((2, len(sources) * n_chains))
    for flips in chains.run(sweeps):
        mean, variance = flips.moments_of_sum()
        sums += mean, variance + mean**2

    moments = sums.reshape(2, len(sources), n_chains) / sweeps
    whole = moments.mean(axis=2, keepdims=True)
    # Column 0 is the mean of all chains, and each further column leaves one chain out.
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
    """(site,): the mean field at a `source` that varies from site to site, and its standard error.

    The force dS/dphi - source has the mean 0, and serves as a control variate: the part of the
    field that follows the force is noise. That part is fitted for each momentum, and taken out.
    """
    n_chains = max(_LEAST_CHAINS, _SITES_IF_VARYING // len(source))
    axes = tuple(range(-1 - len(shape), -1))  # Those of space; the last axis is the chain.
    sweeps = sweeps or max(_LEAST_SWEEPS, int(_SITE_UPDATES / (len(source) * n_chains)))
    chains = _Chains(bare, shape, np.tile(source[:, None], n_chains), rng)
    sums, products = np.zeros((2, *shape, n_chains), complex), np.zeros((2, *shape))
    for flips in chains.run(sweeps):
        field = flips.mean_at_sites(lambda phi: phi)
        force = flips.mean_at_sites(lambda phi: (bare(phi + 1e-5) - bare(phi - 1e-5)) / 2e-5)
        force += chains.kinetic(field) - source[:, None]
        pair = np.fft.fftn(np.reshape([field, force], sums.shape), axes=axes)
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

    def moments_of_sum(self) -> tuple[np.ndarray, np.ndarray]:
        """(chain,): the mean and variance, over all flips, of the field's sum over the sites."""
        chance, n_chains = self.chance, self.field.shape[1]
        total, chain = np.bincount(self.labels, self.field.ravel()), np.empty(len(chance), int)
        chain[self.labels] = np.arange(self.field.size) % n_chains
        mean = np.bincount(chain, total * (1 - 2 * chance), n_chains)
        return mean, np.bincount(chain, 4 * chance * (1 - chance) * total**2, n_chains)

    def mean_at_sites(self, function: Bare) -> np.ndarray:
        """(site, chain): the mean of function(phi) over all flips."""
        chance = self.chance[self.labels].reshape(self.field.shape)
        flipped = function(np.where(chance > 0, -self.field, self.field))
        return (1 - chance) * function(self.field) + chance * flipped


class _Chains:
    """Markov chains on independent lattices. The field and the `sources` are (site, chain)."""

    def __init__(
        self, bare: Bare, shape: tuple[int, ...], sources: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._bare, self._sources, self._rng = bare, sources, rng
        sites = np.arange(np.prod(shape)).reshape(shape)
        axes = [axis for axis, length in enumerate(shape) if length > 1]
        ahead = [np.roll(sites, -1, axis) for axis in axes]
        self._ahead = np.array(ahead, int).reshape(-1, sites.size)
        self._behind = np.argsort(self._ahead, axis=1)  # The inverse permutations.
        # Sites of one colour are not neighbours, and move together. Odd lengths need three colours.
        position, odd = np.indices(shape).reshape(len(shape), -1), shape[0] % 2
        colours = (position % 2 + 2 * odd * (position == shape[0] - 1)).sum(axis=0) % (2 + odd)
        self._colours = [np.flatnonzero(colours == colour) for colour in np.unique(colours)]
        # Each chain starts from the constant field of least action.
        grid = np.linspace(*support(lambda x: bare(x) - np.abs(sources).max() * abs(x), 5.0), 2001)
        start = grid[np.argmin(bare(grid) - sources.mean(axis=0)[:, None] * grid, axis=1)]
        self._field = np.tile(start, (sites.size, 1))
        self._potential = bare(self._field)
        self._step = np.ones(sources.shape[1])

    def run(self, sweeps: int) -> Iterator[_Flips]:
        """Equilibrate and tune the step, and then give the clusters after each of the `sweeps`."""
        for sweep in range(-max(sweeps // 5, 60), sweeps):
            self.metropolis(tune=sweep < 0)
            flips = self.flip_clusters()
            if sweep >= 0:
                yield flips

    def kinetic(self, field: np.ndarray) -> np.ndarray:
        """(site, chain): minus the lattice Laplacian of the field."""
        return np.sum(2 * field - field[self._ahead] - field[self._behind], axis=0)

    def metropolis(self, tune: bool) -> None:
        """One sweep over all sites. If `tune`, each chain also adapts the size of its steps."""
        field, rng, degree = self._field, self._rng, 2 * len(self._ahead)
        for sites in self._colours:
            neighbours = field[self._ahead[:, sites]] + field[self._behind[:, sites]]
            pull, old = neighbours.sum(axis=0) + self._sources[sites], field[sites]
            new = old + self._step * rng.uniform(-1, 1, old.shape)
            potential = self._bare(new)
            change = (new - old) * (degree * (new + old) / 2 - pull)  # Of the bonds and the source.
            cost = potential - self._potential[sites] + change
            accepted = cost < rng.standard_exponential(old.shape)
            field[sites] = np.where(accepted, new, old)
            self._potential[sites] = np.where(accepted, potential, self._potential[sites])
            if tune:
                self._step *= np.exp(_TUNING_GAIN * (accepted.mean(axis=0) - _ACCEPTANCE))

    def flip_clusters(self) -> _Flips:
        """One Swendsen-Wang update. Returns the clusters as they were before the flips.

        Neighbours of equal sign are bonded with the probability 1 - exp(-2 phi phi'). Each cluster
        then flips by heat bath, given the cost in the potential and the source.
        """
        field = self._field
        index = np.arange(field.size).reshape(field.shape)
        ahead = field[self._ahead]
        bonded = 2 * field * ahead > self._rng.standard_exponential(ahead.shape)
        targets = np.moveaxis(np.where(bonded, index[self._ahead], index), 0, -1).ravel()
        starts = np.arange(field.size + 1) * len(self._ahead)
        graph = scipy.sparse.csr_array(
            (np.ones(len(targets)), targets, starts), shape=(field.size, field.size)
        )
        count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)

        mirrored = self._bare(-field)
        cost = mirrored - self._potential + 2 * self._sources * field
        chance = scipy.special.expit(-np.bincount(labels, cost.ravel()))
        flipped = (self._rng.random(count) < chance)[labels].reshape(field.shape)
        self._field = np.where(flipped, -field, field)
        self._potential = np.where(flipped, mirrored, self._potential)
        return _Flips(field, labels, chance)


class MonteCarlo(Reference):
    names = ("monte_carlo",)

    @staticmethod
    def by_default(equation: Model) -> bool:
        return False

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        if isinstance(equation, WetterichLatticeFields | WetterichLattice):
            return equation.n_components == 1 and kappa_ir < WHOLE
        return False

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation, shape = request.equation, (request.equation.n_sites,) * request.equation.dim
        found = sample(equation.bare, shape, equation.source, request.rng, request.sweeps)
        if isinstance(equation, WetterichLatticeFields):
            step = respond(equation.bare, shape, equation.step_source, request.rng, request.sweeps)
            found["step/mean_field"], found["step/mean_field_error"] = step
        return {"source": equation.source} | found
