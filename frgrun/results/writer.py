"""Writing a solved run to its folder. Solving itself touches no file."""

from pathlib import Path
from typing import Any

import numpy as np

from frgrun.results import observables
from frgrun.results.declared import SOURCE, Declarations
from frgrun.results.folder import FURTHER_OBSERVABLES, OBSERVABLES, Folder, write_whole
from frgrun.results.observables import ResultTable
from frgrun.results.record import Record
from frgrun.results.tables import Table

_PARTS = ("solver_error", "truncation_error", "exact")
"""Each result's column is followed by those of these that it has."""


def write(record: Record, folder: Folder, plots: bool) -> None:
    """The numbers first, so that no trouble with a figure can cost them."""
    folder.write_run(record)
    if record.has_results:
        write_csv(record, folder.directory)
    folder.write_metrics(record.metrics)
    if plots and record.ok:
        from frgrun.results import figures  # Matplotlib is slow to import.

        figures.draw_run(record, folder.directory)


def write_csv(record: Record, directory: Path) -> None:
    """`observables.csv` has a row for each source or test field, and a single number stands in
    every row. Results on further axes go to a file that is named for those."""
    results, files = observables.of(record), {OBSERVABLES: dict[str, Any]()}
    for table in (*results.tables(results.by_name), *results.tables(results.derivatives)):
        further = [axis for axis in table.axes if axis != SOURCE and axis in record.declared]
        name = FURTHER_OBSERVABLES.format("_".join(further)) if further else OBSERVABLES
        files[name] = _points(table, results.declared) | files.get(name, {}) | _columns(table)
    for name, columns in files.items():
        full = (column.tolist() for column in np.broadcast_arrays(*columns.values()))
        write_whole(directory / name, Table.of_columns(dict(zip(columns, full))).csv().encode())


def _points(table: ResultTable, declared: Declarations) -> dict[str, np.ndarray]:
    by_axis = (declared.columns(axis, points) for axis, points in table.points.items())
    return {name: column for columns in by_axis for name, column in columns.items()}


def _columns(table: ResultTable) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    for name, result in table.columns.items():
        known = {part: array for part in _PARTS if (array := getattr(result, part)) is not None}
        found |= {name: result.value} | {f"{name}_{part}": array for part, array in known.items()}
    return found
