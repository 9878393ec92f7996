"""A search, and then an ordinary run at what it found."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from frgrun.config.build import build
from frgrun.config.compose import compose, hydra_for, resolved
from frgrun.config.request import Request, key_of
from frgrun.errors import ConfigError, FlowError
from frgrun.numerics.threads import one_thread
from frgrun.results import observables
from frgrun.results.folder import TRIALS, Folder
from frgrun.results.hdf5 import Record
from frgrun.runs import job, launch
from frgrun.runs.tuning import roots, transition
from frgrun.runs.tuning.goal import Goal
from frgrun.runs.tuning.trials import Trials
from frgrun.schemes.conservative import critical

_SOLVERS_ONLY = "These brackets hold the solver's uncertainty, and not that of the approximation."
Remarks = Callable[[Record], dict[str, Any]]
"""The stored run at the tuned values -> the search's entries of `metrics.json`."""


def tune(request: Request, goal: Goal, started: float) -> tuple[Path, Record]:
    """A search that fails raises `FlowError`, and leaves its trials and the cause in its folder."""
    centre = _at(request, goal.at([0.5] * len(goal.ranges)))
    config, directory, _ = launch.prepared(centre)
    with hydra_for(centre) as hydra, one_thread():
        _check(whole := compose(hydra, centre), goal)
        with Folder.claim(directory, config["overwrite"]) as folder:
            trials = Trials(goal, lambda values: _with(whole, values), folder)
            try:
                values, remarks = _search(trials)
            except (FlowError, KeyboardInterrupt) as error:
                stopped = "Interrupted." if isinstance(error, KeyboardInterrupt) else error
                message = f"{stopped} The trials so far are in {directory / TRIALS}."
                folder.write_failure(message, list(request.overrides))
                raise FlowError(message) from None
    config, _, origin = launch.prepared(_at(request, values))
    return directory, job.execute(config, directory, origin, started=started, remarks=remarks)


def _search(trials: Trials) -> tuple[dict[str, float], Remarks]:
    def entries(values: dict[str, float], errors: list[float], note: str) -> dict[str, Any]:
        found = {"tuned": values, "tuned_error": dict(zip(values, errors))}
        return found | {"tuned_note": note, "trials": trials.rows}

    if not trials.goal.targets:
        value, error = transition.critical_point(trials)
        point = {trials.goal.ranges[0].key: float(value)}
        note = "That is LPA's critical point, with the flow taken to kappa = 0 and no source."
        return point, lambda record: entries(point, [float(error)], note)
    best = roots.meet(trials)
    sensitivities = roots.sensitivities(trials, best)

    def remarks(record: Record) -> dict[str, Any]:
        """The run knows its errors better than a trial, which has only compared two grids."""
        results = observables.in_columns(observables.of(record)) if record.ok else {}
        known = {k: v.solver_error for k, v in results.items() if v.solver_error is not None}
        own = [t.pick(known[t.name]) if t.name in known else np.nan for t in trials.goal.targets]
        errors = np.abs(sensitivities) @ (np.abs(best.offsets) + own)
        return entries(best.values, errors.tolist(), _SOLVERS_ONLY)

    return best.values, remarks


def _check(config: DictConfig, goal: Goal) -> None:
    """What is wrong all over the ranges is bad input, and no failed trial."""
    errors = []
    for share in (0.47, 0.0, 1.0):
        try:
            problem = build(_with(config, goal.at([share] * len(goal.ranges))), trust=True)[0]
            break
        except ConfigError as error:
            errors.append(error)
    else:
        raise errors[0]
    if errors and "valid integer" in str(errors[0]):
        raise ConfigError(f"Only keys that take real numbers can vary. {errors[0]}")
    if not goal.targets:
        critical.check(problem)


def _with(config: DictConfig, values: dict[str, float]) -> dict[str, Any]:
    """Composing each trial's config anew would take as long as solving it."""
    for key, value in values.items():
        OmegaConf.update(config, key, value)
    return resolved(config)


def _at(request: Request, values: dict[str, float]) -> Request:
    words = [word for word in request.overrides if key_of(word) not in values]
    words += [f"{key}={value!r}" for key, value in values.items()]
    return Request(words, request.config_dirs, request.config_name)
