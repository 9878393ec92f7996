"""Running frgrun for a study, and writing the study's table."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from frgrun.results import hdf5, report
from frgrun.results.tables import Table
from tests.support import FRGRUN, ROOT

OUTPUTS = ROOT / "outputs" / "studies"


def process(command):
    """Standard output, seconds and peak megabytes of a fresh process."""
    start = time.perf_counter()
    child = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
    out = child.stdout.read()
    usage = os.wait4(child.pid, 0)[2]
    return out, time.perf_counter() - start, round(usage.ru_maxrss / 1024)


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


def publish(name, title, header, rows):
    OUTPUTS.mkdir(parents=True, exist_ok=True)
    report.write_table(table := Table(header, list(rows)), OUTPUTS / name)
    print(f"\n{title}\n\n{table.markdown()}", flush=True)
