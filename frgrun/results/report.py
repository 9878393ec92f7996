"""The table and figures of a stored run or sweep, made without solving again."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from frgrun.errors import FileError
from frgrun.results import hdf5, tables
from frgrun.results.folder import LOG, METRICS, write_whole


def rebuild(directory: Path, out: Path | None = None) -> str:
    """Write the files to `out`, or beside the results, and return the text to print."""
    if not directory.exists():
        raise FileError(f"{directory} does not exist. Give the folder of a run or a sweep.")
    source = directory if directory.is_dir() else directory.parent
    (out := out or source).mkdir(parents=True, exist_ok=True)
    if hdf5.locate(directory).exists():
        return f"{_write_run(hdf5.read(directory), out)}\nFiles in {out}"
    if (directory / METRICS).exists():
        return f"failed: {_job_metrics(directory).get('message')}"
    jobs = read_sweep(directory)
    for path, metrics in jobs.items():
        if metrics["status"] == "ok":
            (target := out / path.relative_to(directory)).mkdir(parents=True, exist_ok=True)
            _write_run(hdf5.read(path), target)
    reasons = [f"{p.name} failed: {m['message']}" for p, m in jobs.items() if m["status"] != "ok"]
    return "\n".join([write_sweep(jobs, out), *reasons, f"Files in {out}"])


def read_sweep(directory: Path) -> dict[Path, dict[str, Any]]:
    """Each job's folder and metrics, in the order of the sweep."""
    marks = (hdf5.FILE_NAME, METRICS, LOG)
    folders = {path.parent for name in marks for path in directory.rglob(name)}
    if not folders:
        raise FileError(f"{directory} holds no run and no sweep.")

    def numerically(path: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(path))

    return {path: _job_metrics(path) for path in sorted(folders, key=numerically)}


def write_sweep(jobs: Mapping[Path, dict[str, Any]], out: Path, plots: bool = True) -> str:
    table = tables.sweep_table({path.name: metrics for path, metrics in jobs.items()})
    write_table(table, out / "table")
    if plots:
        from frgrun.results import figures

        figures.draw_sweep(list(jobs.values()), out)
    return table.text()


def write_table(table: tables.Table, stem: Path) -> None:
    for suffix, content in ((".md", table.markdown), (".csv", table.csv), (".tex", table.latex)):
        write_whole(stem.with_suffix(suffix), content().encode())


def _write_run(record: hdf5.Record, out: Path) -> str:
    from frgrun.results import figures

    if len(record.datasets["kappa"]):
        figures.draw_run(record, out)
    if not record.ok:
        return f"failed: {record.metrics.get('message')}"
    write_table(tables.run_table(record.metrics), out / "table")
    warnings = [f"warning: {warning}" for warning in record.metrics["warnings"]]
    return "\n".join([tables.summary(record.metrics), *warnings])


def _job_metrics(directory: Path) -> dict[str, Any]:
    """A job whose files are missing or damaged counts as failed."""
    try:
        if (directory / hdf5.FILE_NAME).exists():
            return hdf5.read(directory).metrics
        metrics: dict[str, Any] = json.loads((directory / METRICS).read_text())
        message = metrics.get("message", f"its {hdf5.FILE_NAME} is missing")
        return metrics | {"status": "failed", "message": message}
    except (FileError, OSError, ValueError) as error:
        cause = (
            error if isinstance(error, FileError) else "it left no result: killed, or still running"
        )
        return {"status": "failed", "message": str(cause), "overrides": []}
