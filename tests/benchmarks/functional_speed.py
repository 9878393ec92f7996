"""The parts of `make benchmark` that time the functional on non-constant lattice fields."""

import os
import time
import timeit
from functools import partial
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from frgrun.checks.references import monte_carlo
from frgrun.numerics import inversion
from tests.benchmarks.measure import fresh_run, publish, run
from tests.support import SQUARE, couplings, problem, relative_l2, solve

FIELDS = "equation=wetterich_lattice_fields"
RING = f"{FIELDS} kernel=cluster"
TORUS = f"{RING} equation.dim=2 {couplings(SQUARE)}"


def lattice_fields():
    """With the run's own estimates, and no references. Each is solved on one core too."""
    rows = []
    for name, words, size in (
        *(("ring, cluster", RING, size) for size in (32, 320)),
        *(("ring, patch", FIELDS, size) for size in (32, 320)),
        *(("square, cluster", TORUS, size) for size in (6, 12)),
    ):
        command = f"{words} equation.n_sites={size} references=[]"
        both, alone = fresh_run(command), None
        if "cluster" in name:
            with patch.dict(os.environ, OMP_NUM_THREADS="1"):
                one = fresh_run(command)
            assert np.array_equal(*(each.datasets["surrogate/weights"] for each in (one, both)))
            alone = one.metrics["seconds"]["solve"]
        seconds = both.metrics["seconds"]
        rows.append(
            [name, size, seconds["solve"], alone, seconds["wall"], both.metrics["megabytes"]]
        )
    header = ["run", "n_sites", "solve s", "on one core", "whole s", "peak MB"]
    publish("speed_lattice_fields", "Non-constant lattice fields", header, rows)


def milliseconds(function, *arguments):
    return 1e3 * min(timeit.repeat(partial(function, *arguments), number=1, repeat=3))


def by_lapack(matrices):
    np.linalg.cholesky(matrices)  # As the test for a pole.
    return np.linalg.inv(matrices)


def inversions():
    """One core's time for a rate and its Jacobian, beside LAPACK's for the inversions alone."""
    rows = []
    for words in (RING, TORUS):
        solution = solve(words)
        kappa, state = solution.trajectory.kappa[-9], solution.trajectory.states[-9]
        surrogate, collocation = solution.surrogate, solution.surrogate.collocation
        hessians = surrogate.hessian(solution.fields, solution.weights[-1])
        blocks = np.array_split(hessians, 4)
        with threadpool_limits(1), patch.dict(os.environ, OMP_NUM_THREADS="1"):
            flow = [
                milliseconds(f, kappa, state) for f in (collocation.rates, collocation.jacobian)
            ]
            dense = [sum(milliseconds(f, b) for b in blocks) for f in (inversion.dense, by_lapack)]
        rows.append([hessians.shape[1], *flow, *dense])
    header = ["sites", "rate ms", "Jacobian ms", "dense inversions ms", "by LAPACK ms"]
    publish("speed_inversions", "For 800 fields", header, rows)


def against_monte_carlo():
    """Monte Carlo's error falls as the root of its time, so a short run tells the time needed."""
    sources, truth = np.array(SQUARE["sources"]), np.array(SQUARE["mean_fields"])
    solved, rng = run(f"{TORUS} references=[]"), np.random.default_rng(0)
    error = np.sqrt(relative_l2(solved.respond(sources), truth) ** 2 - SQUARE["noise"] ** 2)
    each = milliseconds(solved.respond, sources) / 1e3 / len(sources)
    bare, start = problem(TORUS).equation.bare, time.perf_counter()
    bars = [monte_carlo.respond(bare, (6, 6), source, rng, 2000)[1] for source in sources]
    sampled = (time.perf_counter() - start) / len(sources)
    sampled *= (np.linalg.norm(bars) / np.linalg.norm(truth) / error) ** 2
    once = solved.metrics["seconds"]["total"]
    rows = [[float(error), once, 1e3 * each, float(sampled), float(once / (sampled - each))]]
    header = ["error", "run s", "respond ms", "Monte Carlo s per source", "break-even sources"]
    publish("speed_monte_carlo", "6 x 6 sites, at equal accuracy", header, rows)
