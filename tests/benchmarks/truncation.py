"""`make truncation`: the estimate of LPA's and BMW's own error, over the true error.

The parameters are random, and not those on which the estimate's constants were chosen. Set SEED
for others. Name parts to run only those.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from tests.benchmarks import potentials
from tests.benchmarks.measure import publish, run
from tests.benchmarks.robustness import BMW, LPA

NAMES = ("magnetization", "susceptibility")
SQUARES = [(4, -1, 1), (6, -0.8, 6), (8, -2, 6), (8, -4, 20), (12, -1.7, 6), (12, -3.5, 20)]
"""Sites per direction, m2 and lam: on both sides of the critical line."""


def theories(stream, count, sizes):
    """Two in three are phi^4, from symmetric to deep wells. The rest are of other families."""
    rng = np.random.default_rng([int(os.environ.get("SEED", 1)), stream])
    for k in range(count):
        lam = 10 ** rng.uniform(-1, 1.5)
        words = f"equation.m2={rng.uniform(-1.9, 0.6) * lam ** (2 / 3):.3f} equation.lam={lam:.3f}"
        if k % 3 == 2:
            words = potentials.draw(rng, potentials.FAMILIES[k % 5], (-0.4, 0.2)).words
        yield f"{words} equation.n_sites={round(np.exp(rng.uniform(*np.log(sizes))))}"


def on_ring(words):
    metrics = run(f"{words} references=[transfer_matrix] estimate_truncation=true").metrics
    seconds = metrics["seconds"]
    errors = [[metrics[key][name] for name in NAMES] for key in ("error", "truncation")]
    return *errors, seconds["truncation"] / seconds["solve"]


def rings(pool):
    rows = []
    for label, method, cases in (
        ("LPA", LPA, theories(0, 60, (12, 256))),
        ("BMW", BMW, theories(1, 24, (12, 24))),
    ):
        found = list(pool.map(on_ring, [f"{method} {case}" for case in cases]))
        true, estimated, costs = (np.array(column) for column in zip(*found))
        for name, errors, ratios in zip(NAMES, true.T, (estimated / true).T):
            inside = int(np.sum((ratios >= 1) & (ratios <= 30)))
            spread = [errors.min(), errors.max(), *np.percentile(ratios, [0, 50, 100])]
            rows.append([label, name, len(found), inside, *spread, np.median(costs)])
    header = ["method", "error of", "rings", "within 1 to 30", "least error", "largest error"]
    header += ["least ratio", "median ratio", "largest ratio", "median cost / solve"]
    publish("truncation_rings", "Estimate / true error, against the transfer matrix", header, rows)


def on_square(case):
    words = "equation.n_sites={} equation.m2={} equation.lam={}".format(*case)
    sampled = "references=[monte_carlo] monte_carlo_sweeps=20000"
    found = run(f"{LPA} equation.dim=2 {words} equation.sources=[0.01,0.03,0.1] {sampled}")
    row = list(case)
    for name in NAMES:
        truth = found[f"reference/monte_carlo/{name}"]
        errors = np.abs(found[f"observables/{name}"] / truth - 1)
        noise = (found[f"reference/monte_carlo/{name}_error"] / truth)[errors.argmax()]
        row += [errors.max(), noise, found.metrics["truncation"][name]]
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
        for part in sys.argv[1:] or ("rings", "squares"):
            globals()[part](pool)
