"""Random Yukawa models in zero dimensions, whose flows are exact, against quadrature."""

from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from tests.support import EXAMPLES


def case(rng):
    """(words, check). Half of the models are even in phi."""
    unit, odd = 10 ** rng.uniform(-0.5, 0.5), rng.integers(2)
    shape = [0, 0, rng.uniform(-1, 1), odd * rng.uniform(-0.3, 0.3), rng.uniform(0.05, 0.5)]
    potential = Polynomial(shape / unit ** np.arange(5))
    centre, size = odd * rng.uniform(-1, 1) * unit, 10 ** rng.uniform(-1, 1)
    yukawa = size * (1 + rng.uniform(0, 1) * Polynomial([-centre / unit, 1 / unit]) ** 2)
    source = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 0.3) / unit
    words = f"{EXAMPLES / 'yukawa_zero_dim.yaml'} equation.potential={typed(potential)} "
    words += f"equation.functions.H.start={typed(yukawa)} equation.sources={source}"
    return words, partial(within_tolerance, potential, yukawa, source, unit)


def typed(series):
    return "+".join(f"{c!r}*phi^{k}" for k, c in enumerate(series.coef.tolist()) if c)


def within_tolerance(potential, yukawa, source, unit, words, found):
    """The fermions leave the weight H exp(source phi - V). The last H is the inverse of their
    propagator."""
    phi = unit * np.linspace(-15, 15, 6001)
    exponent = source * phi - potential(phi)
    bosons = np.exp(exponent - exponent.max())
    weight = yukawa(phi) * bosons
    m = np.average(phi, weights=weight)
    truth = {
        "magnetization": (m, 2e-5),
        "susceptibility": (np.average((phi - m) ** 2, weights=weight), 1e-3),
        "H": (weight.sum() / bosons.sum(), 2e-5),
    }
    return all(
        abs(found[f"observables/{name}"][0] / exact - 1) < allowed
        for name, (exact, allowed) in truth.items()
    )
