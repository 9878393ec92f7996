"""A program that stops at any doubt, sets keys that have no effect, and uses a process pool."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import frgrun

RING = "kernel=matern equation.n_sites=4 equation.m2=0.5 equation.sources=[0.1] plots=false"


def solve(keys):
    warnings.simplefilter("error", frgrun.AccuracyWarning)
    return frgrun.run(*RING.split(), *keys)


def susceptibility(run):
    return run.correlator(run.respond([[0.1] * 4]))[0, 0].sum()


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        run = pool.submit(solve, ["seed=1"]).result()
        assert np.isclose(susceptibility(run), run["observables/susceptibility"][0], rtol=1e-3)
        assert np.isclose(pool.submit(susceptibility, run).result(), susceptibility(run))
