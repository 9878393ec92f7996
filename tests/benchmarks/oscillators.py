"""Seeded random quantum oscillators, whose exact answers come from diagonalising the Hamiltonian.

H = p^2 / 2 + V(phi) - source phi is the continuum theory in one dimension without a cutoff.
"""

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal

from tests.benchmarks import potentials
from tests.benchmarks.chains import sources
from tests.support import problem

OSCILLATOR = "equation=wetterich_infinite equation.dim=1"
NAMES = ("magnetization", "susceptibility", "gap")
REFERENCE = "diagonalisation"
METHODS = (
    *["regulator=litim"] * 4,
    "regulator=exponential",
    "regulator=exponential regulator.strength=2",
    "regulator=litim regulator.strength=0.6",
    "equation.truncation=lpa_prime",
)
_CELLS, _LEVELS, _WAVES = 1500, 60, 24
"""Of the coarser grid; the levels that are kept of it; and the angular momenta for O(N)."""
_EXACT_TO = 1e-7


def theories(rng, count):
    """The keys of each. A half are phi^4 from one well to two deep ones, in any units; a quarter
    are that with O(N) symmetry; and a quarter are of the other smooth families."""
    for k in range(count):
        method = rng.choice(METHODS)
        if k % 4 == 3:
            case = potentials.draw(rng, potentials.FAMILIES[k // 4 % 4], (-0.4, 0.3))
            words, unit, energy = case.words, 1 / case.scale, 1.0
            method = method.replace("equation.truncation=lpa_prime", "regulator=litim")
        else:
            lam = 10 ** rng.uniform(-3, 3)
            unit, energy = lam**0.5, lam ** (1 / 3)
            words = f"equation.m2={rng.uniform(-1.6, 0.8) * energy**2:.4g} equation.lam={lam:.4g}"
            words += f" equation.n_components={rng.choice([2, 3, 4, 8]) if k % 4 == 1 else 1}"
        cutoff = energy * 10 ** rng.uniform(2, 6)
        yield f"{words} equation.sources=[{sources(rng, unit)}] flow.kappa_uv={cutoff:.2g} {method}"


def second_order_theories(rng, count):
    """Those that are even, with any strength of two regulators."""
    for k in range(count):
        lam, n = 10 ** rng.uniform(-3, 3), rng.choice([2, 3, 5, 8]) if k % 2 else 1
        unit, energy = lam**0.5, lam ** (1 / 3)
        m2 = rng.uniform(-0.7 - 0.1 * n, 0.8) * energy**2
        sextic = rng.choice([0, 0, 0.02]) * lam ** (4 / 3)
        yield (
            f"equation.potential={m2:.4g}*phi^2/2+{lam:.4g}*phi^4/24+{sextic:.4g}*phi^6 "
            f"equation.n_components={n} equation.sources=[{sources(rng, unit)}] "
            f"flow.kappa_uv={energy * 10 ** rng.uniform(3, 6):.2g} estimate_truncation=true "
            f"regulator={rng.choice(['litim', 'exponential'])} "
            f"regulator.strength={10 ** rng.uniform(-0.3, 0.7):.2g}"
        )


def exact(potential, n_components, source, reach):
    """m, chi and the gap. Differences on two grids out to the field `reach` are extrapolated."""

    def on_grid(cells):
        if n_components == 1:
            return _response(*_on_a_line(potential, source, reach, cells))[:3]
        m, chi, _, ground = _response(
            *_in_partial_waves(potential, n_components, source, reach, cells)
        )
        # The lowest level with one quantum across the source is the ground state of O(N + 2).
        across = _in_partial_waves(potential, n_components + 2, source, reach, cells)[0][0]
        return m, chi, across - ground

    coarse, fine = np.array(on_grid(_CELLS)), np.array(on_grid(2 * _CELLS))
    return (4 * fine - coarse) / 3


def _response(energies, from_ground):
    """m, chi, the gap and the ground level, from the levels and the elements <0|phi|n>."""
    gaps = energies[1:] - energies[0]
    return from_ground[0], 2 * np.sum(from_ground[1:] ** 2 / gaps), gaps[0], energies[0]


def _lowest(diagonal, beside, count):
    return eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, count - 1), tol=1e-14)


def _on_a_line(potential, source, reach, cells):
    phi, step = np.linspace(-reach, reach, cells + 1, retstep=True)
    diagonal = potential(phi) - source * phi + 1 / step**2
    energies, states = _lowest(diagonal, np.full(cells, -0.5 / step**2), _LEVELS)
    return energies, (states[:, 0] * phi) @ states


def _in_partial_waves(potential, n, source, reach, cells):
    """The states that are symmetric around the source's axis, in n components."""
    cells, count = cells // 3, _LEVELS // 4
    step = reach / cells
    r, faces = step * (np.arange(cells) + 0.5), step * np.arange(cells + 1)
    volumes, flux = np.diff(faces**n) / n, faces ** (n - 1) / (2 * step)
    radial = (flux[:-1] + flux[1:]) / volumes + potential(r)
    beside = -flux[1:-1] / np.sqrt(volumes[:-1] * volumes[1:])
    waves = [
        _lowest(radial + wave * (wave + n - 2) / (2 * r**2), beside, count)
        for wave in range(_WAVES)
    ]
    phi = np.zeros((_WAVES, count, _WAVES, count))
    for wave in range(_WAVES - 1):
        cosine = np.sqrt(
            (wave + 1) * (wave + n - 2) / ((2 * wave + n - 2) * (2 * wave + n)) if wave else 1 / n
        )
        phi[wave, :, wave + 1] = cosine * (waves[wave][1].T * r) @ waves[wave + 1][1]
    phi = phi.reshape(_WAVES * count, -1)
    phi = phi + phi.T
    energies, states = eigh(np.diag(np.concatenate([each[0] for each in waves])) - source * phi)
    return energies, states[:, 0] @ phi @ states


def errors_and_bars(words, found):
    """Each is (m, chi or gap, source), and absolute. A bar is the run's whole uncertainty, and is
    infinite if there is none. With O(N) symmetry the gap is that of the Goldstone modes."""
    equation, uncertainties = problem(words).equation, found.metrics["uncertainties"]
    names = (*NAMES[:2], "mass_radial" if equation.n_components == 1 else "mass_goldstone")
    values = np.array([found[f"observables/{name}"] for name in names])
    bars = np.array([uncertainties.get(name, [None] * values.shape[1]) for name in names], float)
    bars[np.isnan(bars)] = np.inf
    reach, truth = 2 * np.abs(found["observables/phi"]).max(), values.copy()
    # At weak coupling a run's window can be narrower than the ground state.
    reach = np.clip(8 / np.sqrt(values[2].min()), reach, 3 * reach)
    for k in np.flatnonzero(np.isfinite(bars[1:]).any(axis=0) | (values[0] != 0)):
        truth[:, k] = exact(equation.bare, equation.n_components, equation.source[k], reach)
    return np.abs(values - truth), bars + _EXACT_TO * np.where(values, np.abs(values), reach)
