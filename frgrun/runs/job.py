"""One run, from a config to its folder: the steps, and then the writer."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from frgrun.config.build import users_pieces
from frgrun.config.instances import storable
from frgrun.errors import FrgrunError
from frgrun.results import writer
from frgrun.results.folder import LOG, Folder, earlier_attempt
from frgrun.results.record import Record
from frgrun.runs import signals
from frgrun.runs.origin import Origin
from frgrun.runs.stages import Stages, is_unforeseen
from frgrun.runs.steps import Steps

log = logging.getLogger("frgrun")


def execute(
    config: dict[str, Any],
    directory: Path,
    origin: Origin,
    *,
    trust: bool = True,
    progress: bool = False,
    started: float | None = None,
    remarks: Callable[[Record], dict[str, Any]] | None = None,
) -> Record:
    """Run `config` into `directory`, and return what was stored, whether it succeeded or failed.

    A bad config or folder raises before any work. The total time counts from `started`, a
    `time.time()`. `remarks` gives further entries of `metrics.json`.
    """
    started = started or time.time()
    try:
        steps = Steps(config, origin, trust=trust, progress=progress, started=started)
    except Exception as error:
        if isinstance(error, FrgrunError) or not users_pieces(config):
            raise
        return _fail_in_set_up(error, config, directory, origin, started)
    if (earlier := earlier_attempt(directory, storable(steps.config))) and earlier.ok:
        Folder(directory).write_metrics(earlier.metrics)
        return earlier
    with Folder.claim(directory, steps.settings.overwrite or bool(earlier)) as folder:
        log.info("Solving %s", type(steps.problem.equation).__name__)
        record = steps.run()
        record.metrics |= remarks(record) if remarks else {}
        _store(record, steps.cause, folder, steps.settings.plots, started)
    return record


def _fail_in_set_up(
    error: Exception, config: dict[str, Any], directory: Path, origin: Origin, started: float
) -> Record:
    """Setting a problem up can evaluate a user's formula, as to choose the first scale. If that
    raises, the run ends as it would have in the flow: failed, with the traceback in its log."""
    with Folder.claim(directory, config.get("overwrite", False)) as folder:
        stage = Stages()
        with stage("set-up"):
            raise error
        metrics = {
            "status": "failed",
            "message": stage.failure,
            "references": {},
            "lpa_error": {},
            "estimate": {},
            "warnings": [],
            "seconds": {"solve": 0.0, "total": time.time() - started},
            **origin._asdict(),
        }
        record = Record({"kappa": np.empty(0)}, storable(config), metrics)
        _store(record, error, folder, plots=False, started=started)
    return record


def _store(
    record: Record, cause: BaseException | None, folder: Folder, plots: bool, started: float
) -> None:
    """Write the files, and tell the log how the run went."""
    metrics = record.metrics
    if is_unforeseen(cause):
        log.error("The run raised", exc_info=cause)
        metrics["message"] += f" The traceback in {LOG} shows where."
    writer.write(record, folder, plots and not signals.received())
    metrics["seconds"]["total"] = time.time() - started
    folder.write_metrics(metrics)
    for warning in metrics["warnings"]:
        log.warning(warning)
    log.log(logging.INFO if record.ok else logging.ERROR, metrics.get("message", "Finished"))
