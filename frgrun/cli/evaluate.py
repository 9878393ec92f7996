"""`frgrun evaluate RUN FIELDS`: CSV on standard output, and everything else on standard error."""

import csv
import sys
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np

from frgrun.errors import AccuracyWarning, AnsatzWarning, FileError
from frgrun.features import Fourier
from frgrun.inputs.tables import Numbers, read_numbers
from frgrun.results.terminal import tell
from frgrun.runs.run import Run
from frgrun.runs.stored import features_of

_SHOWN = (AccuracyWarning, AnsatzWarning)


def main(arguments: Namespace) -> int:
    run, path = Run(arguments.run, arguments.trust), Path(arguments.fields)
    header, index = ({"yes": True, "no": False}.get(a) for a in (arguments.header, arguments.index))
    numbers = read_numbers(path, arguments.decimal, header, index)
    for note in numbers.notes:
        _note(f"in {path}, {note}")
    with warnings.catch_warnings(record=True) as caught:
        for category in _SHOWN:
            warnings.simplefilter("always", category)
        rows, sampled = _as_fields(run, numbers, path, arguments.samples)
        columns = _columns(run, rows, sampled, arguments)
    doubts = [str(w.message) for w in caught if w.category in _SHOWN]
    for message in dict.fromkeys([*doubts, *run.metrics["warnings"]]):
        tell(f"warning: {message}")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(np.column_stack(list(columns.values())).tolist())
    return 0


def _columns(
    run: Run, rows: np.ndarray, sampled: bool, arguments: Namespace
) -> dict[str, np.ndarray]:
    """By name. Those of the errors come last, so that they move no other."""
    found: dict[str, np.ndarray] = {}
    errors: dict[str, np.ndarray] = {}
    numbers = features_of(run).first_coordinate_number + np.arange(run.n_coordinates)

    def add(name: str, answer: np.ndarray, error: np.ndarray) -> None:
        names = [name] if answer.ndim == 1 else [f"{name}_{k}" for k in numbers]
        found.update(zip(names, np.atleast_2d(answer.T)))
        errors.update(zip((f"{each}_error" for each in names), np.atleast_2d(error.T)))

    if arguments.respond:
        sources = _as_sources(run, rows) if sampled else rows
        rows, error = run.respond(sources, arguments.kappa, errors=True)
        add("phi", rows, error)
    else:
        add("value", *run(rows, arguments.kappa, errors=True))
        found["std"] = run.std(rows)
    if arguments.gradient:
        lost = np.isnan(rows).any(axis=1, keepdims=True)  # Sources without a response.
        pair = run.gradient(np.where(lost, rows[lost.argmin()], rows), arguments.kappa, errors=True)
        add("gradient", *np.where(lost, np.nan, pair))
    return found | (errors if arguments.errors else {})


def _as_sources(run: Run, functions: np.ndarray) -> np.ndarray:
    """A source is a partial derivative, so at a point it is J(x) times that point's weight."""
    features = features_of(run)
    return features.pull_back(features.to_modes(functions))


def _as_fields(run: Run, numbers: Numbers, path: Path, samples: bool) -> tuple[np.ndarray, bool]:
    """In the run's coordinates; and whether the file held samples of functions."""
    rows, size = numbers.values, run.n_coordinates
    on_lattice = not isinstance(features_of(run), Fourier)
    if not on_lattice and (profiles := _against_positions(numbers, path)) is not None:
        _note(f"the first column is x, and {len(profiles)} more are read as one profile each.")
        return run.from_samples(profiles), True
    if rows.shape == (size, 1) or (rows.shape[1] == 1 and not on_lattice):
        rows = rows.T  # One field, written down a column.
    if samples:
        return run.from_samples(rows), True
    if rows.shape[1] == size:
        return rows, False
    if on_lattice:
        raise FileError(
            f"{path} has {rows.shape[1]} columns of numbers, and the run's fields have {size} "
            "sites. Give one field to a row; for an index column, pass --index yes."
        )
    _note(
        f"each of the {len(rows)} fields has {rows.shape[1]} numbers, not the run's {size} "
        f"coordinates, so they are read as samples at x = j / {rows.shape[1]}."
    )
    return run.from_samples(rows), True


def _against_positions(numbers: Numbers, path: Path) -> np.ndarray | None:
    """(profile, sample), if the first column holds the positions x and each other one a profile."""
    (count, width), x = numbers.values.shape, numbers.values[:, 0]
    named = [name.lower() for name in numbers.names[:1]] == ["x"]
    if numbers.names and not named and width > 2:
        return None
    rising = count > 2 and bool(np.all(np.diff(x) > 0))
    steps = next(
        (n for n in (count, count - 1) if rising and np.abs(n * x - np.arange(count)).max() < 0.02),
        None,
    )
    if width < 2 or not (named or steps or (rising and width == 2)):
        return None
    profiles = numbers.values[:, 1:].T
    closes = np.abs(profiles[:, 0] - profiles[:, -1]).max() <= 1e-6 * np.abs(profiles).max()
    if not steps or (steps < count and not closes):
        raise FileError(
            f"{path}: its first column looks like positions. Those must be x = 0, 1/n, ..., "
            "1 - 1/n, and may end with x = 1 if the first value is repeated there."
        )
    if not named and width > 2:
        raise FileError(
            f"{path}: its first column is ambiguous: positions, or a coordinate of each field. "
            "Add a header that calls it x, or c0."
        )
    return profiles[:, :steps]


def _note(message: str) -> None:
    tell(f"note: {message}")
