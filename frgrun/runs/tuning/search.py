"""The search for the keys that meet a goal, as the command line and Python both run it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from frgrun.config.build import build
from frgrun.config.varied import Config
from frgrun.engine.problem import Problem
from frgrun.errors import ConfigError
from frgrun.results import observables
from frgrun.results.record import Record
from frgrun.runs.tuning import end_point, roots, transition
from frgrun.runs.tuning.goal import CRITICAL, END_POINT, Goal
from frgrun.runs.tuning.trials import Trial, Trials
from frgrun.schemes.conservative import critical

_SOLVERS_ONLY = "These brackets hold the solver's uncertainty, and not that of the approximation."
Remarks = Callable[[Record], dict[str, Any]]
"""The stored run at the tuned values -> the search's entries of `metrics.json`."""


def trials_for(
    goal: Goal,
    config_at: Callable[[dict[str, float]], Config],
    on_trial: Callable[[Trial, list[dict[str, Any]]], None],
) -> Trials:
    kinds = {CRITICAL: transition.CriticalTrials, END_POINT: end_point.SoftTrials}
    return kinds.get(goal.point or "", Trials)(goal, config_at, on_trial)


def run(trials: Trials) -> tuple[dict[str, Any], Remarks]:
    """The values of the keys that meet the goal. If there are none, it raises `FlowError`."""

    def entries(values: dict[str, float], errors: list[float], note: str) -> dict[str, Any]:
        found = {"tuned": values, "tuned_error": dict(zip(values, errors))}
        return found | {"tuned_note": note, "trials": trials.rows}

    if isinstance(trials, end_point.SoftTrials):
        problem = _a_problem(trials.goal, trials.config_at)
        end = end_point.end_point(trials, problem.flow.kappa_ir)
        own = entries(end.values, end.errors.tolist(), "")
        return end.keys, lambda record: own | end_point.remarks(end, problem, record)
    if not trials.goal.targets:
        value, error = transition.critical_point(trials)
        point = {trials.goal.ranges[0].key: float(value)}
        note = "That is LPA's critical point, with the flow taken to kappa = 0 and no source."
        return point, lambda record: entries(point, [float(error)], note)
    best = roots.meet(trials)
    sensitivities = roots.sensitivities(trials, best)

    def of_keys(errors: dict[str, np.ndarray]) -> list[float]:
        """The errors of the tuned keys, from these of the results."""
        own = [t.pick(errors[t.name]) if t.name in errors else np.nan for t in trials.goal.targets]
        return [float(each) for each in np.abs(sensitivities) @ (np.abs(best.offsets) + own)]

    def remarks(record: Record) -> dict[str, Any]:
        """The run knows its errors better than a trial, which has only compared two grids."""
        results = observables.of(record).columns if record.ok else {}
        known = {k: v.solver_error for k, v in results.items() if v.solver_error is not None}
        found = entries(best.values, of_keys(known), _SOLVERS_ONLY)
        if "last_scale" in record.metrics:
            alone = of_keys(observables.solver_alone(record) if record.ok else {})
            found["tuned_solver_error"] = dict(zip(best.values, alone))
        return found

    return best.values, remarks


def check(goal: Goal, config_at: Callable[[dict[str, float]], Config]) -> None:
    """What is wrong all over the ranges is bad input, and no failed trial."""
    problem = _a_problem(goal, config_at)
    if goal.point:
        (critical.check if goal.point == CRITICAL else end_point.check)(problem)


def _a_problem(goal: Goal, config_at: Callable[[dict[str, float]], Config]) -> Problem:
    errors = []
    for share in (0.47, 0.0, 1.0):
        try:
            problem = build(config_at(goal.at([share] * len(goal.ranges))), trust=True)[0]
            break
        except ConfigError as error:
            errors.append(error)
    else:
        raise errors[0]
    if errors and "valid integer" in str(errors[0]):
        raise ConfigError(f"Only keys that take real numbers can vary. {errors[0]}")
    return problem
