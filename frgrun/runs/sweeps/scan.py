"""`frgrun.Sweep`: the runs of a grid of keys, with their results side by side."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from frgrun.config.run_file import as_override
from frgrun.config.values import as_python_number, label_of
from frgrun.errors import FlowError, FrgrunError
from frgrun.results import sweep as tables
from frgrun.results.tables import Metrics, Table, evenly_spread
from frgrun.results.terminal import fill
from frgrun.runs import named, saving
from frgrun.runs.run import Run
from frgrun.runs.sweeps.points import Outcome

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_SHOWN_JOBS, _SHOWN_FAILURES = 20, 3
"""The most of each that are displayed."""
Index = tuple[int, ...]


class Sweep:
    """It has the members of a `Run` for results, with one leading axis for each entry of `over`.

    An entry is NaN where its job failed or lacks that result, and a shorter array is filled up with
    NaN. `over` has the points of the leading axes, and `shape` their lengths. `runs` is an array of
    each job's `Run`, or None. `failures` and `warnings` have the jobs' messages, by index.
    """

    def __init__(
        self,
        over: Mapping[str, Sequence[Any]],
        dotted_keys: Sequence[str],
        outcomes: Sequence[Outcome],
        overrides: Sequence[list[str]],
    ) -> None:
        self.over: dict[str, np.ndarray] = {name: _points(each) for name, each in over.items()}
        self.shape: Index = tuple(map(len, over.values()))
        self.runs: Any = np.full(self.shape, None)
        self.failures: dict[Index, str] = {}
        self.warnings: dict[Index, list[str]] = {}
        self._overrides = dict(zip(np.ndindex(self.shape), overrides))
        grid = itertools.product(*map(_texts, over.values()))
        self._swept = [dict(zip(dotted_keys, texts)) for texts in grid]
        for index, outcome in zip(np.ndindex(self.shape), outcomes):
            self.runs[index] = outcome.run
            if outcome.failure:
                self.failures[index] = outcome.failure
            elif outcome.run is not None and (doubts := outcome.run.metrics["warnings"]):
                self.warnings[index] = list(doubts)

    def __getitem__(self, name: str) -> np.ndarray:
        """A result, or any other name of a run. That of a leading axis gives its points."""
        if name in self.over and not any(name in run for run in self._finished.values()):
            return self.over[name].copy()
        return self._stacked(name, Run.__getitem__)

    def __contains__(self, name: object) -> bool:
        return name in self.over or any(name in run for run in self._finished.values())

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        """The names of the results that any job has."""
        return list(dict.fromkeys(name for run in self._finished.values() for name in run))

    def error(self, name: str) -> np.ndarray:
        """The absolute uncertainty of `sweep[name]`, in its shape."""
        return self._stacked(name, Run.error)

    def plot(self) -> "Figure":
        """The sweep's figure. It is not known to pyplot, so a notebook shows it once."""
        from frgrun.results import figures  # Matplotlib is slow to import.

        if not self._finished:
            raise FlowError("No job of this sweep has finished, so there is nothing to draw.")
        return figures.figure_of_sweep(self._metrics, lambda k: self.runs.flat[k]._record.observed)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write the files of `frgrun --multirun`, and return the folder.

        A folder that holds a result is refused, unless it may be overwritten.
        """
        records = [None if run is None else run._record for run in self.runs.flat]
        plots = any(run.config.get("plots", True) for run in self._finished.values())
        directory = Path(folder).expanduser()
        return saving.save_sweep(records, self._metrics, directory, overwrite, plots)

    def to_xarray(self) -> "xarray.Dataset":
        """The results with their axes, and with the units on which all jobs agree. That of NAME's
        uncertainty is NAME_error."""
        from frgrun.results import labelled

        finished = [run._named for run in self._finished.values()]
        declared = labelled.agreed([results.declared for results in finished])
        axes = dict.fromkeys(axis for results in finished for axis in results.points)
        if shared := [name for name in self.over if name in (*self.keys(), *axes)]:
            raise FrgrunError(
                f"{shared[0]} names both a result and an entry of over, which xarray cannot hold. "
                f"In over, write its dotted key, such as equation.{shared[0]}."
            )
        values, errors = {name: self[name] for name in self}, {k: self.error(k) for k in self}
        points = {axis: self._points_of(axis) for axis in axes}
        return labelled.to_xarray(declared, values, errors, points, self.over)

    def __repr__(self) -> str:
        heading, table, notes = self._display()
        return "\n".join([heading, "", table.text(), *(fill(note, indent=2) for note in notes)])

    def _repr_html_(self) -> str:
        heading, table, notes = self._display()
        lines = "".join(f"<p>{escape(note)}</p>" for note in notes)
        return f"<p><b>{escape(heading)}</b></p><pre>{escape(table.text())}</pre>{lines}"

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    @property
    def _finished(self) -> dict[Index, Run]:
        return {k: self.runs[k] for k in np.ndindex(self.shape) if k not in self.failures}

    @property
    def _metrics(self) -> list[Metrics]:
        """Each job's, with `swept`: by dotted key, the text of its point on each leading axis."""
        jobs: list[Metrics] = [
            {"status": "failed", "message": self.failures[index], "overrides": words}
            if (run := self.runs[index]) is None
            else run._record.metrics
            for index, words in self._overrides.items()
        ]
        return [{**job, "swept": swept} for job, swept in zip(jobs, self._swept)]

    def _stacked(self, name: str, read: Callable[[Run, str], np.ndarray]) -> np.ndarray:
        arrays = {k: read(run, name) for k, run in self._finished.items() if name in run}
        if not arrays:
            raise named.unknown(name, self.keys(), self.over)
        if len({array.ndim for array in arrays.values()}) > 1:
            raise FrgrunError(f"{name} has other axes from job to job. Read it from sweep.runs.")
        longest = map(max, zip(*(array.shape for array in arrays.values())))
        found = np.full((*self.shape, *longest), np.nan, np.result_type(float, *arrays.values()))
        for index, array in arrays.items():
            filled: Any = (*index, *(slice(length) for length in array.shape))
            found[filled] = array
        return found

    def _points_of(self, axis: str) -> np.ndarray:
        """Those that all jobs share; or else each job's own, after the leading axes."""
        first, *others = (run[axis] for run in self._finished.values() if axis in run)
        return first if all(np.array_equal(first, each) for each in others) else self[axis]

    def _display(self) -> tuple[str, Table, list[str]]:
        jobs = self._metrics
        sizes = " × ".join(f"{len(points)} of {name}" for name, points in self.over.items())
        whole = tables.table({str(number): job for number, job in enumerate(jobs)}, brief=True)
        shown = evenly_spread(len(jobs), _SHOWN_JOBS)
        notes = [f"These are {len(shown)} of {len(jobs)} jobs."] if len(shown) < len(jobs) else []
        if any(len(job.get("observables", {}).get("source", ())) > 1 for job in jobs):
            notes.append("The table has the results at each job's first source.")
        notes += filter(None, [tables.legend(jobs)])
        failed = list(self.failures.items())[:_SHOWN_FAILURES]
        notes += [f"Failed at {where(self, index)}: {message}" for index, message in failed]
        table = Table(whole.header, [whole.rows[k] for k in shown], whole.label_columns)
        return f"Sweep over {sizes}", table, notes


def where(sweep: Sweep, index: Index) -> str:
    """A job's values of the swept keys, for a message."""
    chosen = (label_of(points[k]) for points, k in zip(sweep.over.values(), index))
    return ", ".join(f"{name} = {value}" for name, value in zip(sweep.over, chosen))


def _texts(values: Sequence[Any]) -> list[str]:
    """The points of an axis for tables and figures. Numbers are written as in an override."""
    return [
        as_override(value) if isinstance(value, int | float) else str(label)
        for value, label in zip(map(as_python_number, values), _points(values))
    ]


def _points(values: Sequence[Any]) -> np.ndarray:
    """Numbers or names as they are. Other values are named, and numbered if that is not enough."""
    values = [as_python_number(each) for each in values]
    if all(isinstance(each, int | float) for each in values):
        return np.array(values)
    labels = [label_of(each) for each in values]
    if len(set(labels)) < len(labels):
        labels = [f"{number}: {label}" for number, label in enumerate(labels)]
    return np.array(labels)
