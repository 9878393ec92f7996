"""Exact solutions of functional PDEs on a periodic lattice, from NumPy and SciPy alone.

Fields are arrays (field, site), with the sites of a square in row-major order. A solution is a
pair: the values of F (field,) and its gradients (field, site). Potentials are functions of an
array of field values, and a bond is a function of the fields at the sites x and x + 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import circulant
from scipy.sparse.linalg import LinearOperator, eigsh


def spring(here, ahead):
    """The bond of grad2(phi)/2."""
    return (ahead - here) ** 2 / 2


@dataclass(frozen=True)
class Lattice:
    """A ring of n_sites, or a square of n_sites to a side."""

    n_sites: int
    dim: int = 1

    @property
    def volume(self):
        return self.n_sites**self.dim

    def shift(self, fields, steps, direction=0):
        """The fields at the site x + steps."""
        return np.roll(self._shaped(fields), -steps, 1 + direction).reshape(np.shape(fields))

    def momentum(self, direction=0):
        """One component of each mode's momentum."""
        index = np.indices((self.n_sites,) * self.dim)[direction]
        return 2 * np.pi * index.ravel() / self.n_sites

    def momentum_squared(self):
        """The eigenvalues of -lap."""
        return sum(2 - 2 * np.cos(self.momentum(direction)) for direction in range(self.dim))

    def filter(self, fields, factors):
        """The fields with each mode exp(i k x) multiplied by its factor."""
        axes = tuple(range(1, self.dim + 1))
        modes = np.fft.fftn(self._shaped(fields), axes=axes) * self._shaped(factors)
        return np.fft.ifftn(modes, axes=axes).real.reshape(np.shape(fields))

    def _shaped(self, fields):
        return np.reshape(fields, (-1, *(self.n_sites,) * self.dim))


# Transfer matrices on a ring


def polchinski(fields, time, potential, bond=spring, diffusion=0.5, step=0.15):
    """Solve dF/dtime = diffusion*sum(d2F - dF^2) from F = sum(potential + bond), for time > 0.

    exp(-F) is the start's weight convolved with a Gaussian of variance 2*diffusion*time. `step`
    is the largest spacing of the quadrature, and must resolve the potential and the bond.
    """
    fields = np.asarray(fields, float)
    variance = 2 * diffusion * time
    step = min(step, 0.6 * np.sqrt(variance))
    margin = 9 * np.sqrt(variance) + 3
    grid = np.arange(min(fields.min(), 0) - margin, max(fields.max(), 0) + margin, step)
    energies = potential(grid) + (grid - fields[..., None]) ** 2 / (2 * variance)
    floors = energies.min(axis=-1, keepdims=True)
    matter = np.flatnonzero((energies - floors < 32).any(axis=(0, 1)))
    kept = slice(matter[0], matter[-1] + 1)
    grid = grid[kept]
    weights = np.exp(floors - energies[..., kept]) * step / np.sqrt(2 * np.pi * variance)
    link = np.exp(-bond(grid[:, None], grid))
    logs, marginals = zip(*(_ring_sum(each, link) for each in weights))
    values = floors.sum(axis=(1, 2)) - np.array(logs)
    return values, (fields - np.array(marginals) @ grid) / variance


def _ring_sum(weights, link):
    """log tr prod_x (diag(weights[x]) link), and the distribution of the field at each site."""
    product, log_scale, before = np.eye(len(link)), 0.0, []
    for weight in weights:
        before.append(product)
        product = _flushed(product * weight) @ link
        log_scale += np.log(product.max())
        product /= product.max()
    after, marginals = np.eye(len(link)), np.empty_like(weights)
    for site in reversed(range(len(weights))):
        after = _flushed(weights[site][:, None] * (link @ after))
        after /= after.max()
        marginals[site] = np.einsum("ij,ji->i", after, before[site])
    return log_scale + np.log(np.trace(product)), marginals / marginals.sum(axis=1, keepdims=True)


def _flushed(matrix):
    """The matrix without its negligible entries, whose underflow would slow a product down."""
    return np.where(matrix > 1e-100, matrix, 0.0)


def _transfer_modes(potential, noise):
    """A grid, and the eigenvalues (the largest is 1) and vectors of exp(-S/noise) on it."""
    grid = np.linspace(-9, 9, 181) * np.sqrt(noise)
    half = np.exp(-potential(grid) / (2 * noise))
    transfer = half[:, None] * np.exp(-spring(grid[:, None], grid) / noise) * half
    eigenvalues, vectors = np.linalg.eigh(transfer)
    return grid, eigenvalues / eigenvalues[-1], vectors


def stationary_mean(n_sites, potential, noise, observable):
    """The mean of observable(phi) at a site of a ring in exp(-sum(grad2/2 + potential)/noise)."""
    grid, eigenvalues, vectors = _transfer_modes(potential, noise)
    density = vectors**2 @ eigenvalues**n_sites
    return float(density @ observable(grid) / density.sum())


def susceptibility(n_sites, potential, noise):
    """The variance of sum(phi) per site in the distribution of `stationary_mean`."""
    grid, eigenvalues, vectors = _transfer_modes(potential, noise)
    field = vectors.T @ (grid[:, None] * vectors)
    pairs = sum(eigenvalues**r @ field**2 @ eigenvalues ** (n_sites - r) for r in range(n_sites))
    shares = eigenvalues**n_sites
    return float(pairs / shares.sum() - n_sites * (shares @ np.diag(field) / shares.sum()) ** 2)


# Linear dynamics


@dataclass(frozen=True)
class LinearDynamics:
    """d phi = drift dt + sqrt(2 noise) dW, with the drift

    diffusion*lap(phi) - damping*phi + velocity*(shift(phi, 1, direction) - phi) + force.
    """

    lattice: Lattice
    noise: float
    damping: float = 0.0
    diffusion: float = 0.0
    velocity: float = 0.0
    force: float = 0.0
    direction: int = 0

    def decay_rates(self):
        """The complex rate at which each mode decays."""
        advection = self.velocity * (np.exp(1j * self.lattice.momentum(self.direction)) - 1)
        return self.damping + self.diffusion * self.lattice.momentum_squared() - advection


def _decay_integral(rate, time):
    """The integral of exp(-rate t) from 0 to time, also at rate 0."""
    return np.where(rate == 0, time, -np.expm1(-rate * time) / np.where(rate == 0, 1, rate))


def linear_quadratic(fields, time, dynamics, control, m2, stiffness=0.0, final=0.0):
    """Solve the Hamilton-Jacobi-Bellman equation of a linear dynamics without a force.

    dF/dtime = sum(drift*dF + noise*d2F - control*dF^2 + m2*phi^2/2 + stiffness*grad2(phi)/2),
    from F = sum(final*phi^2/2). Each mode's curvature obeys a Riccati equation.
    """
    frequency, late = controlled_modes(dynamics, control, m2, stiffness)
    excess = final - late
    bend = 2 * control * excess * _decay_integral(2 * frequency, time)
    curvature = late + excess * np.exp(-2 * frequency * time) / (1 + bend)
    constant = dynamics.noise * np.sum(late * time + np.log1p(bend) / (2 * control))
    gradients = dynamics.lattice.filter(fields, curvature)
    return constant + np.sum(fields * gradients, axis=1) / 2, gradients


def controlled_modes(dynamics, control, m2, stiffness=0.0):
    """Each mode's decay rate under the optimal control, and its curvature of F at late times."""
    if dynamics.force:
        raise ValueError("the closed form holds without a force")
    decay = dynamics.decay_rates().real
    cost = m2 + stiffness * dynamics.lattice.momentum_squared()
    frequency = np.sqrt(decay**2 + 2 * control * cost)
    return frequency, (frequency - decay) / (2 * control)


def free_vacuum(fields, time, lattice, m2):
    """Solve dF/dtime = sum(d2F - dF^2 + grad2(phi) + m2*phi^2)/2 from F = 0."""
    return linear_quadratic(fields, time, LinearDynamics(lattice, 0.5), 0.5, m2, stiffness=1.0)


def free_energy_per_site(lattice, m2):
    """The ground-state energy of the free field, per site."""
    return float(np.mean(np.sqrt(m2 + lattice.momentum_squared())) / 2)


def ornstein_uhlenbeck(fields, time, dynamics, observable, decay=0.0):
    """Solve dF/dtime = sum(drift*dF + noise*d2F) - decay*F from F = observable.

    The observable is made by `power`, `cosine` or `skew_pair`: a function of the lattice and of
    a Gaussian's mean and mode variances, which returns its expectation and that one's gradient.
    """
    lattice, rates = dynamics.lattice, dynamics.decay_rates()
    propagator = np.exp(-rates * time)
    mean = lattice.filter(fields, propagator)
    mean += dynamics.force * _decay_integral(dynamics.damping, time)
    spectrum = 2 * dynamics.noise * _decay_integral(2 * rates.real, time)
    values, slopes = observable(lattice, mean, spectrum)
    survival = np.exp(-decay * time)
    return survival * values, survival * lattice.filter(slopes, propagator.conj())


def power(exponent):
    """The observable sum(phi^exponent), for a positive integer."""

    def expectation(lattice, mean, spectrum):
        lower, moment = np.ones_like(mean), mean
        for order in range(1, exponent):
            lower, moment = moment, mean * moment + order * spectrum.mean() * lower
        return moment.sum(axis=1), exponent * lower

    return expectation


def cosine(wave_number, phase):
    """The observable sum(cos(wave_number*phi + phase))."""

    def expectation(lattice, mean, spectrum):
        contrast = np.exp(-(wave_number**2) * spectrum.mean() / 2)
        angle = wave_number * mean + phase
        return contrast * np.cos(angle).sum(axis=1), -contrast * wave_number * np.sin(angle)

    return expectation


def skew_pair(direction=0):
    """The observable sum(phi*shift(phi, 1, direction)^2)."""

    def expectation(lattice, mean, spectrum):
        ahead, behind = (lattice.shift(mean, steps, direction) for steps in (1, -1))
        covariance = np.mean(spectrum * np.cos(lattice.momentum(direction)))
        linear = spectrum.mean() + 2 * covariance
        return np.sum(mean * (ahead**2 + linear), axis=1), ahead**2 + 2 * mean * behind + linear

    return expectation


# Interacting vacua


@dataclass(frozen=True)
class ManufacturedVacuum:
    """F* = sum(a phi^2/2 + b phi^4/24 + h tanh(phi) + k d^2/2 + c log cosh d + s tanh d).

    d is the forward difference, in each direction. exp(-F*) is the ground state, of energy 0, in
    the potential sum(dF*^2 - d2F*)/2. h breaks the field's parity, and s that of the lattice too.
    """

    lattice: Lattice
    a: float
    b: float = 0.0
    h: float = 0.0
    k: float = 0.0
    c: float = 0.0
    s: float = 0.0

    def values(self, fields):
        density = self.a * fields**2 / 2 + self.b * fields**4 / 24 + self.h * np.tanh(fields)
        for d in self._differences(fields):
            density += self.k * d**2 / 2 + self.c * np.log(np.cosh(d)) + self.s * np.tanh(d)
        return density.sum(axis=1)

    def gradients(self, fields):
        slopes = self.a * fields + self.b * fields**3 / 6 + self.h / np.cosh(fields) ** 2
        for direction, d in enumerate(self._differences(fields)):
            tension = self.k * d + self.c * np.tanh(d) + self.s / np.cosh(d) ** 2
            slopes += self.lattice.shift(tension, -1, direction) - tension
        return slopes

    def least_gap(self):
        """A lower bound on the Hessian of F*, and so on the energy gap, for b, c >= 0."""
        bend = 4 / 27**0.5  # the largest second derivative of tanh
        bond = min(self.k - bend * abs(self.s), 0)
        return self.a - bend * abs(self.h) + 4 * self.lattice.dim * bond

    def _differences(self, fields):
        return [self.lattice.shift(fields, 1, axis) - fields for axis in range(self.lattice.dim)]


def _fourier_grid(reach, n_points):
    """A periodic grid on [-reach, reach), its wave numbers and the matrix of p^2/2."""
    grid = np.linspace(-reach, reach, n_points, endpoint=False)
    waves = 2 * np.pi * np.fft.fftfreq(n_points, grid[1] - grid[0])
    return grid, waves, circulant(np.fft.ifft(waves**2 / 2).real)


class Oscillator:
    """One site with H = p^2/2 + potential, diagonalised on a grid."""

    def __init__(self, potential, reach=10.0, n_points=201):
        self.grid, self._waves, kinetic = _fourier_grid(reach, n_points)
        self.levels, self.states = np.linalg.eigh(kinetic + np.diag(potential(self.grid)))
        self.energy, self.gap = float(self.levels[0]), float(self.levels[1] - self.levels[0])

    def solution(self, fields, time):
        """Solve dF/dtime = sum((d2F - dF^2)/2 + potential) from F = 0, on uncoupled sites."""
        amplitudes = np.exp(-(self.levels - self.energy) * time) * self.states.sum(axis=0)
        modes = np.fft.fft(self.states @ amplitudes) / len(self.grid)
        phases = np.exp(1j * (np.asarray(fields)[..., None] - self.grid[0]) * self._waves)
        wave, slope = (phases @ modes).real, (phases @ (1j * self._waves * modes)).real
        return np.sum(self.energy * time - np.log(wave), axis=1), -slope / wave


class ThreeSites:
    """H = sum(p^2/2 + grad2(phi)/2 + potential) on a ring of three sites, diagonalised on a grid.

    `energy` is per site, `gap` is the distance to the next state that has the ring's symmetries,
    and `density` is the ground state's probability on the cube of `grid`.
    """

    def __init__(self, potential, reach=5.0, n_points=33):
        self.grid, _, kinetic = _fourier_grid(reach, n_points)
        x, y, z = np.meshgrid(*[self.grid] * 3, indexing="ij")
        action = sum(potential(a) + spring(a, b) for a, b in ((x, y), (y, z), (z, x)))
        action = np.minimum(action, 100.0)  # no weight lies higher, and Lanczos converges sooner

        def hamiltonian(vector):
            wave = vector.reshape(x.shape)
            first = np.tensordot(kinetic, wave, 1)
            return (action * wave + first + kinetic @ wave + wave @ kinetic).ravel()

        operator = LinearOperator((x.size, x.size), hamiltonian, dtype=float)
        guess = np.exp((x + y + z - action) / 2).ravel()
        levels, states = eigsh(operator, k=2, which="SA", v0=guess, tol=1e-7)
        self.energy, self.gap = float(levels[0] / 3), float(levels[1] - levels[0])
        self.density = states[:, 0].reshape(x.shape) ** 2
