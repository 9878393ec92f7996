"""One job of a sweep, as plain data that can be sent to the process that runs it."""

import os
import pickle
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from frgrun.errors import FileError, FrgrunError
from frgrun.runs import signals
from frgrun.runs.origin import Origin

Metrics = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """Call it to run the job. `config` is the resolved config, or the message of the error that
    resolving it gave. `environment` holds the variables of `hydra.job.env_set`."""

    directory: Path
    config: dict[str, Any] | str
    overrides: list[str]
    config_dirs: list[str]
    environment: dict[str, str] = field(default_factory=dict)
    callbacks: bytes | None = None
    """For a job in a queue: its `JobCallbacks`, pickled. They can be unpickled only once the user's
    modules can be imported."""

    def __call__(self, progress: bool = False) -> Metrics:
        """Run the job in this process, whose signals it takes over. A failure is returned in the
        metrics, and not raised."""
        signals.defer()
        os.environ.update(self.environment)
        from frgrun.config.compose import make_importable

        make_importable(self.config_dirs)
        if self.callbacks is None:
            return self._solve(progress)
        callbacks = pickle.loads(self.callbacks)
        callbacks.start(self)
        metrics = self._solve(progress)
        callbacks.end(self.directory, metrics)
        return metrics

    def _solve(self, progress: bool) -> Metrics:
        from frgrun.runs import job  # A signal during these slow imports must find its handler.

        if signals.received():
            return self.not_started()
        if isinstance(self.config, str):
            return self.failed(self.config)
        try:
            origin = Origin(self.overrides, self.config_dirs)
            return job.execute(self.config, self.directory, origin, progress=progress).metrics
        except (Exception, SystemExit) as error:
            return self.failed(str(error) if isinstance(error, FrgrunError) else repr(error))

    def not_started(self) -> Metrics:
        return self.failed("Not started: the sweep was interrupted. Run it again.")

    def failed(self, message: str) -> Metrics:
        """The metrics of a failure that left no run. They are also written to the job's folder."""
        from frgrun.results.folder import Folder

        with suppress(FileError):
            Folder(self.directory).write_failure(message, self.overrides)
        return {"status": "failed", "message": message, "overrides": self.overrides}

    def lost(self, since: float, message: str) -> Metrics:
        """The metrics of a job whose process gave no answer: those of its run, if it wrote one
        after the time `since`, or else a failure with this `message`."""
        from frgrun.results import hdf5

        with suppress(OSError, FileError):
            if hdf5.locate(self.directory).stat().st_mtime >= since:
                return hdf5.read(self.directory).metrics
        return self.failed(message)
