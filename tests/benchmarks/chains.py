"""Seeded random theories in one dimension, where the transfer matrix gives the exact answer."""

import numpy as np

from frgrun.checks.references import transfer_matrix
from tests.benchmarks import potentials
from tests.support import problem

NAMES = ("magnetization", "susceptibility")
CHAIN = "equation=wetterich_infinite equation.lattice=true equation.dim=1"
REFERENCE = "the transfer matrix"
REGULATORS = ("litim", "litim", "litim", "exponential", "mass", "exponential regulator.strength=2")
_EXACT_TO = 1e-12
"""The round-off in an exact m that is 0 by symmetry."""


def theories(rng, count, sizes=None):
    """The keys of each. With `sizes` they are rings, of between those two numbers of sites.

    Half are phi^4, from symmetric to deep wells, and the rest are of the other families.
    """
    for k in range(count):
        if k % 2:
            case = potentials.draw(rng, potentials.FAMILIES[k % 5], (-0.4, 0.3))
            words, unit = case.words, 1 / case.scale
        else:
            lam = 10 ** rng.uniform(-1, 1.5)
            m2, unit = rng.uniform(-1.9, 0.6) * lam ** (2 / 3), lam**0.5
            words = f"equation.m2={m2:.3f} equation.lam={lam:.3f}"
        if sizes:
            words += f" equation.n_sites={round(np.exp(rng.uniform(*np.log(sizes))))}"
        yield f"{words} equation.sources=[{sources(rng, unit)}] regulator={rng.choice(REGULATORS)}"


def sources(rng, unit):
    """Half of the runs have a single one. One run in five has a source of 0."""
    drawn = unit * 10 ** rng.uniform(-3, 0.3, rng.choice([1, 1, 1, 3, 5, 7]))
    drawn[0] *= rng.random() > 0.2
    return ",".join(f"{c + 0.0:.3g}" for c in np.sort(drawn * rng.choice([1, 1, -1])))


def exact(equation, source):
    """m and chi at one source. The infinite chain is a ring so long that it no longer matters."""

    def ring(n_sites):
        found = transfer_matrix.observables(equation.bare, n_sites, np.array([source]))
        return np.array([found[name][0] for name in NAMES])

    if equation.kind != "infinite":
        return ring(equation.n_sites)
    longer = ring(256)
    for n_sites in (1024, 8192, 65536):
        shorter, longer = longer, ring(n_sites)
        if np.allclose(shorter, longer, rtol=1e-7, atol=1e-9):
            break
    return longer


def errors_and_bars(words, found):
    """Each is (m or chi, source), and absolute. A bar is the approximation's plus the solver's.

    It is infinite if the run says that either is unknown. Where neither m nor chi has a bar, the
    exact answer is not computed and the error counts as 0.
    """
    equation = problem(words).equation
    values = np.array([found[f"observables/{name}"] for name in NAMES])
    relative = np.array([found[f"observables/{name}_truncation"] for name in NAMES])
    known = found.metrics["estimate"].keys() >= set(NAMES)
    relative += [found[f"observables/{name}_estimate"] for name in NAMES] if known else np.inf
    bars = relative * np.where(np.isinf(relative), 1.0, np.abs(values))
    truth = values.copy()
    for k in np.flatnonzero(np.isfinite(bars).any(axis=0)):
        truth[:, k] = exact(equation, equation.source[k])
    return np.abs(values - truth), bars + _EXACT_TO
