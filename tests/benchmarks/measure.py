"""Running frgrun for a study, and writing the study's table."""

import subprocess
import sys
import tempfile
import time
from itertools import chain, product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from frgrun.checks.references.support import Unconverged
from frgrun.results import hdf5, report
from frgrun.results.tables import Table
from tests.support import FRGRUN, ROOT, quiet_run, worst

RACE = ["error", "GP fields", "GP ms", "their cells", "their ms", "GP / theirs"]
_QUICK = 0.5
"""Seconds. A shorter trial is timed twice."""
OUTPUTS = ROOT / "outputs" / "studies"


STARTER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
"""A process inherits its parent's peak memory, so a small one must start it."""


def process(command, cwd=ROOT):
    """Standard output, seconds and peak megabytes of a fresh process."""
    started = subprocess.check_output([sys.executable, "-c", STARTER, *command], cwd=cwd, text=True)
    out, _, measured = started.rstrip().rpartition("\n")
    seconds, kilobytes = map(float, measured.split())
    return out, seconds, round(kilobytes / 1024)


def run(words):
    """`frgrun WORDS` in this process, with no figure and no warning shown."""
    return quiet_run(words)


def fresh_run(words):
    """The record of `frgrun WORDS` in a fresh process, with its wall time and memory."""
    with tempfile.TemporaryDirectory() as folder:
        _, wall, megabytes = process(
            [*FRGRUN, *words.split(), "plots=false", f"hydra.run.dir={folder}"]
        )
        record = hdf5.read(folder)
    record.metrics["seconds"]["wall"], record.metrics["megabytes"] = wall, megabytes
    return record


def sweep(words):
    """The metrics of each job of `frgrun -m WORDS`."""
    with tempfile.TemporaryDirectory() as folder:
        process([*FRGRUN, "-m", *words.split(), "plots=false", f"hydra.sweep.dir={folder}"])
        return list(report.read_sweep(Path(folder)).values())


def race(sizes, tolerances, truth, targets):
    """For each target error, the fastest setting of two methods that reaches it, as rows of `RACE`.

    `sizes` maps each `method(size, tolerance)` to its sizes. A setting counts if finer grids at
    the tightest tolerance reach the target too. The winners are then timed in turn.
    """

    def trial(method, size, tolerance):
        start = time.perf_counter()
        try:
            found = method(size, tolerance)
        except Unconverged:
            return np.inf, np.inf
        return time.perf_counter() - start, max(worst(found[k], truth[k]) for k in truth)

    def assured(setting):
        """Errors of the grid and the integrator can cancel, which no user could count on."""
        method, size, tolerance = setting
        finer = product((n for n in sizes[method] if n >= size), (tolerance, min(tolerances)))
        return max(tried[method, n, t][1] for n, t in finer if n == size or t == min(tolerances))

    rows = []
    with threadpool_limits(1):
        settings = [[(m, n, t) for n in sizes[m] for t in tolerances] for m in sizes]
        tried = {}
        for method, size, tolerance in chain(*settings):
            seconds, error = trial(method, size, tolerance)
            if error <= max(targets) and seconds < _QUICK:
                seconds = min(seconds, trial(method, size, tolerance)[0])
            tried[method, size, tolerance] = seconds, error
        for target in targets:
            best = [min((s for s in ss if assured(s) <= target), key=tried.get) for ss in settings]
            ours, theirs = np.median([[trial(*s)[0] for s in best] for _ in range(9)], axis=0)
            times = [best[0][1], round(1e3 * ours), best[1][1], round(1e3 * theirs)]
            rows.append([target, *times, float(ours / theirs)])
    return rows


def publish(name, title, header, rows):
    OUTPUTS.mkdir(parents=True, exist_ok=True)
    report.write_table(table := Table(header, list(rows)), OUTPUTS / name)
    print(f"\n{title}\n\n{table.markdown()}", flush=True)
