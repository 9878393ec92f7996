"""A run's results with their uncertainties: by name, and laid out as tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frgrun.results import metrics
from frgrun.results.declared import Axis, Declarations, Observable
from frgrun.results.observed import LEAST_SIZE
from frgrun.results.record import Record

SOLVER_ALONE = "solver_uncertainties"
"""The entry of `metrics.json` that holds the solver's part of `uncertainties`. A run has it if
those hold the last scale's part or the approximation's too."""
_TEST_FIELD = Axis("test_field", label="test field")
_VALUE = Observable("value", (_TEST_FIELD.name,), "functional")
"""The result of a run that has no observables."""
_ARRAYS = ("value", "solver_error", "truncation_error", "exact", "least_size")


@dataclass(frozen=True)
class Result:
    """One observable, on the axes that are `declared`.

    `solver_error` is the numerical error, `truncation_error` that of the approximation (such as
    LPA), and `exact` the value of an exact reference. All have the shape of `value`, or are None if
    unknown. The errors are absolute. A `truncation_error` is NaN if no rule estimates it. Only a
    result that may be 0 by cancellation has a `least_size`.
    """

    declared: Observable
    value: np.ndarray
    solver_error: np.ndarray | None
    truncation_error: np.ndarray | None = None
    exact: np.ndarray | None = None
    least_size: np.ndarray | None = None

    @property
    def uncertainty(self) -> np.ndarray:
        """The sum of the two errors, as far as they are known; NaN if the solver's is not."""
        if self.solver_error is None:
            return np.full_like(self.value, np.nan, float)
        if self.truncation_error is None:
            return self.solver_error
        return self.solver_error + np.where(
            np.isnan(self.truncation_error), 0, self.truncation_error
        )


@dataclass(frozen=True)
class ResultTable:
    """The results that share their `axes`, with a row for each combination of those axes' points.

    `points` has, by axis, the point of each row. The arrays of the `columns` are (row,).
    """

    axes: tuple[str, ...]
    points: dict[str, np.ndarray]
    columns: dict[str, Result]


@dataclass(frozen=True)
class Results:
    """A run's results `by_name`, and their `derivatives`. The k-th one of NAME is called dk_NAME.
    `points` are those of each axis, and all are `declared`."""

    declared: Declarations
    points: dict[str, np.ndarray]
    by_name: dict[str, Result]
    derivatives: dict[str, Result]

    def in_columns(self, chosen: Mapping[str, Result]) -> dict[str, Result]:
        """With each vector or matrix split into its entries, such as `magnetization_1`."""
        found = {}
        for name, result in chosen.items():
            parts = {part: self.declared.columns(name, getattr(result, part)) for part in _ARRAYS}
            for column in parts["value"]:
                label = f"{result.declared.label or name} {column[len(name) + 1 :]}".strip()
                axes = self.declared.rows_of(name)
                own = replace(result.declared, name=column, axes=axes, label=label)
                arrays: dict[str, Any] = {part: parts[part].get(column) for part in _ARRAYS}
                found[column] = Result(own, **arrays)
        return found

    @property
    def columns(self) -> dict[str, Result]:
        """All results and derivatives, `in_columns`."""
        return self.in_columns(self.by_name | self.derivatives)

    def tables(self, chosen: Mapping[str, Result]) -> list[ResultTable]:
        """One for each set of axes, the shortest first. Single numbers have none, and one row."""
        columns, found = self.in_columns(chosen), []
        for axes in sorted(dict.fromkeys(each.declared.axes for each in columns.values()), key=len):
            positions = np.indices([len(self.points[axis]) for axis in axes])
            points = {axis: self.points[axis][at.ravel()] for axis, at in zip(axes, positions)}
            shared = {k: _flat(v) for k, v in columns.items() if v.declared.axes == axes}
            found.append(ResultTable(axes, points, shared))
        return found


def of(record: Record) -> Results:
    """A run's observables. If it has none: the functional on the test fields, at the last scale."""
    found, estimate = record.observed, record.metrics["estimate"]
    exact = metrics.exact_reference(record.datasets)
    if not found.results:
        return _on_test_fields(record, exact)
    sizes, overall = found.sizes, record.metrics.get("truncation", {})

    def absolute(name: str, relative: Any) -> np.ndarray | None:
        return (
            None
            if relative is None
            else np.where(np.isnan(found[name]), np.nan, relative * sizes[name])
        )

    by_name = {
        name: Result(
            found.declared.results[name],
            value,
            absolute(name, found.get(f"{name}_estimate", estimate.get(name))),
            absolute(name, found.get(f"{name}_truncation", overall.get(name))),
            exact.get(name),
            found.get(name + LEAST_SIZE),
        )
        for name, value in found.results.items()
    }
    derived = _derivatives(record.metrics, found.declared)
    declared = found.declared.with_more(*(each.declared for each in derived.values()))
    points = {
        axis: found.get(axis, np.arange(length))
        for result in by_name.values()
        for axis, length in zip(result.declared.axes, result.value.shape)
    }
    return Results(declared, points, by_name, derived)


def _on_test_fields(record: Record, exact: metrics.Datasets) -> Results:
    last, truth = record.datasets["test/values"][-1], exact.get("test/values")
    relative = record.metrics["estimate"].get("values") or np.nan
    overall = np.full(len(last), relative * np.sqrt(np.mean(last**2)))
    error = record.datasets.get("test/last_error", overall)
    result = Result(_VALUE, last, error, exact=None if truth is None else truth[-1])
    declared = record.declared.with_more(_TEST_FIELD, _VALUE)
    return Results(declared, {_TEST_FIELD.name: np.arange(len(last))}, {_VALUE.name: result}, {})


def _derivatives(entries: Mapping[str, Any], declared: Declarations) -> dict[str, Result]:
    """By order first, and then by result."""
    values, errors = entries.get("derivatives", {}), entries.get("derivatives_error", {})
    found = {}
    for k in range(max(map(len, values.values()), default=0)):
        for name in values:
            own = derivative_of(declared.results[name], k + 1, entries["derivatives_by"])
            value, error = (np.array(each[name][k], float) for each in (values, errors))
            found[own.name] = Result(own, value, error)
    return found


def derivative_of(result: Observable, order: int, key: str) -> Observable:
    """Its declaration. The unit of the `key` is not known, and so neither is its own."""
    power, short = " ²³⁴"[order - 1].strip(), key.rpartition(".")[2]
    label = f"d{power} {result.label or result.name} / d {short}{power}"
    name = f"d{order}_{result.name}"
    return Observable(name, result.axes, label, is_symmetric=result.is_symmetric)


def _flat(result: Result) -> Result:
    known = {part: v for part in _ARRAYS if (v := getattr(result, part)) is not None}
    flat: dict[str, Any] = {part: np.ravel(array) for part, array in known.items()}
    return replace(result, **flat)


def solver_alone(record: Record) -> dict[str, np.ndarray]:
    """By column: the absolute errors without the last scale's part and the approximation's."""
    results = of(record)
    found = {name: result.solver_error for name, result in results.columns.items()}
    for name, errors in record.metrics.get(SOLVER_ALONE, {}).items():
        found |= results.declared.columns(name, errors)
    return {name: np.array(error, float) for name, error in found.items() if error is not None}


def for_metrics(record: Record) -> dict[str, Any]:
    """The entries of `metrics.json` with the results that go by source, and their absolute errors
    where those are estimated."""
    listed = record.observed.by_source_as_lists()
    found = {k: v for k, v in of(record).by_name.items() if k in listed} if listed else {}
    known = {k: v.uncertainty.tolist() for k, v in found.items() if v.solver_error is not None}
    least = {k: v.least_size.tolist() for k, v in found.items() if v.least_size is not None}
    return {"observables": listed, "uncertainties": known} | (
        {"least_sizes": least} if least else {}
    )


def columns_in(entries: Mapping[str, Any], key: str) -> dict[str, Any]:
    """One entry of `metrics.json`, such as `uncertainties`, by column. Each has a number, or a list
    by source. The entries of derivatives give the columns dk_NAME."""
    declared, by_name = Declarations.from_metrics(entries), entries.get(key, {})
    if not key.startswith("derivatives"):
        return declared.columns_by_source(by_name)
    return {
        f"d{order}_{column}": value
        for order, values in enumerate(zip(*by_name.values()), 1)
        for column, value in declared.columns_by_source(dict(zip(by_name, values))).items()
    }
