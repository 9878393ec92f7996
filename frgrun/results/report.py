"""The table and figures of a stored run or sweep, made without solving again."""

import json
import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from frgrun.errors import FileError
from frgrun.results import hdf5, sweep, tables, writer
from frgrun.results.folder import LOG, METRICS, OBSERVABLES, write_whole
from frgrun.results.metrics import Datasets, group
from frgrun.results.summary import summary
from frgrun.results.terminal import fill, fitted

JOBS = "jobs.json"
"""The file that lists a sweep's folders and overrides. It is written before any job starts, so that
a job which leaves no files is still reported."""
MARKS_OF_A_JOB = (hdf5.FILE_NAME, METRICS, LOG)
"""A folder with one of these files counts as a job."""


def rebuild(
    directory: Path, out: Path | None, described: Callable[[hdf5.Record], hdf5.Record]
) -> str:
    """Write the tables and figures of the run or sweep in `directory`; return the text to print.

    They go to `out`, or else beside the results. `described` adds to a record the metrics that
    files of earlier releases lack.
    """
    if not directory.exists():
        raise FileError(f"{directory} does not exist. Give the folder of a run or a sweep.")
    source = directory if directory.is_dir() else directory.parent
    (out := out or source).mkdir(parents=True, exist_ok=True)
    if hdf5.locate(directory).exists():
        return f"{_write_run(described(hdf5.read(directory)), out)}\nFiles in {out}"
    if (directory / METRICS).exists():
        return fitted(f"failed: {_job_metrics(directory).get('message')}", sys.stdout)
    jobs, reasons = read_sweep(directory), []
    for path, metrics in jobs.items():
        if metrics["status"] == "ok":
            (target := out / path.relative_to(directory)).mkdir(parents=True, exist_ok=True)
            _write_run(record := described(hdf5.read(path)), target)
            jobs[path] = record.metrics
        else:
            reason = f"{job_name(path, directory)} failed: {metrics['message']}"
            reasons.append(fitted(reason, sys.stdout))
    return "\n".join([write_sweep(jobs, directory, out), *reasons, f"Files in {out}"])


def read_sweep(directory: Path, checked: str = "") -> dict[Path, dict[str, Any]]:
    """Each job's folder and metrics, in the order of the sweep. Of its datasets, those whose paths
    start with `checked` must be readable."""
    folders = {path.parent for name in MARKS_OF_A_JOB for path in directory.rglob(name)}
    listed = _read_jobs(directory)
    if not (folders or listed):
        raise FileError(f"{directory} holds no run and no sweep.")

    def numerically(path: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(path))

    paths = [*listed, *sorted(folders - set(listed), key=numerically)]
    return {
        path: {"overrides": listed.get(path, [])} | _job_metrics(path, checked) for path in paths
    }


def read_finished(directory: Path) -> dict[Path, dict[str, Any]]:
    """As `read_sweep`, but raises if any job failed."""
    jobs = read_sweep(directory, "kappa")
    for folder, metrics in jobs.items():
        if metrics["status"] != "ok":
            raise FileError(f"{folder} failed: {metrics['message']}")
    return jobs


def job_name(path: Path, directory: Path) -> str:
    """A job's name in tables and messages: its `path` inside the sweep's `directory`."""
    return os.path.relpath(path, directory)


def write_jobs(overrides: Mapping[Path, list[str]], directory: Path) -> None:
    by_name = {job_name(path, directory): words for path, words in overrides.items()}
    write_whole(directory / JOBS, hdf5.strict_json(by_name).encode())


def _read_jobs(directory: Path) -> dict[Path, list[str]]:
    """Each job's folder and overrides, from `JOBS`. Empty if that file is missing or damaged."""
    try:
        listed = json.loads((directory / JOBS).read_text()).items()
        return {directory / name: words for name, words in listed if ".." not in Path(name).parts}
    except (OSError, ValueError, AttributeError):
        return {}


def write_sweep(
    jobs: Mapping[Path, dict[str, Any]], directory: Path, out: Path, plots: bool = True
) -> str:
    """Write a sweep's tables and figure to `out`, and return the brief table to print."""
    named = {job_name(path, directory): metrics for path, metrics in jobs.items()}
    write_table(sweep.table(named), out / "table")
    write_whole(out / OBSERVABLES, sweep.long_table(named).csv().encode())
    if plots:
        from frgrun.results import figures

        def arrays_of(number: int) -> Datasets:
            return group(hdf5.read([*jobs][number], "observables/").datasets, "observables")

        figures.draw_sweep(list(jobs.values()), out, arrays_of)
    legend = fill(sweep.legend(list(jobs.values())), indent=0)
    return f"{sweep.table(named, brief=True).text()}\n{legend}".rstrip()


def write_table(table: tables.Table, stem: Path) -> str:
    """Write STEM.md, STEM.csv and STEM.tex, and return the line that tells the user so."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    for suffix, content in ((".md", table.markdown), (".csv", table.csv), (".tex", table.latex)):
        write_whole(stem.with_name(stem.name + suffix), content().encode())
    return f"Written to {stem}.md, .csv and .tex"


def _write_run(record: hdf5.Record, out: Path) -> str:
    """Write one run's figure and tables to `out`, and return the text to print."""
    from frgrun.results import figures

    if len(record.datasets["kappa"]):
        figures.draw_run(record, out)
    failure = [] if record.ok else [fitted(f"failed: {record.metrics.get('message')}", sys.stdout)]
    if not record.has_results:
        return failure[0]
    write_table(tables.run_table(record.metrics), out / "table")
    writer.write_csv(record, out)
    warnings = [fitted(f"warning: {text}", sys.stdout) for text in record.metrics["warnings"]]
    return "\n".join([summary(record), *warnings, *failure])


def _job_metrics(directory: Path, checked: str = "") -> dict[str, Any]:
    """A job whose files are missing or damaged counts as failed."""
    try:
        if (directory / hdf5.FILE_NAME).exists():
            return hdf5.read(directory, checked).metrics
        metrics: dict[str, Any] = json.loads((directory / METRICS).read_text())
        message = metrics.get("message", f"its {hdf5.FILE_NAME} is missing")
        return metrics | {"status": "failed", "message": message}
    except (FileError, OSError, ValueError) as error:
        absent = "it has no result: it waits or runs, or was killed or cancelled"
        cause = error if isinstance(error, FileError) else absent
        return {"status": "failed", "message": str(cause)}
