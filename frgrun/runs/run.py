"""`frgrun.Run`: a solved problem as a value, whether it comes from a file or from memory."""

import json
import os
import warnings
from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from frgrun.config.varied import Config
from frgrun.errors import FileError
from frgrun.results import hdf5, summary
from frgrun.results.record import Record
from frgrun.runs import named, saving
from frgrun.runs.stored import StoredFunction, described

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

FROM_OBJECTS = "python_objects"
"""The entry of `metrics.json` that lists the pieces which a Python program gave as objects."""


def load(path: str | Path, trust: bool = False) -> "Run":
    """Open a `run.h5`, or a run's folder.

    A run that used pieces from outside frgrun needs `trust`, since they must be imported. If they
    were given as objects in Python, its results can be read without them, but not its functional.
    """
    run = Run(path, trust)
    if trust and run._why_no_functional:
        warnings.warn(f"{run._why_no_functional} Its results can still be read.", stacklevel=2)
    return run


class Run(StoredFunction):
    """A run's results by name, and its functional at any field and scale.

    `run["magnetization"]` is a result, `run.error("magnetization")` its absolute uncertainty, and
    `run.keys()` lists the names. The brackets also take an axis such as "source", a tuned key, and
    the path of any dataset of `run.h5`.

    Call it for the functional's values. Fields are (field, coordinate), or one (coordinate,); where
    a field is one number, a plain array holds several. A row that the run does not resolve gets an
    `AccuracyWarning`. With `errors=True` each method returns a pair: the result, and its absolute
    errors. These are NaN where they are unknown, and infinite where nothing is resolved. They are
    the solver's. If an answer of a run on constant fields rests on its ansatz for other fields, it
    gets an `AnsatzWarning`.

    `kappa`, `config`, `metrics`, `status` and `n_coordinates` describe the run, and `path` is its
    file if it has one. It can be pickled, and its copy needs no file.
    """

    _why_no_functional = ""

    def __init__(self, path: str | Path, trust: bool = False) -> None:
        self.path = hdf5.locate(path)
        record = described(hdf5.read(self.path))
        import_from = [*record.metrics.get("config_dirs", []), os.getcwd()] if trust else []
        self._hold(record, record.config, trust, import_from)
        try:
            self._problem  # noqa: B018  A run that cannot be evaluated says so at once.
        except FileError as error:
            if FROM_OBJECTS not in record.metrics:
                raise
            self._why_no_functional = str(error)

    @classmethod
    def _in_memory(cls, record: Record, config: Config, import_from: Sequence[str]) -> Self:
        run = cls.__new__(cls)
        run._hold(record, config, True, import_from)
        return run

    def _hold(self, record: Record, config: Config, trust: bool, folders: Sequence[str]) -> None:
        super().__init__(record, config, trust, folders)
        # These are copies, since the user may edit them.
        self.config: dict[str, Any] = deepcopy(record.config)
        # As in the file, so that a run has the same metrics before and after it is saved.
        self.metrics: dict[str, Any] = json.loads(hdf5.strict_json(record.metrics))
        self.kappa: np.ndarray = record.datasets["kappa"].copy()
        self.status: str = record.metrics["status"]

    def __getitem__(self, name: str) -> np.ndarray:
        return self._named.value(name)

    def __contains__(self, name: object) -> bool:
        return name in self._named

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        """The names of the results, and of their derivatives: the k-th one of NAME is dk_NAME."""
        return list(self._named.results)

    def error(self, name: str) -> np.ndarray:
        """The absolute uncertainty of `run[name]`, in its shape: the solver's, plus that of the
        approximation where the run estimates it. It is NaN where it is unknown."""
        return self._named.error(name)

    @property
    def tuned(self) -> dict[str, float]:
        """The values that `tune` has found, under the names that `solve` takes as keywords."""
        found = self._record.metrics.get("tuned", {})
        return {named.short_name(key): value for key, value in found.items()}

    def plot(self) -> "Figure":
        """The run's figure. It is not known to pyplot, so a notebook shows it once."""
        from frgrun.results import figures  # Matplotlib is slow to import.

        self._own  # noqa: B018  It says why if there is nothing to draw.
        return figures.figure_of_run(self._record)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write the files of a run from the command line, and return the folder.

        A folder that holds a result is refused, unless it may be overwritten.
        """
        return saving.save_run(self._record, Path(folder).expanduser(), overwrite)

    def to_xarray(self) -> "xarray.Dataset":
        """The results with their axes and units. That of NAME's uncertainty is NAME_error."""
        from frgrun.results import labelled

        results = self._named
        values = {name: np.asarray(self[name]) for name in self}
        errors = {name: np.asarray(self.error(name)) for name in self}
        points = {axis: np.asarray(self[axis]) for axis in results.points}
        return labelled.to_xarray(results.declared, values, errors, points).assign_attrs(self.tuned)

    def __repr__(self) -> str:
        return summary.results_text(self._record)

    def _repr_html_(self) -> str:
        return summary.results_html(self._record)

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    @cached_property
    def _named(self) -> named.Named:
        return named.Named(self._record)
