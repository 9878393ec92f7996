"""`make functional-pdes`: the error bars of functional PDEs on random problems with exact answers.

The bars' constants were fitted on the seeds from 1000 on. SEED sets the first of those used here.
This file also has their parts of `make benchmark`.
"""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import frgrun
from tests.benchmarks.measure import fresh_run, publish
from tests.pde import monte_carlo
from tests.pde.problems import random_problem
from tests.pde.verdict import QUANTITIES, judged, solved
from tests.support import EXAMPLES

NAMES = ("vacuum", "wilson", "allen_cahn")
COUNT, MOST_EXCESS = 96, 2.0
"""A problem is silently wrong if a row's error is above this multiple of its bar, and the run has
no doubt other than that its growth rate has not settled."""


def verdict(seed):
    problem = random_problem(seed)
    return judged(solved(problem.keys), problem)


def bars():
    seeds = int(os.environ.get("SEED", 500)) + np.arange(COUNT)
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        verdicts = list(pool.map(verdict, seeds))
    rows = []
    for name in QUANTITIES:
        each = [v.bars[name] / v.errors[name] for v in verdicts if name in v.errors]
        ratios = np.concatenate(each)
        summary = np.nanmedian(ratios), np.nanmin(ratios), np.mean(ratios < 1)
        rows.append([name, len(each), len(ratios), *map(float, summary)])
    header = ["", "problems", "rows", "median bar / error", "least", "share outside"]
    publish("functional_pdes", "Error bars of functional PDEs", header, rows)
    warns = np.array([any("has not settled" not in text for text in v.doubts) for v in verdicts])
    exceeds = np.array([v.excess() > MOST_EXCESS for v in verdicts])
    print(f"Of {COUNT}, these warn: {seeds[warns]}. Silently wrong: {seeds[exceeds & ~warns]}.")
    return bool(np.any(exceeds & ~warns))


def pde_sites():
    """Whole processes, without a figure."""
    rows = []
    for name in NAMES:
        runs = [fresh_run(f"{EXAMPLES / name}.yaml equation.n_sites={n}") for n in (32, 320)]
        small, large = ([r.metrics["seconds"]["wall"], r.metrics["megabytes"]] for r in runs)
        rows.append([name, *small, *large, large[0] / small[0]])
    header = ["example", "32 sites s", "MB", "320 sites s", "MB", "ratio"]
    publish("speed_pde_sites", "Functional PDEs (targets: 20 s, 1 GB, 15)", header, rows)


def pdes_against_monte_carlo():
    """The time that Monte Carlo needs for a standard error equal to frgrun's bar, which is several
    times frgrun's true error. Its error falls as the root of its time, so a short run tells."""
    rng, rows = np.random.default_rng(0), []

    def vacuum(run):
        sampled = monte_carlo.ground_state_energy(rng, 4000, 32, -0.5, 6)
        return run["growth_rate"], run.error("growth_rate"), *sampled

    def wilson(run):
        def action(phi):
            return np.sum((np.roll(phi, 1, -1) - phi) ** 2 / 2 + 0.1 * phi**2 + phi**4 / 24, -1)

        def slope(phi):
            return 2.2 * phi - np.roll(phi, 1, -1) - np.roll(phi, -1, -1) + phi**3 / 6

        fields = run["test/fields"][:8]
        sampled = monte_carlo.wilson_gradient(rng, 20_000, fields, 1.0, action, slope)
        return *run.gradient(fields, errors=True), *sampled

    def allen_cahn(run):
        def drift(phi):
            return np.roll(phi, 1, -1) + np.roll(phi, -1, -1) - phi - phi * phi * phi

        def final(phi):
            return np.sum((phi - 1) ** 2, axis=-1) / 2

        fields = run["test/fields"][:8]
        sampled = monte_carlo.control_cost(rng, 20_000, fields, 1.0, drift, 0.5, final)
        return *run(fields, errors=True), *sampled

    for compare in (vacuum, wilson, allen_cahn):
        run, start = frgrun.solve(EXAMPLES / f"{compare.__name__}.yaml"), time.perf_counter()
        own, bar, sampled, noise = map(np.atleast_1d, compare(run))
        each = (time.perf_counter() - start) / len(own) * np.median(noise / bar) ** 2
        apart = np.sqrt(np.mean((own - sampled) ** 2 / (noise**2 + bar**2)))
        figures = np.median(bar), run.metrics["seconds"]["total"], each, apart
        rows.append([compare.__name__, *map(float, figures)])
    header = ["example", "bar", "frgrun s", "Monte Carlo s per answer", "distance in sigmas"]
    publish("speed_pdes_monte_carlo", "Functional PDEs at equal accuracy", header, rows)


if __name__ == "__main__":
    sys.exit(bars())
