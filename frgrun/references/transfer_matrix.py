"""The ring in a constant source, solved exactly by the spectrum of its transfer matrix."""

import numpy as np

from frgrun.references.support import Bare, Unconverged, support


def observables(bare: Bare, n_sites: int, sources: np.ndarray) -> dict[str, np.ndarray]:
    """m, chi and 1 / G(p) at each source, on grids that are refined until these settle."""
    rows = [_converged(bare, n_sites, source) for source in sources]
    propagator = np.array([row[1] for row in rows])
    return {
        "magnetization": np.array([row[0] for row in rows]),
        "susceptibility": propagator[:, 0],
        "momentum": 2 * np.pi * np.arange(n_sites // 2 + 1) / n_sites,
        "inverse_propagator": 1 / propagator,
    }


def _converged(bare: Bare, n_sites: int, source: float) -> tuple[float, np.ndarray]:
    def action(phi: np.ndarray) -> np.ndarray:
        return bare(phi) - source * phi

    low, high = support(action, 45.0)
    count, previous = max(40, int((high - low) / 0.4)), None
    while True:
        phi = np.linspace(low, high, count)
        magnetization, propagator = _solve(phi, action(phi), n_sites)
        summary = np.append(propagator, magnetization)
        change = np.inf
        if previous is not None:
            change = np.max(np.abs(summary - previous) / (np.abs(summary) + 1e-4))
        # Smooth potentials converge exponentially; kinked ones as a power, and stop at the limit.
        if change < 1e-9 or (count > 600 and change < 1e-3):
            return magnetization, propagator
        if count > 1500:
            raise Unconverged(f"it still changes by {change:.1g} on {count} points")
        count, previous = int(1.5 * count), summary


def _solve(phi: np.ndarray, action: np.ndarray, n_sites: int) -> tuple[float, np.ndarray]:
    # Measuring the action from its minimum, and eigenvalues by the largest, prevents overflow.
    half = np.exp(-(action - action.min()) / 2)
    values, vectors = np.linalg.eigh(
        half[:, None] * np.exp(-((phi[:, None] - phi) ** 2) / 2) * half
    )
    powers = (values.clip(min=0) / values[-1]) ** np.arange(n_sites + 1)[:, None]
    partition = powers[-1].sum()
    magnetization = float(powers[-1] @ (phi @ vectors**2) / partition)
    fluctuation = (vectors.T * (phi - magnetization)) @ vectors
    correlation = np.sum((powers @ fluctuation**2) * powers[::-1], axis=1)[:-1] / partition
    return magnetization, np.fft.rfft(correlation).real
