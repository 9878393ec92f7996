"""`frgrun evaluate RUN FIELDS`: CSV on standard output, and everything else on standard error."""

import csv
import sys
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np

from frgrun.errors import AccuracyWarning, FileError
from frgrun.field_files import read_fields
from frgrun.stored import Run


def main(arguments: Namespace) -> int:
    run, path = Run(arguments.run, arguments.trust), Path(arguments.fields)
    rows = read_fields(path, arguments.decimal)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        fields = _as_fields(run, rows, path, arguments.samples)
        header, columns = ["value", "std"], [run(fields, arguments.kappa), run.std(fields)]
        if arguments.gradient:
            header += [f"gradient_{k}" for k in range(fields.shape[1])]
            columns.append(run.gradient(fields, arguments.kappa))
    doubts = [str(w.message) for w in caught if w.category is AccuracyWarning]
    for message in dict.fromkeys([*doubts, *run.metrics["warnings"]]):
        print(f"warning: {message}", file=sys.stderr)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(np.column_stack(columns).tolist())
    return 0


def _as_fields(run: Run, rows: np.ndarray, path: Path, samples: bool) -> np.ndarray:
    size = run.n_coordinates
    if rows.shape == (size, 1):  # One field, written down a column.
        rows = rows.T
    if samples:
        return run.from_samples(rows)
    if rows.shape[1] == size:
        return rows
    if run.config["features"]["_target_"].endswith("Lattice"):
        raise FileError(
            f"{path} has {rows.shape[1]} numbers to a row, and the run's fields have {size} sites. "
            "Give one field to a row, with no index column."
        )
    print(
        f"note: the rows have {rows.shape[1]} numbers, not the run's {size} coordinates, so they "
        f"are read as samples at x = j / {rows.shape[1]}.",
        file=sys.stderr,
    )
    return run.from_samples(rows)
