"""`make benchmark`: times and peak memory, side by side. Name parts to run only those."""

import sys
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from frgrun.references import lpa
from frgrun.references.support import Unconverged
from frgrun.resolution import Search
from tests.benchmarks.measure import fresh_run, process, publish, sweep
from tests.support import RING, problem, worst

TRANSCRIPTION = """
import os, signal, time, numpy as np
from tests.benchmarks.transcription import transcribe

def end(outcome):
    print(time.perf_counter() - start, outcome, flush=True)
    os._exit(0)

signal.signal(signal.SIGALRM, lambda *_: end("unfinished"))
signal.setitimer(signal.ITIMER_REAL, {limit})
start = time.perf_counter()
transcribe(-1.5, 1.0, 32, 800, np.linspace(100, 1e-10, 1001), 1e-11, 1e-8)
end("finished")
"""

TIMES = ["solve s", "compile s", "start-up s", "whole s", "peak MB"]


def times(record):
    seconds = record.metrics["seconds"]
    return [
        *(seconds[k] for k in ("solve", "compile", "startup", "wall")),
        record.metrics["megabytes"],
    ]


def defaults():
    names = (
        "wetterich_lattice",
        "polchinski_gaussian",
        "wetterich_gaussian",
        "wetterich_continuum",
    )
    rows = ([name, *times(fresh_run(f"equation={name}"))] for name in names)
    publish(
        "speed_defaults",
        "The paper's four flows, with checks and references",
        ["equation", *TIMES],
        rows,
    )


def transcription():
    """The transcription gets 30 times frgrun's time. If it needs more, the ratio is a bound."""
    ours = times(fresh_run("references=[]"))
    script = TRANSCRIPTION.format(limit=30 * ours[0])
    out, wall, megabytes = process([sys.executable, "-c", script])
    seconds, outcome = float(out.split()[0]), out.split()[1]
    plain = [seconds, 0.0, wall - seconds, wall, megabytes]
    ratios = [b / a if a else None for a, b in zip(ours, plain)]
    rows = [["frgrun", *ours], [f"plain transcription, {outcome}", *plain], ["ratio", *ratios]]
    publish("speed_transcription", "a. The paper's lattice scheme (target: 20)", ["", *TIMES], rows)


def work_precision():
    """Each method gets its fastest setting. Both run in this process and compile nothing."""
    posed = problem("kernel=matern equation.m2=-1 flow.n_scales=2")
    tolerances = (1e-6, 1e-7, 1e-8, 1e-9)

    def gp(n, tolerance):
        solver = replace(posed.solver, rtol=tolerance / 10, atol=tolerance)
        return (
            Search(replace(posed, sampler=replace(posed.sampler, n=n), solver=solver))
            .solve()
            .observables
        )

    def differences(n, tolerance):
        return lpa.on_grid(posed.equation, posed.flow.scales, n, tolerance)

    def trial(method, n, tolerance):
        best = np.inf
        for _ in range(2):
            start = time.perf_counter()
            try:
                found = method(n, tolerance)
            except Unconverged:
                return np.inf, np.inf, n
            best = min(best, time.perf_counter() - start)
        return best, worst(found["susceptibility"], RING[1]["lpa"]["susceptibility"]), n

    sizes = {gp: (60, 80, 100, 120, 150), differences: (300, 400, 600, 800, 1000, 1400, 2000)}
    with threadpool_limits(1):
        trials = [[trial(m, n, t) for n in sizes[m] for t in tolerances] for m in sizes]
    rows = []
    for target in (1e-2, 1e-3, 3e-4):
        (ours, _, n), (theirs, _, m) = (min(t for t in tried if t[1] <= target) for tried in trials)
        rows.append([target, n // 2, round(1e3 * ours), m, round(1e3 * theirs), ours / theirs])
    header = ["error in chi", "GP nodes", "GP ms", "FD nodes", "FD ms", "GP / FD"]
    title = "b. Work against precision at m2 = -1, the GP's pilot grid included (target: 1 at 1e-3)"
    publish("speed_work_precision", title, header, rows)


def growth():
    rows = []
    for words, key, usual in (
        ("equation=polchinski_gaussian", "sampler.n", 1000),
        ("equation=wetterich_gaussian", "sampler.n", 1000),
        ("equation=wetterich_gaussian", "features.p_max", 20),
        ("kernel=spectral_cos equation.m2=-0.5", "equation.n_sites", 32),
        ("kernel=matern equation.m2=-0.5", "equation.n_sites", 32),
    ):
        small, large = (times(fresh_run(f"{words} {key}={n}")) for n in (usual, 10 * usual))
        work = (large[0] - large[1]) / (small[0] - small[1])
        rows.append([words, f"{key}={10 * usual}", *large, work, large[-1] / small[-1]])
    header = ["run", "size", *TIMES, "work ratio", "memory ratio"]
    title = "c. Ten times the usual size (work: the solve without start-up and compilation)"
    publish("speed_growth", title, header, rows)


def small_jobs():
    rows = []
    for key, first in (("sampler.n", 100), ("equation.m2", 1)):
        jobs = sweep(f"equation=polchinski_gaussian {key}=range({first},{first + 20})")
        names = ("startup", "compile", "solve", "total")
        seconds = np.array([[job["seconds"][name] for name in names] for job in jobs])
        rows.append([key, "first", *seconds[0].tolist()])
        rows.append([key, "median of the rest", *np.median(seconds[1:], axis=0).tolist()])
    header = ["swept", "job", "start-up s", "compile s", "solve s", "total s"]
    publish("speed_sweep", "Twenty small jobs in one sweep", header, rows)


PARTS = {
    part.__name__: part for part in (defaults, work_precision, growth, small_jobs, transcription)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
