"""`make robustness`: each method with its defaults, `tune` and `--respond`, on unseen inputs.

A run is accurate, or warns, or fails with a remedy. One that does none of these is silently wrong,
and makes this script fail, as does a share below 98% of finished random cases on constant fields,
or below 90% for two fields. Name studies to run only those, and set SEED for other random
potentials.
"""

import itertools
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import frgrun
from tests.benchmarks import bulk, commands, potentials, switching, two_fields, yukawa
from tests.benchmarks.measure import publish, run
from tests.support import problem, worst

MASSES, COUPLINGS, SIZES = (-2, -0.7, 0.3, 2), (0.1, 1.5, 10), (1, 6, 128)
GRID = list(itertools.product(MASSES, COUPLINGS, SIZES))
THIRD = [
    (m2, lam, SIZES[(i + j) % 3]) for i, m2 in enumerate(MASSES) for j, lam in enumerate(COUPLINGS)
]
"""A Latin design, for the costly methods."""


IGNORED = ("The reference", "Against the exact", "The vertices are", "The error of")
"""How the warnings begin that do not excuse a run. The first two need a reference, and a run must
know by itself. The third is no doubt about the numbers. The last counts only if its estimate
falls short."""


def within_lpa(allowed, words, found):
    """Against finite differences; where those do not converge, against a finer GP."""
    if found.metrics["warnings"]:
        return within_finer(words, found, allowed)
    return agrees_with_lpa(allowed, found)


def agrees_with_lpa(allowed, found):
    """Within the relative bounds `allowed`; or within its bar, for a result that is nearly 0."""
    stated = found.metrics.get("solver_uncertainties") or found.metrics["uncertainties"]
    return all(
        (abs(found[f"observables/{name}"] - (truth := found[f"reference/lpa/{name}"]))
         <= np.fmax(bound * abs(truth), np.array(stated[name], float))
         + 3 * found[f"reference/lpa/{name}_error"]).all()
        for name, bound in zip(("magnetization", "susceptibility"), allowed)
    )  # fmt: skip


def within_finer(words, found, allowed=(1e-3, 2e-2)):
    """Against a finer grid with other stencils. No other solver has the BMW closure."""
    n = 2 * round(0.7 * len(found["observables/phi"]))
    finer = run(f"{words} kernel=matern kernel.neighbours=3 sampler.n={n} references=[]")
    m, chi = (
        worst(found[f"observables/{k}"], finer[f"observables/{k}"])
        for k in ("magnetization", "susceptibility")
    )
    return m < allowed[0] and chi < allowed[1]


def within_functional(words, found):
    return found.metrics["error"]["test"] < 1e-2 and within_its_word(words, found)


def within_its_word(words, found):
    """Against the exact result: within the run's tolerance, plus its estimate of the truncation."""
    tolerance, truncation = problem(words).tolerance, found.metrics.get("truncation", {})
    errors = {k: v for k, v in found.metrics["error"].items() if k in tolerance}
    return all(error <= tolerance[k] + truncation.get(k, 0) for k, error in errors.items())


def within_volumes(words, found):
    """Within the run's tolerance of finite volumes; where those fail, of a finer GP."""
    allowed = [problem(words).tolerance[name] for name in ("magnetization", "susceptibility")]
    if "lpa" in found.metrics["references"]:
        return agrees_with_lpa(allowed, found)
    n = 2 * round(0.8 * len(found["collocation/fields"]))
    finer = run(f"{words} kernel.neighbours=3 sampler.n={n} references=[]")
    return all(
        worst(found[f"observables/{name}"], finer[f"observables/{name}"])
        <= bound + finer.metrics["estimate"].get(name, 0.0)
        for name, bound in zip(("magnetization", "susceptibility"), allowed)
    )


def in_bulk(cases):
    for words in cases:
        yield f"{words} references=[lpa] flow.n_scales=2", within_volumes


def drawn(stream, count, words):
    rng = np.random.default_rng([int(os.environ.get("SEED", 0)), stream])
    return (words(rng) for _ in range(count))


def phi4(base, points, check):
    for m2, lam, n_sites in points:
        yield f"{base} equation.m2={m2} equation.lam={lam} equation.n_sites={n_sites}", check


def random(stream, count, decades, words, families=potentials.FAMILIES):
    """`words(rng, case)` poses each case."""
    rng = np.random.default_rng([int(os.environ.get("SEED", 0)), stream])
    for family in itertools.islice(itertools.cycle(families), count):
        yield words(rng, potentials.draw(rng, family, decades)), within_its_word


def on_one_site(rng, case):
    even = case.family not in ("asymmetric", "wells")
    n = rng.choice([1, 1, 2, 3, 4, 10]) if even else 1
    return f"equation=wetterich_zero_dim equation.n_components={n} {case.words}"


def on_rings(method, sizes, rng, case):
    judged = "references=[transfer_matrix] estimate_truncation=true"
    return f"{method} equation.n_sites={rng.choice(sizes)} {case.with_sources} {judged}"


def on_lattice_fields(rng, case):
    sites = f"equation.n_sites={rng.choice([5, 12, 24, 40])}"
    return f"{FIELDS} kernel=cluster {sites} {rng.choice([case.words, case.with_sources])}"


LPA, BMW, OFF = "kernel=matern", "equation=wetterich_lattice_bmw", "estimate_truncation=false"
FIELDS = "equation=wetterich_lattice_fields references=[exact] flow.n_scales=2"
STUDIES = {
    "vertices": random(0, 80, (-3, 3), on_one_site),
    "one-site": random(1, 60, (-3, 3), partial(on_rings, LPA, [1])),
    "small-rings": random(2, 60, (-3, 0.7), partial(on_rings, LPA, [2, 3])),
    "rings": random(3, 60, (-3, 0.3), partial(on_rings, LPA, range(12, 65))),
    "bmw-rings": random(4, 20, (-3, 0.2), partial(on_rings, BMW, range(4, 13))),
    "infinite": in_bulk(words for words, _ in random(5, 30, (-1, 1), bulk.scalar, bulk.FAMILIES)),
    "quark-meson": in_bulk(drawn(6, 20, bulk.quarks)),
    "gross-neveu": in_bulk(drawn(7, 10, bulk.gross_neveu)),
    "yukawa": drawn(11, 40, yukawa.case),
    "paper": phi4(f"references=[lpa] {OFF}", GRID, partial(within_lpa, (2e-2, 5e-2))),
    "matern": phi4(f"{LPA} references=[lpa] {OFF}", GRID, partial(within_lpa, (1e-4, 5e-3))),
    "bmw": phi4(f"{BMW} references=[] {OFF}", THIRD, within_finer),
    "fields": phi4(FIELDS, THIRD, within_functional),
    "cluster": random(8, 32, (-1, 0.3), on_lattice_fields, potentials.FAMILIES[:-1]),
    "two-fields": ((words, within_its_word) for words in drawn(12, 40, two_fields.random_case)),
    "two-fields-cutoff": drawn(13, 20, two_fields.sum_case),
    "switching": drawn(14, 90, switching.one_field),
    "switching-two-fields": drawn(15, 30, switching.two_fields),
    "tune": drawn(9, 60, commands.tune_case),
    "respond": drawn(10, 80, commands.respond_case),
}
TRIALS = {"tune": commands.tune, "respond": commands.respond}
"""The studies of a command, each with what judges one of its cases."""
RANDOM = list(STUDIES)[:9]
OUTCOMES = ("accurate", "warns", "fails", "silently wrong")


def outcome(case):
    """What became of the run, how long it took, and why."""
    (words, check), start = case, time.perf_counter()
    try:
        found = run(words)
    except frgrun.FrgrunError as error:
        return "fails", time.perf_counter() - start, str(error)
    seconds = time.perf_counter() - start
    if own := [text for text in found.metrics["warnings"] if not text.startswith(IGNORED)]:
        return "warns", seconds, own[0]
    if any("left out" in text for text in found.metrics["warnings"]) and check is within_its_word:
        return "silently wrong", seconds, "It has no reference, so it cannot count as right."
    if lacking := [text for text in found.metrics["warnings"] if "no error bar" in text]:
        return "warns", seconds, lacking[0]
    if check(words, found):
        return "accurate", seconds, ""
    if doubts := [text for text in found.metrics["warnings"] if "tolerance.truncation" in text]:
        return "warns", seconds, doubts[0]
    judged = {key: found.metrics.get(key) for key in ("error", "estimate", "truncation")}
    return "silently wrong", seconds, str(judged)


def trial(judge, case):
    start = time.perf_counter()
    result, reason = judge(case)
    return result, time.perf_counter() - start, reason


def study(name, pool):
    cases, counts, longest = list(STUDIES[name]), Counter(), 0.0
    judge = partial(trial, TRIALS[name]) if name in TRIALS else outcome
    for case, (result, seconds, reason) in zip(cases, pool.map(judge, cases)):
        words = " ".join(map(str, case)) if name in TRIALS else case[0]
        if result != "accurate":
            print(f"{words}\n    {result} in {seconds:.0f} s. {reason}", flush=True)
        counts[result] += 1
        longest = max(longest, seconds)
    return [name, len(cases), *(counts[key] for key in OUTCOMES), round(longest)]


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        rows = [study(name, pool) for name in sys.argv[1:] or STUDIES]
    publish("robustness", "Outcomes", ["study", "runs", *OUTCOMES, "longest s"], rows)
    runs, failed = (sum(row[k] for row in rows if row[0] in RANDOM) for k in (1, 4))
    lost_pairs = any(row[0].startswith("two-fields") and row[4] > 0.1 * row[1] for row in rows)
    sys.exit(any(row[-2] for row in rows) or failed > 0.02 * runs or lost_pairs)
