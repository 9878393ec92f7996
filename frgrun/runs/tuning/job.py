"""A search, and then an ordinary run at what it found."""

from pathlib import Path
from typing import Any

from hydra._internal.hydra import Hydra
from threadpoolctl import threadpool_limits

from frgrun.config.build import build
from frgrun.config.compose import compose, hydra_for, resolved
from frgrun.config.request import Request, key_of
from frgrun.engine import critical
from frgrun.engine.problem import Problem
from frgrun.errors import ConfigError, FlowError
from frgrun.results.folder import TRIALS, Folder
from frgrun.results.hdf5 import Record
from frgrun.runs import job, launch
from frgrun.runs.tuning import roots
from frgrun.runs.tuning.goal import Goal
from frgrun.runs.tuning.trials import Trials

_NOISE = 5e-6
"""The integrator's scatter in a critical value, which one difference of two levels can miss."""


def tune(request: Request, goal: Goal, started: float) -> tuple[Path, Record]:
    """A search that fails raises `FlowError`, and leaves its trials and the cause in its folder."""
    centre = _at(request, goal.at([0.5] * len(goal.ranges)))
    config, directory, _ = launch.prepared(centre)
    with hydra_for(centre) as hydra, threadpool_limits(1):
        _check(hydra, request, goal)
        with Folder.claim(directory, config["overwrite"]) as folder:
            trials = Trials(goal, lambda values: _posed(hydra, request, values), directory)
            try:
                found = _search(trials)
            except (FlowError, KeyboardInterrupt) as error:
                stopped = "Interrupted." if isinstance(error, KeyboardInterrupt) else error
                message = f"{stopped} The trials so far are in {directory / TRIALS}."
                folder.write_failure(message, list(request.overrides))
                raise FlowError(message) from None
    config, _, origin = launch.prepared(_at(request, found["tuned"]))
    found["trials"] = trials.rows
    return directory, job.execute(config, directory, origin, started=started, remarks=found)


def _search(trials: Trials) -> dict[str, Any]:
    """The entries of `metrics.json`."""
    if trials.goal.targets:
        return {"tuned": roots.meet(trials).values}
    fine, coarse = (trials.goal.at([share]) for share in roots.critical_point(trials))
    errors = {key: abs(value - coarse[key]) + _NOISE * abs(value) for key, value in fine.items()}
    return {"tuned": fine, "tuned_error": errors}


def _check(hydra: Hydra, request: Request, goal: Goal) -> None:
    """What is wrong all over the ranges is bad input, and no failed trial."""
    errors = []
    for share in (0.47, 0.0, 1.0):
        try:
            problem = _posed(hydra, request, goal.at([share] * len(goal.ranges)))
            break
        except ConfigError as error:
            errors.append(error)
    else:
        raise errors[0]
    if errors and "valid integer" in str(errors[0]):
        raise ConfigError(f"Only keys that take real numbers can vary. {errors[0]}")
    if not goal.targets:
        critical.check(problem)


def _posed(hydra: Hydra, request: Request, values: dict[str, float]) -> Problem:
    return build(resolved(compose(hydra, _at(request, values))), trust=True)[0]


def _at(request: Request, values: dict[str, float]) -> Request:
    words = [word for word in request.overrides if key_of(word) not in values]
    words += [f"{key}={value!r}" for key, value in values.items()]
    return Request(words, request.config_dirs, request.config_name)
