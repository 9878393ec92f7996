"""A run's folder: claimed before the work, and written so that a file is whole or absent."""

import errno
import fcntl
import io
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from frgrun.errors import FileError
from frgrun.results import hdf5

METRICS, LOG = "metrics.json", "frgrun.log"
OBSERVABLES, TRIALS = "observables.csv", "trials.csv"
FURTHER_OBSERVABLES = "observables_by_{}.csv"
"""For the results on the axes that it names."""
_DERIVED = (METRICS, OBSERVABLES, "figure.png", "figure.pdf", "table.md", "table.csv", "table.tex")
"""The files that are made from `run.h5`, and go when that file is replaced."""


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """An atomic write: beside `path`, then renamed. No kill or full disk leaves half a file."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with open(partial, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise FileError(
            f"Cannot write {path}: {error.strerror}. Free some space, or choose another folder."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def refuse_to_overwrite(directory: Path) -> FileError:
    return FileError(
        f"{directory} already holds a result. Choose another folder, or add overwrite=true."
    )


def requeued() -> bool:
    """Whether Slurm has started this job before, so that a result in its folder may be its own."""
    return os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


def earlier_attempt(directory: Path, config: dict[str, Any]) -> hdf5.Record | None:
    """The run with this `config` that the job stored before Slurm requeued it, if any."""
    with suppress(FileError):
        if requeued() and (record := hdf5.read(directory)).config == config:
            return record
    return None


class Folder:
    """Writes a run's files. Use `claim` to get one that no other run can write to."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory

    @classmethod
    @contextmanager
    def claim(cls, directory: Path, overwrite: bool) -> Iterator["Folder"]:
        """Hold the folder against other runs, and send frgrun's log there meanwhile."""
        try:
            directory.mkdir(parents=True, exist_ok=True)
            handler = logging.FileHandler(directory / LOG, encoding="utf-8")
        except OSError as error:
            raise FileError(
                f"Cannot write to {directory}: {error.strerror}. Choose another hydra.run.dir."
            ) from None
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        handler.handleError = lambda record: None  # type: ignore[method-assign]
        logger = logging.getLogger("frgrun")
        level, propagates = logger.level, logger.propagate
        try:
            _lock(handler.stream, directory)
            if (directory / hdf5.FILE_NAME).exists() and not overwrite:
                raise refuse_to_overwrite(directory)
            write_whole(probe := directory / ".writable", bytes(1))
            probe.unlink()
            logger.setLevel(logging.INFO)
            logger.propagate = False
            logger.addHandler(handler)
            yield cls(directory)
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
            logger.propagate = propagates
            with suppress(OSError):
                handler.close()

    def write_run(self, record: hdf5.Record) -> None:
        """Write `run.h5`, in place of any earlier run's files.

        If that fails, an earlier result stays as it was. Without one, `metrics.json` gives the
        cause.
        """
        hdf5.write(record, image := io.BytesIO())
        staged = self.directory / f".{hdf5.FILE_NAME}.new"
        try:
            write_whole(staged, image.getbuffer())
        except FileError as error:
            message = str(error).replace(staged.name, hdf5.FILE_NAME)
            with suppress(FileError):
                self.write_failure(message, record.metrics["overrides"])
            raise FileError(message) from None
        self._remove(*_DERIVED, *[TRIALS] * ("tuned" not in record.metrics))
        os.replace(staged, self.directory / hdf5.FILE_NAME)

    def write_trials(self, table: str) -> None:
        """Write the CSV `table` of a search's trials so far, in place of any earlier run."""
        self._remove(*_DERIVED, hdf5.FILE_NAME)
        write_whole(self.directory / TRIALS, table.encode())

    def _remove(self, *names: str) -> None:
        """Delete an earlier run's files, so that the folder never mixes two runs."""
        further = self.directory.glob(FURTHER_OBSERVABLES.format("*"))
        for path in (*(self.directory / name for name in names), *further):
            path.unlink(missing_ok=True)

    def write_metrics(self, metrics: dict[str, Any]) -> None:
        write_whole(self.directory / METRICS, hdf5.strict_json(metrics).encode())

    def write_failure(self, message: str, overrides: list[str]) -> None:
        """Record a failure in `metrics.json`, unless the folder holds a `run.h5`."""
        if not (self.directory / hdf5.FILE_NAME).exists():
            seconds = {"solve": 0.0, "total": 0.0}
            self.write_metrics(
                {"status": "failed", "message": message, "seconds": seconds, "overrides": overrides}
            )


def _lock(stream: Any, directory: Path) -> None:
    """Lock the folder through its open log. The lock ends with the process, however that ends."""
    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # Some cluster file systems have no locks.
            raise FileError(f"Another run is writing to {directory}. Choose another.") from None
