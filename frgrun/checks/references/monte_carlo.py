"""Lattice Monte Carlo: Metropolis sweeps, and Swendsen-Wang flips so that deep wells tunnel."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from frgrun.checks.references.base import WHOLE, Reference, Request, on_constant_lattice_fields
from frgrun.checks.references.support import Bare, support
from frgrun.equations import FlowEquation

_SITE_UPDATES = 6e7
"""The default effort, over all sources and chains."""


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
    chains = _Chains(bare, shape, np.repeat(sources, n_chains), rng)
    for _ in range(max(sweeps // 5, 60)):
        chains.metropolis(tune=True)
        chains.flip_clusters()
    sums = np.zeros((2, len(sources) * n_chains))
    for _ in range(sweeps):
        chains.metropolis()
        mean, variance = chains.flip_clusters()
        sums += mean, variance + mean**2

    moments = sums.reshape(2, len(sources), n_chains) / sweeps
    whole = moments.mean(axis=2, keepdims=True)
    first, second = np.concatenate([whole, (n_chains * whole - moments) / (n_chains - 1)], axis=2)
    found = {}
    for name, estimates in (("magnetization", first), ("susceptibility", second - first**2)):
        found[name] = estimates[:, 0] / volume
        found[f"{name}_error"] = np.sqrt(n_chains - 1) * estimates[:, 1:].std(axis=1) / volume
    return found


class _Chains:
    """Independent lattices, one per entry of `sources`. The field is (site, chain)."""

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
        start = grid[np.argmin(bare(grid) - sources[:, None] * grid, axis=1)]
        self._field = np.tile(start, (sites.size, 1))
        self._potential = bare(self._field)
        self._step = np.ones(len(sources))

    def metropolis(self, tune: bool = False) -> None:
        field, rng, degree = self._field, self._rng, 2 * len(self._ahead)
        for sites in self._colours:
            neighbours = field[self._ahead[:, sites]] + field[self._behind[:, sites]]
            pull, old = neighbours.sum(axis=0) + self._sources, field[sites]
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

    def flip_clusters(self) -> tuple[np.ndarray, np.ndarray]:
        """Flip by heat bath. Returns the mean and variance, over all flips, of each chain's sum."""
        field, n_chains = self._field, len(self._sources)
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
        total = np.bincount(labels, field.ravel())
        chain = np.empty(count, int)
        chain[labels] = index.ravel() % n_chains
        flipped = (self._rng.random(count) < chance)[labels].reshape(field.shape)
        self._field = np.where(flipped, -field, field)
        self._potential = np.where(flipped, mirrored, self._potential)
        mean = np.bincount(chain, total * (1 - 2 * chance), n_chains)
        return mean, np.bincount(chain, 4 * chance * (1 - chance) * total**2, n_chains)


class MonteCarlo(Reference):
    names = ("monte_carlo",)

    @staticmethod
    def by_default(equation: FlowEquation) -> bool:
        return False

    @staticmethod
    def serves(equation: FlowEquation, kappa_ir: float) -> bool:
        return (
            on_constant_lattice_fields(equation) and equation.n_components == 1 and kappa_ir < WHOLE
        )

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation, shape = request.equation, (request.equation.n_sites,) * request.equation.dim
        found = sample(equation.bare, shape, equation.source, request.rng, request.sweeps)
        return {"source": equation.source} | found
