"""Starting a run from what the user asked for, on the command line or in Python."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frgrun.config.compose import hydra_for, one_run, resolved
from frgrun.config.request import Request
from frgrun.config.run_file import unfolded
from frgrun.errors import ConfigError, FlowError
from frgrun.runs import notices
from frgrun.runs.origin import Origin

if TYPE_CHECKING:
    from frgrun.results.hdf5 import Record
    from frgrun.runs.run import Run


def prepared(request: Request) -> tuple[dict[str, Any], Path, Origin]:
    """One run's config, its folder, and where it came from."""
    with hydra_for(request) as hydra:
        whole = one_run(hydra, request)
        origin = Origin(list(whole.hydra.overrides.task), list(request.config_dirs))
        return resolved(whole), Path(str(whole.hydra.run.dir)), origin


def launch(
    request: Request, directory: str | Path | None = None, started: float | None = None
) -> tuple[Path, "Record"]:
    """Solve one run, and return its folder and its record. `started` is the `time.time()` at which
    the command began."""
    config, folder, origin = prepared(request)
    folder = Path(directory or folder)
    from frgrun.runs import job  # A bad key is refused before the numerical libraries load.

    return folder, job.execute(config, folder, origin, progress=True, started=started)


def run(
    *overrides: str | Path,
    directory: str | Path | None = None,
    config_dir: str | Path | None = None,
) -> "Run":
    """Solve as `frgrun OVERRIDES` does, and return the stored run.

    A failed flow raises `FlowError`, once its files are written. Doubts about the accuracy come as
    `AccuracyWarning`, and a key that has no effect gets a `NoEffectWarning`.
    """
    for word in (word for word in overrides if not isinstance(word, str | os.PathLike)):
        raise ConfigError(
            'frgrun.run takes the words of a command line, such as "equation.m2=0.5", and got an '
            f"object of the type {type(word).__name__}. Give a model to frgrun.solve(model)."
        )
    from frgrun.runs.run import Run

    config_dirs = [str(Path(config_dir).resolve())] if config_dir else []
    folder, record = launch(unfolded(Request(list(map(str, overrides)), config_dirs)), directory)
    metrics = record.metrics
    if not record.ok:
        message = f"{metrics['message']} The scales so far are in {folder}."
        raise (KeyboardInterrupt if message.startswith("Interrupted") else FlowError)(message)
    for warning in metrics["warnings"]:
        notices.warn(warning, notices.category_of(warning), stacklevel=2)
    return Run(folder, trust=True)
