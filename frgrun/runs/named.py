"""What the names in `run[name]` and `run.error(name)` stand for."""

import difflib
from collections.abc import Iterable

import numpy as np

from frgrun.results import observables
from frgrun.results.declared import Declarations
from frgrun.results.record import Record


class UnknownName(KeyError):
    """A `KeyError` whose message is shown as a sentence, and not in quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


class Named:
    """A record's `results` and their derivatives, and the `points` of their axes, by name.

    Further names are a column such as `magnetization_1`, a tuned key, and a dataset's path. Every
    array is given as a copy, so that changing its units in place leaves the run as it is.
    """

    def __init__(self, record: Record) -> None:
        found = observables.of(record) if record.has_results else None
        self.results = found.by_name | found.derivatives if found else {}
        self.points = found.points if found else {}
        self.declared = found.declared if found else Declarations()
        self._failure = record.metrics.get("message", "") if found is None else ""
        self._datasets = record.datasets
        measured = (found.columns if found else {}) | self.results
        self._measured = {name: (each.value, each.uncertainty) for name, each in measured.items()}
        for key, value in record.metrics.get("tuned", {}).items():
            # In a file, an error that is not finite is None.
            pair = np.array(value), np.array(record.metrics["tuned_error"][key], float)
            self._measured = {key: pair, short_name(key): pair} | self._measured

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._find(name) is not None

    def value(self, name: str) -> np.ndarray:
        if not isinstance(name, str) or (found := self._find(name)) is None:
            raise self._unknown(name)
        return copied(found)

    def error(self, name: str) -> np.ndarray:
        if name not in self:
            raise self._unknown(name)
        if (bare := name.lstrip("/").removeprefix("observables/")) not in self._measured:
            raise UnknownName(f"'{name}' has no uncertainty. {_listed(self.results)}")
        value, error = self._measured[bare]
        return copied(np.broadcast_to(error, np.shape(value)))

    def _find(self, name: str) -> np.ndarray | None:
        if (path := name.lstrip("/")) in self._datasets:
            return self._datasets[path]
        if name in self._measured:
            return self._measured[name][0]
        return self.points.get(name, self._datasets.get(f"observables/{name}"))

    def _unknown(self, name: object) -> UnknownName:
        if self._failure:
            return UnknownName(f"This run has no {name!r}, since it failed. {self._failure}")
        return unknown(name, self.results, [*self._measured, *self.points, *self._datasets])


def unknown(name: object, results: Iterable[str], others: Iterable[str]) -> UnknownName:
    """The error for a name that is neither among the `results` nor among the `others`."""
    nearest = difflib.get_close_matches(str(name), [*results, *others], n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return UnknownName(f"There is no result {name!r}. {guess}{_listed(results)}")


def _listed(results: Iterable[str]) -> str:
    return f"The results are: {', '.join(results)}."


def short_name(key: str) -> str:
    """The keyword for a dotted key: m2 for equation.m2. Other groups keep their prefix."""
    return key.removeprefix("equation.").removeprefix("parameters.")


def copied(array: np.ndarray) -> np.ndarray:
    """A single number comes as a NumPy scalar."""
    return np.array(array)[()]
