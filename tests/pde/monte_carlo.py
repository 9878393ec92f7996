"""Monte Carlo baselines for functional PDEs, from NumPy and SciPy alone.

Each takes a random generator and an effort, and returns an estimate and its standard error, which
falls as effort^(-1/2). The errors are statistical: a time step's bias, of second order, is not in
them. Fields are arrays (field, site), and the functions passed in act on the last axis of an array
of any rank: a drift or a slope keeps that axis, and an observable, cost or action sums over it.
"""

import numpy as np
from scipy.linalg import circulant
from scipy.optimize import minimize_scalar


def _mean_and_error(samples):
    """Of independent samples along the first axis."""
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


# Langevin dynamics: d phi = drift dt + sqrt(2 noise) dW


def mean_observable(rng, effort, fields, duration, drift, noise, final, running=None, step=0.02):
    """E[final(phi) + the time integral of running(phi)], from `effort` paths for each field.

    This solves dF/dtime = sum(drift*dF + noise*d2F) + running from F = final.
    """
    totals = _path_totals(rng, effort, fields, duration, drift, noise, final, running, step)
    return _mean_and_error(totals.mean(axis=1))


def control_cost(
    rng, effort, fields, duration, drift, noise, final, running=None, step=0.02, steering=None
):
    """-log E exp(-final(phi) - the integral of running(phi)), from `effort` paths for each field.

    This solves dF/dtime = sum(drift*dF + noise*(d2F - dF^2)) + running from F = final. An extra
    drift steering(phi, time left) samples by importance, and its likelihood ratio is exact; the
    best is -2*noise*dF. The error is too small when a few paths carry most of the weight.
    """
    costs = _path_totals(
        rng, effort, fields, duration, drift, noise, final, running, step, steering
    )
    least = costs.min(axis=(0, 1))
    weight, error = _mean_and_error(np.exp(least - costs).mean(axis=1))
    return least - np.log(weight), error / weight


def _path_totals(rng, effort, fields, duration, drift, noise, final, running, step, steering=None):
    """The totals (pair, 2, field) along antithetic pairs of paths, by Heun's scheme."""
    fields = np.asarray(fields, float)
    n_steps = int(np.ceil(duration / step))
    step = duration / n_steps
    spread = np.sqrt(2 * noise * step)
    signs = np.array([spread, -spread])[:, None, None]

    def batch(n_pairs):
        phi = np.broadcast_to(fields, (n_pairs, 2, *fields.shape))
        total = np.zeros(phi.shape[:-1])
        if running:
            total += step * running(phi) / 2
        for left in range(n_steps, 0, -1):
            kick = signs * rng.standard_normal((n_pairs, 1, *fields.shape))
            if steering:
                push = step * steering(phi, left * step)
                total += np.sum(push * (kick + push / 2), axis=-1) / spread**2
                kick += push
            half = step / 2 * drift(phi)
            middle = phi + half + kick
            phi = middle + step / 2 * drift(middle + half)
            if running:
                total += step * running(phi) / (2 if left == 1 else 1)
        return total + final(phi)

    n_pairs, most = max(effort // 2, 2), max(8192 // fields.size, 1)  # a batch fits in the cache
    return np.concatenate([batch(min(most, n_pairs - done)) for done in range(0, n_pairs, most)])


# The Wilson action


def wilson_gradient(rng, effort, fields, time, action, slope, n_chains=32, step=0.25):
    """(phi - <psi>)/time under exp(-action(psi) - |psi - phi|^2/(2 time)), on a ring.

    Hybrid Monte Carlo, with `effort` trajectories for each field, shared among independent chains,
    after a warm-up of 30 in each. `slope` is the action's gradient, and `step` the leapfrog step
    at late times. The forces at a site and at its neighbours have mean 0 and serve as control
    variates, with coefficients that are fitted during the warm-up and so add no bias.
    """
    fields = np.asarray(fields, float)
    step /= np.sqrt(1 + step**2 * 4 / time)

    def energy(psi):
        return action(psi) + np.sum((psi - fields) ** 2, axis=-1) / (2 * time)

    def force(psi):
        return (fields - psi) / time - slope(psi)

    def stencil(forces):
        return np.stack([np.roll(forces, steps, -1) for steps in (-1, 0, 1)], axis=-1)

    start = np.broadcast_to(fields / (1 + time), (n_chains, *fields.shape))
    chain = _hybrid_chain(rng, start, energy, force, step)
    warm = [next(chain) for _ in range(30)][15:]
    psi, forces = (np.concatenate(part) for part in zip(*warm))
    controls = np.moveaxis(stencil(forces - forces.mean(axis=0)), 0, -1)
    overlaps = controls @ np.moveaxis(psi, 0, -1)[..., None]
    coefficients = (np.linalg.pinv(controls @ controls.swapaxes(-1, -2)) @ overlaps)[..., 0]

    n_trajectories, sums = max(effort // n_chains, 1), np.zeros((2, *start.shape))
    for _ in range(n_trajectories):
        sums += next(chain)
    psi, forces = sums / n_trajectories
    return _mean_and_error((fields - psi + np.sum(coefficients * stencil(forces), axis=-1)) / time)


def _hybrid_chain(rng, psi, energy, force, step, n_leaps=4):
    """Yield the fields and their forces after each trajectory, of a random length."""
    energies, forces = energy(psi), force(psi)
    while True:
        leap = step * rng.uniform(0.5, 1.2, (*energies.shape, 1))
        momenta = rng.standard_normal(psi.shape)
        before = energies + np.sum(momenta**2, axis=-1) / 2
        trial, pull = psi, forces
        with np.errstate(over="ignore", invalid="ignore"):  # a runaway is rejected
            for index in range(n_leaps):
                momenta += (leap if index else leap / 2) * pull
                trial = trial + leap * momenta
                pull = force(trial)
            proposed = energy(trial)
            after = proposed + np.sum((momenta + leap / 2 * pull) ** 2, axis=-1) / 2
        accepted = after - before < rng.exponential(size=before.shape)
        energies = np.where(accepted, proposed, energies)
        psi = np.where(accepted[..., None], trial, psi)
        forces = np.where(accepted[..., None], pull, forces)
        yield psi, forces


# The ground state


def ground_state_energy(rng, effort, n_sites, m2, lam, step=0.05, n_blocks=20):
    """The energy per site of the ring H = sum(p^2 + grad2(phi) + m2 phi^2)/2 + lam sum(phi^4)/24.

    Diffusion Monte Carlo with `effort` walkers, guided by the best Gaussian centred on 0. Walkers
    move by that Gaussian's exact propagator, and the rest of the potential weighs them. The error
    comes from blocks of three inverse masses, after two of warm-up. The finite population adds a
    bias of order 1/effort.
    """
    momentum_squared = 2 - 2 * np.cos(2 * np.pi * np.arange(n_sites) / n_sites)

    def variational_energy(mass):
        frequency = np.sqrt(mass**2 + momentum_squared)
        variance = np.mean(0.5 / frequency)
        return frequency.mean() / 2 + (m2 - mass**2) * variance / 2 + lam * variance**2 / 8

    def matrix(factors):
        return circulant(np.fft.ifft(factors).real)

    mass = minimize_scalar(variational_energy, bounds=(1e-3, 2 + abs(m2) + lam)).x
    frequency = np.sqrt(mass**2 + momentum_squared)
    damping = matrix(np.exp(-frequency * step))
    spread = matrix(np.sqrt(-np.expm1(-2 * frequency * step) / (2 * frequency)))

    def remainder(walkers):
        squares = walkers * walkers
        return np.sum(squares * ((m2 - mass**2) / 2 + lam / 24 * squares), axis=1)

    walkers = rng.standard_normal((effort, n_sites)) @ matrix(np.sqrt(0.5 / frequency))
    local, weights = remainder(walkers), np.full(effort, 1 / effort)
    history = np.empty((n_blocks + 2, int(np.ceil(3 / (mass * step)))))
    for index in range(history.size):
        walkers = walkers @ damping + rng.standard_normal(walkers.shape) @ spread
        previous, local = local, remainder(walkers)
        weights *= np.exp(-step * (previous + local) / 2)
        weights /= weights.sum()
        history.flat[index] = weights @ local
        if effort * (weights @ weights) > 1.2:
            comb = (rng.random() + np.arange(effort)) / effort
            chosen = np.searchsorted(np.cumsum(weights)[:-1], comb)
            walkers, local, weights = walkers[chosen], local[chosen], np.full(effort, 1 / effort)
    energy, error = _mean_and_error(history[2:].mean(axis=1) / n_sites)
    return float(frequency.mean() / 2 + energy), float(error)
