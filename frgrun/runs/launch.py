"""Starting a run from what the user asked for, on the command line or in Python."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.types import RunMode

from frgrun.config.compose import compose, hydra_for, resolved
from frgrun.config.request import Request
from frgrun.config.run_file import unfolded
from frgrun.errors import AccuracyWarning, ConfigError, FlowError
from frgrun.runs.origin import Origin

if TYPE_CHECKING:
    from frgrun.results.hdf5 import Record
    from frgrun.runs.stored import Run


def prepared(request: Request) -> tuple[dict[str, Any], Path, Origin]:
    """One run's config, its folder, and where it came from."""
    with hydra_for(request) as hydra:
        whole = compose(hydra, request)
        if whole.hydra.mode == RunMode.MULTIRUN:
            raise ConfigError("hydra.mode is MULTIRUN, but this is one run. Sweep with frgrun -m.")
        if whole.hydra.sweeper.get("params") and whole.hydra.mode != RunMode.RUN:
            raise ConfigError(
                "hydra.sweeper.params would be ignored. Add --multirun to sweep over them, or "
                "hydra.mode=RUN for one run without them."
            )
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
    *overrides: str, directory: str | Path | None = None, config_dir: str | Path | None = None
) -> "Run":
    """Solve as `frgrun OVERRIDES` does, and return the stored run.

    A failed flow raises `FlowError`, once its files are written. Doubts about the accuracy come as
    `AccuracyWarning`.
    """
    from frgrun.runs.stored import Run

    config_dirs = [str(Path(config_dir).resolve())] if config_dir else []
    folder, record = launch(unfolded(Request(overrides, config_dirs)), directory)
    metrics = record.metrics
    if not record.ok:
        message = f"{metrics['message']} The scales so far are in {folder}."
        raise (KeyboardInterrupt if message.startswith("Interrupted") else FlowError)(message)
    for warning in metrics["warnings"]:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return Run(folder, trust=True)
