"""`make functional`: how far `kernel=cluster` is beyond LPA, and the manual's two pictures."""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import frgrun
from frgrun.checks.references import lpa, monte_carlo
from tests.benchmarks.functional_speed import RING, TORUS
from tests.benchmarks.measure import OUTPUTS, publish, run
from tests.support import NONCONSTANT, SQUARE, lpa_error, problem, relative_l2

SOURCES = np.array(SQUARE["sources"])
MASSES = (-0.4, -0.8, -1.0, -1.1, -1.2, -1.4)
SWEEPS = 5000


def ring_at(seed):
    case, found = NONCONSTANT[0], run(f"{RING} seed={seed} references=[exact] flow.n_scales=2")
    values = found(np.vstack([np.zeros(32), case["fields"]]))
    error = relative_l2(values[1:] - values[0], case["exact"])
    gain, exact = lpa_error(case) / error, found.metrics["error"]
    others = [exact[name] for name in ("response", "magnetization", "susceptibility")]
    return [seed, error, gain, *others, len(found.metrics["warnings"])]


def square_at(seed):
    found = run(f"{TORUS} seed={seed} references=[]")
    error = relative_l2(found.respond(SOURCES), SQUARE["mean_fields"])
    return [seed, error, SQUARE["lpa_error"] / error, len(found.metrics["warnings"])]


def towards_critical(m2):
    """The critical line crosses lam = 6 near m2 = -1.27."""
    words, rng = f"{TORUS} equation.m2={m2} references=[]", np.random.default_rng(0)
    found, posed = run(words), problem(words)
    sampled = [monte_carlo.respond(posed.equation.bare, (6, 6), j, rng, SWEEPS) for j in SOURCES]
    truth, bars = np.moveaxis(sampled, 1, 0)
    simple = relative_l2(
        lpa.mean_fields(posed.equation, posed.flow.scales[[0, -1]], SOURCES), truth
    )
    error, noise = relative_l2(found.respond(SOURCES), truth), relative_l2(truth + bars, truth)
    doubts = [found.metrics["estimate"].get("response"), len(found.metrics["warnings"])]
    return [f"{m2}", simple, error, noise, simple / error, *doubts]


def picture(case):
    name, words = case
    metrics = frgrun.run(*words.split(), "overwrite=true", directory=OUTPUTS / name).metrics
    errors = {name: errors["response"] for name, errors in metrics["references"].items()}
    best = errors.get("exact", errors.get("monte_carlo"))
    return [name, best, errors["lpa"], metrics["estimate"]["response"], len(metrics["warnings"])]


PICTURES = {
    "kink": RING,
    "interface": f"{TORUS} equation.n_sites=12 equation.sources=0.5 references=[lpa,monte_carlo] "
    "monte_carlo_sweeps=15000",
}
STUDIES = {
    "ring": (ring_at, range(10), ["seed", "functional", "gain", "kink", "m", "chi", "warnings"]),
    "square": (square_at, range(6), ["seed", "mean fields", "gain", "warnings"]),
    "critical": (
        towards_critical,
        MASSES,
        ["m2", "LPA", "cluster", "noise", "gain", "estimate", "warnings"],
    ),
    "pictures": (picture, PICTURES.items(), ["", "error", "from LPA", "estimate", "warnings"]),
}

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    quiet = (warnings.simplefilter, ("ignore", frgrun.AccuracyWarning))
    with ProcessPoolExecutor(2, get_context("spawn"), *quiet) as pool:
        for name in sys.argv[1:] or STUDIES:
            study, cases, header = STUDIES[name]
            publish(f"functional_{name}", f"kernel=cluster: {name}", header, pool.map(study, cases))
