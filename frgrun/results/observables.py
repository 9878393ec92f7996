"""A run's results with their uncertainties, as `metrics.json` and the tables have them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from frgrun.results import metrics
from frgrun.results.folder import OBSERVABLES, write_whole
from frgrun.results.hdf5 import Record
from frgrun.results.metrics import components
from frgrun.results.tables import Table


@dataclass(frozen=True)
class Result:
    """One observable: a number, or an array with an entry for each source.

    `solver_error` is the numerical error, `truncation_error` that of the approximation (such as
    LPA), and `exact` the value of an exact reference. All have the shape of `value`, or are None if
    unknown. The errors are absolute.
    """

    value: np.ndarray
    solver_error: np.ndarray | None
    truncation_error: np.ndarray | None = None
    exact: np.ndarray | None = None

    @property
    def uncertainty(self) -> np.ndarray:
        """The sum of the two errors, as far as they are known; NaN if the solver's is not."""
        if self.solver_error is None:
            return np.full_like(self.value, np.nan, float)
        return self.solver_error + (0.0 if self.truncation_error is None else self.truncation_error)


@dataclass(frozen=True)
class Results:
    """A run's results by name. An array has one entry for each of the `points`, which are sources
    or the numbers of test fields, as `axis` says."""

    axis: str
    points: np.ndarray
    by_name: dict[str, Result]


def for_metrics(datasets: metrics.Datasets) -> dict[str, Any]:
    """The entry `observables` of `metrics.json`."""
    found = metrics.group(datasets, "observables")
    source = {"source": found["source"]} if "source" in found else {}
    return {name: array.tolist() for name, array in (source | metrics.results(found)).items()}


def uncertainties(record: Record) -> dict[str, Any]:
    """The entry `uncertainties` of `metrics.json`: absolute errors, where they are estimated."""
    found = of(record).by_name if record.ok and record.metrics["observables"] else {}
    return {k: v.uncertainty.tolist() for k, v in found.items() if v.solver_error is not None}


def of(record: Record) -> Results:
    """A run's observables. If it has none: the functional on the test fields, at the last scale."""
    found, estimate = metrics.group(record.datasets, "observables"), record.metrics["estimate"]
    exact = metrics.exact_reference(record.datasets)
    if not (values := metrics.results(found)):
        last, truth = record.datasets["test/values"][-1], exact.get("test/values")
        error = np.full(len(last), (estimate["values"] or np.nan) * np.sqrt(np.mean(last**2)))
        result = Result(last, error, exact=None if truth is None else truth[-1])
        return Results("test_field", np.arange(len(last)), {"value": result})
    sizes, exact = metrics.sizes(found), metrics.results(exact)

    def absolute(name: str, relative: Any) -> np.ndarray | None:
        return None if relative is None else relative * sizes[name]

    overall = record.metrics.get("truncation", {})
    by_name = {
        name: Result(
            value,
            absolute(name, found.get(f"{name}_estimate", estimate.get(name))),
            absolute(name, found.get(f"{name}_truncation", overall.get(name))),
            exact.get(name),
        )
        for name, value in values.items()
    }
    return Results("source", found.get("source", np.empty(0)), by_name)


def in_columns(results: Results) -> dict[str, Result]:
    """With each vector or matrix split into its `metrics.components`."""
    parts: dict[str, Any] = {
        part: components({k: getattr(v, part) for k, v in results.by_name.items()})
        for part in ("value", "solver_error", "truncation_error", "exact")
    }
    return {name: Result(**{k: parts[k].get(name) for k in parts}) for name in parts["value"]}


def derivatives(metrics: Mapping[str, Any], entry: str = "derivatives") -> dict[str, Any]:
    """That entry of `metrics.json` by column. The k-th derivative of NAME is called dk_NAME."""
    by_name = metrics.get(entry, {})
    return components({
        f"d{order}_{name}": value
        for order, values in enumerate(zip(*by_name.values()), 1)
        for name, value in zip(by_name, values)
    })  # fmt: skip


def write_csv(record: Record, directory: Path) -> None:
    """Write `observables.csv`: a row for each source. A single number stands in every row."""
    results = of(record)
    columns = components({results.axis: results.points}) if len(results.points) else {}
    for name, result in in_columns(results).items():
        for part, array in vars(result).items():
            if array is not None:
                columns[name if part == "value" else f"{name}_{part}"] = array
    errors = derivatives(record.metrics, "derivatives_error")
    for name, value in derivatives(record.metrics).items():
        both = np.array([value, errors[name]], float)
        columns |= {name: both[0], f"{name}_solver_error": both[1]}
    full = {k: np.broadcast_to(v, len(results.points) or 1).tolist() for k, v in columns.items()}
    write_whole(directory / OBSERVABLES, Table.of_columns(full).csv().encode())
