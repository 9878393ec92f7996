"""`frgrun tune`: a search, and then an ordinary run at what it found, both into one folder."""

from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from frgrun.config.compose import compose, hydra_for, resolved
from frgrun.config.request import Request, key_of
from frgrun.config.run_file import as_override
from frgrun.errors import FlowError
from frgrun.numerics.threads import one_thread
from frgrun.results.folder import TRIALS, Folder
from frgrun.results.hdf5 import Record
from frgrun.results.tables import Table, as_columns
from frgrun.results.terminal import tell
from frgrun.runs import job, launch
from frgrun.runs.tuning import search
from frgrun.runs.tuning.goal import Goal
from frgrun.runs.tuning.trials import Trial


def tune(request: Request, goal: Goal, started: float) -> tuple[Path, Record]:
    """A search that fails raises `FlowError`, and leaves its trials and the cause in its folder."""
    centre = _at(request, goal.at([0.5] * len(goal.ranges)))
    config, directory, _ = launch.prepared(centre)
    with hydra_for(centre) as hydra, one_thread():
        search.check(goal, config_at := partial(_with, compose(hydra, centre)))
        with Folder.claim(directory, config["overwrite"]) as folder:
            try:
                values, remarks = search.run(
                    search.trials_for(goal, config_at, partial(_note, folder))
                )
            except (FlowError, KeyboardInterrupt) as error:
                stopped = "Interrupted." if isinstance(error, KeyboardInterrupt) else error
                message = f"{stopped} The trials so far are in {directory / TRIALS}."
                folder.write_failure(message, list(request.overrides))
                raise FlowError(message) from None
    config, _, origin = launch.prepared(_at(request, values))
    return directory, job.execute(config, directory, origin, started=started, remarks=remarks)


def _note(folder: Folder, trial: Trial, rows: list[dict[str, Any]]) -> None:
    folder.write_trials(Table.of_columns(as_columns(rows)).csv())
    tell(f"trial {len(rows)}: {trial.text()}")


def _with(config: DictConfig, values: dict[str, float]) -> dict[str, Any]:
    """Composing each trial's config anew would take as long as solving it."""
    for key, value in values.items():
        OmegaConf.update(config, key, value)
    return resolved(config)


def _at(request: Request, values: dict[str, Any]) -> Request:
    words = [word for word in request.overrides if key_of(word) not in values]
    words += [f"{key}={as_override(value)}" for key, value in values.items()]
    return Request(words, request.config_dirs, request.config_name)
