"""A sweep's jobs side by side: the swept keys, the observables and the errors."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from frgrun.results.digits import MAY_VANISH
from frgrun.results.metrics import components
from frgrun.results.observables import derivatives
from frgrun.results.tables import SOLVER_ESTIMATE, Metrics, Precise, Table, as_columns


def swept_values(jobs: Sequence[Metrics]) -> dict[str, list[str | None]]:
    """key -> its value in each job, for the keys that differ between jobs."""
    given = [dict(o.lstrip("+").partition("=")[::2] for o in job["overrides"]) for job in jobs]
    return {key: values for key, values in as_columns(given).items() if len(set(values)) > 1}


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
        results = set(job.get("observables", {})) - {"source"} or {"values", "test", "median"}
        parts = {f"against {name}": row for name, row in job.get("references", {}).items()}
        parts[SOLVER_ESTIMATE] = job.get("estimate", {})
        parts["truncation"] = job.get("truncation", {})
        # In a file, an error without a bound is None.
        known = {
            label: [math.inf if row[name] is None else row[name] for name in results if name in row]
            for label, row in parts.items()
        }
        flat.append({label: max(errors) for label, errors in known.items() if errors})
    return as_columns(flat)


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
    return components(job.get("observables", {})) | derivatives(job)


def _uncertainties(job: Metrics) -> dict[str, Any]:
    return components(job.get("uncertainties", {})) | derivatives(job, "derivatives_error")


def _at(job: Metrics, position: int) -> dict[str, Precise | None]:
    """A job's observables and their derivatives at the source of that `position`, each with its
    uncertainty."""
    # In a file, an infinite value or uncertainty is None.
    values, uncertainties = (
        {name: each[position] if isinstance(each, list) else each for name, each in by_name.items()}
        for by_name in (results_of(job), _uncertainties(job))
    )
    found = {name: None if value is None else Precise(value) for name, value in values.items()}
    for name, uncertainty in uncertainties.items():
        if (value := found[name]) is not None:
            value.uncertainty = math.inf if uncertainty is None else uncertainty
            value.size = math.inf if name in MAY_VANISH else 1.0
    return found
