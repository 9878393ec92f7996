"""Writing a run or a sweep that was solved in memory, as the command line would have."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from frgrun.errors import FileError
from frgrun.results import hdf5, report, writer
from frgrun.results.folder import TRIALS, Folder, write_whole
from frgrun.results.record import Record
from frgrun.results.tables import Metrics, Table, as_columns

_FILES_OF_A_RUN = (*report.MARKS_OF_A_JOB, "observables*.csv", "figure.p[nd][gf]", "table.*")


def save_run(record: Record, directory: Path, overwrite: bool) -> Path:
    if (directory / report.JOBS).exists():
        raise FileError(f"{directory} holds a sweep. Save the run in another folder.")
    if (directory / hdf5.FILE_NAME).exists() and not overwrite:
        raise _taken(directory)
    _make(directory)
    with Folder.claim(directory, overwrite) as folder:
        writer.write(record, folder, plots=record.config.get("plots", True))
        if trials := record.metrics.get("trials"):
            write_whole(directory / TRIALS, Table.of_columns(as_columns(trials)).csv().encode())
    return directory


def save_sweep(
    records: Sequence[Record | None],
    metrics: Sequence[Metrics],
    directory: Path,
    overwrite: bool,
    plots: bool,
) -> Path:
    """A numbered folder for each job, with these `metrics`; one that left no record has only those.
    The jobs get no figures, which would take longer than solving them. `frgrun report` draws those.
    """
    if (directory / hdf5.FILE_NAME).exists():
        raise FileError(f"{directory} holds a single run. Save the sweep in another folder.")
    jobs = {directory / str(number): dict(each) for number, each in enumerate(metrics)}
    earlier = {path.parent for name in report.MARKS_OF_A_JOB for path in directory.rglob(name)}
    if (earlier or (directory / report.JOBS).exists()) and not overwrite:
        raise _taken(directory)
    if others := earlier - _listed(directory):
        raise FileError(
            f"{min(others)} holds a result that is no job of a sweep in {directory}. Choose "
            "another folder."
        )
    _make(directory)
    for path in earlier:  # `frgrun report` would mix them with the new ones.
        _clear(path)
    report.write_jobs({path: each["overrides"] for path, each in jobs.items()}, directory)
    for (path, each), record in zip(jobs.items(), records):
        with Folder.claim(path, overwrite=False) as folder:
            if record is None:
                folder.write_metrics({"seconds": {"solve": 0.0, "total": 0.0}} | each)
            else:
                writer.write(replace(record, metrics=each), folder, plots=False)
    report.write_sweep(jobs, directory, directory, plots)
    return directory


def _listed(directory: Path) -> set[Path]:
    """The folders of the jobs of an earlier sweep. They lie directly in its folder."""
    try:
        names = json.loads((directory / report.JOBS).read_text())
    except (OSError, ValueError):
        return set()
    return {path for path in directory.iterdir() if path.name in names and not path.is_symlink()}


def _clear(job: Path) -> None:
    """Delete the files of a run, and its folder unless the user has put others there."""
    for pattern in _FILES_OF_A_RUN:
        for path in job.glob(pattern):
            path.unlink()
    if not any(job.iterdir()):
        job.rmdir()


def _make(directory: Path) -> None:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot write to {directory}: {error.strerror}.") from None


def _taken(directory: Path) -> FileError:
    return FileError(
        f"{directory} already holds a result. Choose another folder, or pass overwrite=True."
    )
