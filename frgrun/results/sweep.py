"""A sweep's jobs side by side: the swept keys, the observables and the errors."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from frgrun.results.declared import SOURCE, Declarations
from frgrun.results.digits import APART, Uncertain, are_shown_apart
from frgrun.results.observables import SOLVER_ALONE, columns_in
from frgrun.results.tables import (
    SOLVER_ESTIMATE,
    Metrics,
    Precise,
    Table,
    as_columns,
    truncation_errors,
)


def swept_values(jobs: Sequence[Metrics]) -> dict[str, list[str | None]]:
    """key -> its value in each job, for the keys that differ between jobs.

    The jobs of a sweep from Python name their own points, since no override tells one function or
    array from another. Those of several such sweeps in one folder may share a point.
    """
    points = [job.get("swept") or {} for job in jobs]
    if all(points) and len({frozenset(point.items()) for point in points}) == len(jobs):
        return _differing(points)
    return differing_overrides(jobs)


def differing_overrides(jobs: Sequence[Metrics]) -> dict[str, list[str | None]]:
    """key -> the text of its override in each job, where those are not all the same."""
    given = [dict(o.lstrip("+").partition("=")[::2] for o in job["overrides"]) for job in jobs]
    return _differing(given)


def _differing(rows: Sequence[Mapping[str, str]]) -> dict[str, list[str | None]]:
    return {key: values for key, values in as_columns(rows).items() if len(set(values)) > 1}


def observable_columns(jobs: Sequence[Metrics], position: int = 0) -> dict[str, list[Any]]:
    """name -> that observable in each job, at this `position` among the sources."""
    return as_columns([_at(job, position) for job in jobs])


def _error_columns(jobs: Sequence[Metrics]) -> dict[str, list[float | None]]:
    """name -> that error in each job: against each reference, then by the run's own estimates."""
    flat = []
    for job in jobs:
        own = {part: job.get(part, {}) for part in ("estimate", "truncation")}
        parts = job.get("references", {}) | own
        flat.append({f"{part}.{k}": v for part, errors in parts.items() for k, v in errors.items()})
        flat[-1].pop("estimate.smallest_eigenvalue", None)
    return as_columns(flat)


def table(jobs: Mapping[str, Metrics], brief: bool = False) -> Table:
    """One row for each job, with its observables at its first source, its errors and its times.

    A `brief` table is for printing. It has no times, only the largest error of each kind, and a
    count of warnings only if there are any.
    """
    listed = list(jobs.values())
    swept = swept_values(listed)
    columns: dict[str, list[Any]] = {
        "job": list(jobs),
        **swept,
        "status": [job["status"] for job in listed],
        **observable_columns(listed),
        **(largest_errors(listed) if brief else _error_columns(listed)),
        "warnings": [len(job.get("warnings", [])) for job in listed],
    }
    if brief and not any(columns["warnings"]):
        del columns["warnings"]
    for part in () if brief else ("solve", "total"):
        columns[f"seconds.{part}"] = [job.get("seconds", {}).get(part) for job in listed]
    return Table.of_columns(columns, label_columns=1 + len(swept))


def largest_errors(jobs: Sequence[Metrics]) -> dict[str, list[Any]]:
    """label -> the largest relative error among each job's results. The labels are the references
    and the run's own estimates."""
    flat = []
    for job in jobs:
        results = _names_of_results(job) or {"values", "test", "median"}
        parts = {f"against {name}": row for name, row in job.get("references", {}).items()}
        parts[SOLVER_ESTIMATE] = job.get("estimate", {})
        parts["truncation"] = truncation_errors(job)
        # In a file, an error without a bound is None.
        known = {
            label: [math.inf if row[name] is None else row[name] for name in results if name in row]
            for label, row in parts.items()
        }
        flat.append({label: max(errors) for label, errors in known.items() if errors})
    return as_columns(flat)


def _names_of_results(job: Metrics) -> set[str]:
    """With those on further axes, of which the metrics hold only the estimated errors."""
    estimated = Declarations.from_metrics(job).results.keys() & job.get("estimate", {})
    return {*job.get("observables", {}), *estimated} - {SOURCE}


def long_table(jobs: Mapping[str, Metrics]) -> Table:
    """One row for each job and source, with the uncertainties last."""
    swept, rows, errors = swept_values(list(jobs.values())), [], []
    for k, (name, job) in enumerate(jobs.items()):
        found, keys = job.get("observables", {}), {key: swept[key][k] for key in swept}
        for position in range(len(found.get("source", [0]))):
            rows.append({"job": name, **keys, **(results := _at(job, position))})
            known = {key: getattr(results[key], "uncertainty", None) for key in _uncertainties(job)}
            errors.append({f"{key}_uncertainty": error for key, error in known.items()})
    return Table.of_columns(as_columns(rows) | as_columns(errors))


def results_of(job: Metrics) -> dict[str, Any]:
    """A job's observables and their derivatives, by the name of their column."""
    return columns_in(job, "observables") | columns_in(job, "derivatives")


def _uncertainties(job: Metrics) -> dict[str, Any]:
    return columns_in(job, "uncertainties") | columns_in(job, "derivatives_error")


def _at(job: Metrics, position: int) -> dict[str, Precise | None]:
    """A job's observables and their derivatives at the source of that `position`, each with its
    uncertainty."""
    # In a file, an infinite value or uncertainty is None.
    entries = (
        results_of(job),
        _uncertainties(job),
        _solver_alone(job),
        columns_in(job, "least_sizes"),
    )
    values, uncertainties, alone, least_sizes = (
        {name: each[position] if isinstance(each, list) else each for name, each in by_name.items()}
        for by_name in entries
    )
    found = {name: None if value is None else Precise(value) for name, value in values.items()}
    for name, uncertainty in uncertainties.items():
        if (value := found[name]) is not None:
            value.uncertainty = _or_infinite(uncertainty)
            may_cancel = (alone.get(name) or value.uncertainty) < (least_sizes.get(name) or 0.0)
            value.size = math.inf if may_cancel else 1.0
    parts = [
        (value, Uncertain(value, _or_infinite(uncertainties.get(name)), error, value.size))
        for name, error in alone.items()
        if error is not None and (value := found[name]) is not None
    ]
    if are_shown_apart((each for _, each in parts), "last_scale" in job):
        for value, each in parts:
            value.parts = each
    return found


def _or_infinite(error: float | None) -> float:
    return math.inf if error is None else error


def _solver_alone(job: Metrics) -> dict[str, Any]:
    """The solver's part of the uncertainties, where they have another. A file of an earlier release
    gives only the largest relative error among its sources."""
    if SOLVER_ALONE in job:
        return columns_in(job, SOLVER_ALONE)
    return {
        name: (relative * np.abs(np.array(job["observables"][name], float))).tolist()
        for name in job.get("truncation", {})
        if name in job.get("uncertainties", {}) and (relative := job["estimate"].get(name))
    }


def legend(jobs: Sequence[Metrics]) -> str:
    """For the printed table: what its square brackets hold, if it has any, and its units."""
    is_apart = any(getattr(cell, "parts", None) for job in jobs for cell in _at(job, 0).values())
    brackets = APART.format("the approximation or the last scale") if is_apart else ""
    return f"{brackets} {_units(jobs)}".strip()


def _units(jobs: Sequence[Metrics]) -> str:
    """Of the columns on whose unit all jobs agree."""
    units: dict[str, set[str]] = {}
    for job in jobs:
        declared = Declarations.from_metrics(job)
        for name in job.get("observables", {}):
            units.setdefault(name, set()).add(declared[name].unit)
    names_by_unit: dict[str, list[str]] = {}
    for name, (unit, *others) in units.items():
        if unit and not others:
            names_by_unit.setdefault(unit, []).append(name)
    listed = "; ".join(f"{', '.join(names)} in {unit}" for unit, names in names_by_unit.items())
    return f"Units: {listed}." if listed else ""
