"""One run, from a config to its folder."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from frgrun.config.build import as_used, build, users_pieces
from frgrun.errors import FrgrunError
from frgrun.numerics.threads import one_thread
from frgrun.results import observables
from frgrun.results.folder import Folder, earlier_attempt
from frgrun.results.hdf5 import Record
from frgrun.runs import signals
from frgrun.runs.origin import Origin
from frgrun.runs.stages import Stages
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
        problem, settings = build(config, trust)
    except Exception as error:
        if isinstance(error, FrgrunError) or not users_pieces(config):
            raise
        return _fail_in_set_up(error, config, directory, origin, started)
    config = as_used(config, problem)
    steps = Steps(problem, settings, config, origin, started)
    if (earlier := earlier_attempt(directory, config)) and earlier.ok:
        Folder(directory).write_metrics(earlier.metrics)
        return earlier
    with (
        Folder.claim(directory, settings.overwrite or bool(earlier)) as folder,
        one_thread(),
    ):
        log.info("Solving %s", type(problem.equation).__name__)
        steps.solve(progress)  # Choose fields, condition the surrogate on them, integrate.
        steps.evaluate()
        steps.examine()
        steps.differentiate()
        steps.compare()
        steps.weigh_truncation()
        record = Record(steps.datasets, config, steps.metrics())
        record.metrics["uncertainties"] = observables.uncertainties(record)
        record.metrics |= remarks(record) if remarks else {}
        _write(record, folder, settings.plots, started)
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
        record = Record({"kappa": np.empty(0)}, config, metrics)
        _write(record, folder, plots=False, started=started)
    return record


def _write(record: Record, folder: Folder, plots: bool, started: float) -> None:
    """The numbers first, so that no trouble with a figure can cost them."""
    metrics = record.metrics
    folder.write_run(record)
    if record.ok:
        observables.write_csv(record, folder.directory)
    if plots and record.ok and not signals.received():
        folder.write_metrics(metrics)
        from frgrun.results import figures  # Matplotlib is slow to import.

        figures.draw_run(record, folder.directory)
    metrics["seconds"]["total"] = time.time() - started
    folder.write_metrics(metrics)
    for warning in metrics["warnings"]:
        log.warning(warning)
    log.log(logging.INFO if record.ok else logging.ERROR, metrics.get("message", "Finished"))
