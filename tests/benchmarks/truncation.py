"""`make truncation`: the error bars of LPA, DE2 and BMW, against the true errors.

It exits with 1 if any result in one dimension lies outside its bar. The theories are random, and
not those on which the bars' constants were fitted. Set SEED for others. Name parts to run only
those.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from frgrun.checks.references.support import Unconverged
from frgrun.errors import ConfigError, FlowError
from tests.benchmarks import chains as on_sites
from tests.benchmarks import oscillators as in_continuum
from tests.benchmarks.chains import CHAIN, NAMES
from tests.benchmarks.measure import publish, run
from tests.benchmarks.robustness import BMW, LPA

SQUARES = [(4, -1, 1), (6, -0.8, 6), (8, -2, 6), (8, -4, 20), (12, -1.7, 6), (12, -3.5, 20)]
SQUARES += [(32, -1.2, 6), (32, -3.5, 20), (32, -2.4, 6)]
"""Sites per direction, m2 and lam: on both sides of the critical line. The largest lattices are
estimated as the infinite ones are."""


def judged(errors_and_bars, words):
    """(error or bar, result, source); None if the run, or its reference, fails."""
    try:
        found = run(f"{words} references=[]")
        errors, bars = errors_and_bars(words, found)
    except (ConfigError, FlowError, Unconverged) as error:
        print(f"No result for {words}: {error}", flush=True)
        return None
    if not np.all(errors <= bars):
        print(f"Outside its bar: {words}\n{errors / bars}", flush=True)
    return np.array([errors, bars])


def coverage(pool, name, title, method, stream, *how_many, kind=on_sites, draw=None):
    """Writes the table, and returns how many results lie outside their bars. The module `kind`
    draws the theories, and knows their exact results."""
    rng = np.random.default_rng([int(os.environ.get("SEED", 1)), stream])
    cases = [f"{method} {case}" for case in (draw or kind.theories)(rng, *how_many)]
    results = pool.map(partial(judged, kind.errors_and_bars), cases)
    found = [result for result in results if result is not None]
    rows = []
    for label, errors, bars in zip(kind.NAMES, *np.concatenate(found, axis=-1)):
        outside, has_bar = int(np.sum(~(errors <= bars))), np.isfinite(bars)
        telling = has_bar & (errors > 1e-9)  # An m that is 0 by symmetry tests nothing.
        spread = np.percentile(bars[telling] / errors[telling], [0, 50])
        rows.append([label, len(found), len(bars), int(np.sum(~has_bar)), outside, *spread])
    header = ["error of", "runs", "rows", "with no bar", "outside the bar"]
    header += ["least bar / error", "median bar / error"]
    publish(f"truncation_{name}", f"{title}, against {kind.REFERENCE}", header, rows)
    return sum(row[4] for row in rows)


def chains(pool):
    return coverage(pool, "chains", "LPA on the infinite chain", CHAIN, 5, 66)


def oscillators(pool):
    title, method = "LPA for quantum oscillators", in_continuum.OSCILLATOR
    return coverage(pool, "oscillators", title, method, 6, 32, kind=in_continuum)


def orders(pool):
    outside = 0
    for stream, order in enumerate(("lpa", "de2"), 9):
        title = f"{order.upper()} for quantum oscillators, by the distance between two orders"
        method = f"{in_continuum.OSCILLATOR} equation.truncation={order}"
        how = {"kind": in_continuum, "draw": in_continuum.second_order_theories}
        outside += coverage(pool, f"orders_{order}", title, method, stream, 20, **how)
    return outside


def rings(pool):
    return coverage(pool, "rings", "LPA on rings", LPA, 3, 80, (4, 256))


def bmw(pool):
    return coverage(pool, "bmw", "BMW on rings", BMW, 4, 30, (4, 24))


def on_square(case):
    words = "equation.n_sites={} equation.m2={} equation.lam={}".format(*case)
    sampled = "references=[monte_carlo] monte_carlo_sweeps=20000"
    found = run(f"{LPA} equation.dim=2 {words} equation.sources=[0.01,0.03,0.1] {sampled}")
    row = list(case)
    for name in NAMES:
        truth = found[f"reference/monte_carlo/{name}"]
        errors = np.abs(found[f"observables/{name}"] / truth - 1)
        noise = (found[f"reference/monte_carlo/{name}_error"] / truth)[errors.argmax()]
        row += [errors.max(), noise, found[f"observables/{name}_truncation"][errors.argmax()]]
    return row


def squares(pool):
    header = ["sites", "m2", "lam"]
    header += [
        f"{name}: {part}" for name in ("m", "chi") for part in ("error", "noise", "estimate")
    ]
    title = "LPA on square lattices, against Monte Carlo"
    publish("truncation_squares", title, header, pool.map(on_square, SQUARES))


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        parts = sys.argv[1:] or ("chains", "oscillators", "orders", "rings", "bmw", "squares")
        outside = [globals()[part](pool) for part in parts]
    sys.exit(int(any(outside)))
