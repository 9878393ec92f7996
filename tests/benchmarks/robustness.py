"""`make robustness`: each lattice method, with its defaults, across m2, lam and the ring's size.

A run is accurate, or warns, or fails with a remedy. One that does none of these is silently wrong,
and makes this script fail. Name methods to run only those.
"""

import itertools
import sys
import tempfile
import time
import warnings
from collections import Counter

import frgrun
from tests.benchmarks.measure import publish
from tests.support import worst

MASSES, COUPLINGS, SIZES = (-2, -0.7, 0.3, 2), (0.1, 1.5, 10), (1, 6, 128)
GRID = list(itertools.product(MASSES, COUPLINGS, SIZES))
THIRD = [
    (m2, lam, SIZES[(i + j) % 3]) for i, m2 in enumerate(MASSES) for j, lam in enumerate(COUPLINGS)
]
"""A Latin design, for the costly methods."""


REFERENCES = ("The reference", "Against the exact")
"""How the warnings begin that need a reference. They do not count: a run must know by itself."""


def run(words):
    with tempfile.TemporaryDirectory() as folder:
        return frgrun.run(*words.split(), "plots=false", directory=folder)


def within_lpa(allowed):
    def check(words, found):
        """Against finite differences; where those do not converge, against a finer GP."""
        if found.metrics["warnings"]:
            return within_finer(words, found, allowed)
        return all(
            (abs(found[f"observables/{name}"] - (truth := found[f"reference/lpa/{name}"]))
             <= bound * abs(truth) + 3 * found[f"reference/lpa/{name}_error"]).all()
            for name, bound in zip(("magnetization", "susceptibility"), allowed)
        )  # fmt: skip

    return check


def within_finer(words, found, allowed=(1e-3, 2e-2)):
    """Against a finer grid with other stencils. No other solver has the BMW closure."""
    n = 2 * round(0.7 * len(found["observables/phi"]))
    finer = run(f"{words} kernel=matern kernel.neighbours=3 sampler.n={n} references=[]")
    m, chi = (
        worst(found[f"observables/{k}"], finer[f"observables/{k}"])
        for k in ("magnetization", "susceptibility")
    )
    return m < allowed[0] and chi < allowed[1]


METHODS = {
    "paper": ("references=[lpa]", GRID, within_lpa((2e-2, 5e-2))),
    "matern": ("kernel=matern references=[lpa]", GRID, within_lpa((1e-4, 5e-3))),
    "bmw": ("equation=wetterich_lattice_bmw references=[]", THIRD, within_finer),
    "fields": (
        "equation=wetterich_lattice_fields references=[exact] flow.n_scales=2",
        THIRD,
        lambda words, found: found.metrics["error"]["test"] < 1e-2,
    ),
}


def outcome(words, check):
    """What became of the run, and how long it took."""
    start = time.perf_counter()
    try:
        found = run(words)
    except frgrun.FrgrunError as error:
        return "fails", time.perf_counter() - start, str(error)
    seconds = time.perf_counter() - start
    if own := [text for text in found.metrics["warnings"] if not text.startswith(REFERENCES)]:
        return "warns", seconds, own[0]
    return ("accurate" if check(words, found) else "silently wrong"), seconds, ""


def study(name):
    base, points, check = METHODS[name]
    counts, longest = Counter(), 0.0
    for m2, lam, n_sites in points:
        theory = f"equation.m2={m2} equation.lam={lam} equation.n_sites={n_sites}"
        result, seconds, reason = outcome(f"{base} {theory}", check)
        print(f"{name} {theory}: {result} in {seconds:.0f} s. {reason[:130]}", flush=True)
        counts[result] += 1
        longest = max(longest, seconds)
    return [name, len(points), *(counts[key] for key in OUTCOMES), round(longest)]


OUTCOMES = ("accurate", "warns", "fails", "silently wrong")

if __name__ == "__main__":
    warnings.simplefilter("ignore", frgrun.AccuracyWarning)
    rows = [study(name) for name in sys.argv[1:] or METHODS]
    publish("robustness", "Outcomes", ["method", "runs", *OUTCOMES, "longest s"], rows)
    sys.exit(any(row[-2] for row in rows))
