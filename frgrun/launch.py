"""Starting a run from what the user asked for, on the command line or in Python."""

import warnings
from pathlib import Path
from typing import Any

from hydra.types import RunMode

from frgrun import job
from frgrun.config.compose import Request, compose, hydra_for, resolved
from frgrun.errors import AccuracyWarning, ConfigError, FlowError
from frgrun.stored import Run


def launch(
    request: Request, directory: str | Path | None = None, started: float | None = None
) -> tuple[Path, dict[str, Any]]:
    """One run: its folder and its metrics."""
    with hydra_for(request) as hydra:
        whole = compose(hydra, request)
        if whole.hydra.mode == RunMode.MULTIRUN:
            raise ConfigError("hydra.mode is MULTIRUN, but this is one run. Sweep with frgrun -m.")
        if whole.hydra.sweeper.get("params") and whole.hydra.mode != RunMode.RUN:
            raise ConfigError(
                "hydra.sweeper.params would be ignored. Add --multirun to sweep over them, or "
                "hydra.mode=RUN for one run without them."
            )
        config, folder = resolved(whole), Path(directory or str(whole.hydra.run.dir))
        origin = job.Origin(list(whole.hydra.overrides.task), list(request.config_dirs))
    return folder, job.execute(config, folder, origin, progress=True, started=started)


def run(
    *overrides: str, directory: str | Path | None = None, config_dir: str | Path | None = None
) -> Run:
    """Solve as `frgrun OVERRIDES` does, and return the stored run.

    A failed flow raises `FlowError`, once its files are written. Doubts about the accuracy come as
    `AccuracyWarning`.
    """
    config_dirs = [str(Path(config_dir).resolve())] if config_dir else []
    folder, metrics = launch(Request(overrides, config_dirs), directory)
    if metrics["status"] != "ok":
        message = f"{metrics['message']} The scales so far are in {folder}."
        raise (KeyboardInterrupt if message.startswith("Interrupted") else FlowError)(message)
    for warning in metrics["warnings"]:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return Run(folder, trust=True)
