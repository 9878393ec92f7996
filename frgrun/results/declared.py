"""How an equation says what its results are.

The search over grids, the error budget, derivatives, tables, figures, HDF5 and xarray know nothing
of any one result. They follow these declarations, which are stored with each run.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from frgrun.errors import ConfigError, suggestion

SOURCE, KAPPA = "source", "kappa"
"""Two axes that every table and figure knows: a run's sources, and the scales of its flow."""
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Quantity:
    """What axes, results and curves share."""

    name: str
    axes: tuple[str, ...] = ()
    """The names of its array's axes. For an axis: those of one point, if that is a vector."""
    label: str = ""
    """For figures, in plain text. Without one, the name is shown."""
    unit: str = ""
    dimension: float | None = None
    """Its mass dimension, if that is known. Its unit then follows from that of kappa."""

    @property
    def caption(self) -> str:
        """As on a figure's axis: "pressure [GeV⁴]"."""
        label = self.label or self.name
        return f"{label} [{self.unit}]" if self.unit else label


@dataclass(frozen=True)
class Axis(Quantity):
    """Its points are the dataset of its name. Without such a dataset they are numbered."""

    is_component: bool = False
    """Whether it runs over the few entries of a vector, each of which gets a column in tables."""


@dataclass(frozen=True)
class Observable(Quantity):
    """A result. Its error is estimated, and it can be differentiated and tuned."""

    tolerance: float | None = None
    """Grids are refined until its relative error is below this, and a run warns if it is not.
    With None its error is estimated, but decides nothing."""
    floor: Callable[[Mapping[str, np.ndarray]], np.ndarray] | None = field(
        default=None, compare=False
    )
    """For a result that can be 0 by cancellation. From all the observables, it gives the least size
    that this one's error is relative to."""
    is_symmetric: bool = False
    """Whether it is a symmetric matrix, of which tables show the upper half."""
    marks: tuple[str, ...] = ()
    """For one with sharp peaks along its last axis: the datasets that are places on that axis. It
    is then drawn on a logarithmic scale with these marked, and in a sweep as a map."""


@dataclass(frozen=True)
class Curve(Quantity):
    """A dataset that is stored and drawn, but has no error estimate. One that lies outside
    `/observables` is named by its whole path, such as `/step/applied`."""


_KINDS: dict[str, type[Quantity]] = {"axes": Axis, "results": Observable, "curves": Curve}


class Declarations:
    """An equation's `axes`, `results` and `curves`, each by name and in the order of tables."""

    def __init__(self, *quantities: Quantity) -> None:
        """A later quantity takes the place of an earlier one of its name."""
        self._all = {each.name: each for each in quantities}
        self.axes = {k: v for k, v in self._all.items() if isinstance(v, Axis)}
        self.results = {k: v for k, v in self._all.items() if isinstance(v, Observable)}
        self.curves = {k: v for k, v in self._all.items() if isinstance(v, Curve)}

    def __iter__(self) -> Iterator[Quantity]:
        return iter(self._all.values())

    def __contains__(self, name: str) -> bool:
        return name in self._all

    def __getitem__(self, name: str) -> Quantity:
        """What is not declared has just its name, which is enough to label it."""
        return self._all.get(name) or Quantity(name)

    def with_more(self, *quantities: Quantity) -> Self:
        return type(self)(*self, *quantities)

    def with_tolerances(self, **by_name: float) -> Self:
        """A name that is no result is passed over, as m is in a run without sources."""
        chosen = (each for each in self.results.values() if each.name in by_name)
        return self.with_more(*(replace(each, tolerance=by_name[each.name]) for each in chosen))

    def with_units(self, units: Mapping[str, str]) -> Self:
        """The unit of kappa also gives that of everything whose mass dimension is known."""
        for name in units:
            if name not in self:
                names = [*self.axes, *self.results]
                raise ConfigError(f"units.{name} is no result or axis. {suggestion(name, names)}")
        following = {
            each.name: _power(units[KAPPA], each.dimension)
            for each in self
            if KAPPA in units and each.dimension is not None
        }
        chosen = following | dict(units)
        return self.with_more(*(replace(self[name], unit=unit) for name, unit in chosen.items()))

    @property
    def tolerances(self) -> dict[str, float]:
        return {k: v.tolerance for k, v in self.results.items() if v.tolerance is not None}

    # The shapes of arrays.

    def axes_of(self, name: str) -> tuple[str, ...]:
        """Of the dataset of that name. That of an axis has the axis itself first."""
        return (name, *self[name].axes) if name in self.axes else self[name].axes

    def rows_of(self, name: str) -> tuple[str, ...]:
        """The axes along which a table lists it. The others give columns."""
        return tuple(axis for axis in self.axes_of(name) if not self._is_component(axis))

    def goes_by_source(self, name: str) -> bool:
        """Whether it has one number, vector or matrix for each source, or one for the whole run.
        Only such results stand in `metrics.json`, and in a sweep's tables."""
        return self.rows_of(name) in ((), (SOURCE,))

    def columns(self, name: str, value: Any) -> dict[str, Any]:
        """A vector or matrix split into entries such as `magnetization_1` and `susceptibility_12`.
        Anything else is one column. Lists stay lists."""
        places = [k for k, axis in enumerate(self.axes_of(name)) if self._is_component(axis)]
        if not places or value is None:
            return {name: value}
        array = np.moveaxis(np.asarray(value), places, range(len(places)))
        is_halved = name in self.results and self.results[name].is_symmetric
        found = {}
        for index in np.ndindex(array.shape[: len(places)]):
            if not is_halved or sorted(index) == list(index):
                entry = np.asarray(array[index])
                column = f"{name}_{''.join(str(k + 1) for k in index)}"
                found[column] = entry.tolist() if isinstance(value, list) else entry
        return found

    def columns_by_source(self, by_name: Mapping[str, Any]) -> dict[str, Any]:
        """The `columns` of all that `goes_by_source`."""
        chosen = filter(self.goes_by_source, by_name)
        return {k: v for name in chosen for k, v in self.columns(name, by_name[name]).items()}

    def _is_component(self, axis: str) -> bool:
        return axis in self.axes and self.axes[axis].is_component

    # In `metrics.json`.

    def as_entry(self) -> dict[str, Any]:
        """Without the floors, whose values are stored in their place."""
        return {
            key: {each.name: _as_entry(each) for each in self if isinstance(each, kind)}
            for key, kind in _KINDS.items()
        }

    @classmethod
    def from_metrics(cls, metrics: Mapping[str, Any]) -> Self:
        """Those of a run. One that failed before it began has none."""
        entry = metrics.get("declared", {})
        listed = ((kind, entry.get(key, {})) for key, kind in _KINDS.items())
        return cls(*(_from_entry(kind, *item) for kind, each in listed for item in each.items()))


def _as_entry(quantity: Quantity) -> dict[str, Any]:
    stored = (each for each in fields(quantity) if each.compare and each.name != "name")
    found = {each.name: v for each in stored if (v := getattr(quantity, each.name)) != each.default}
    return {key: list(v) if isinstance(v, tuple) else v for key, v in found.items()}


def _from_entry(kind: type[Quantity], name: str, entry: Mapping[str, Any]) -> Quantity:
    """Keys of a later release are passed over."""
    known = {each.name: entry[each.name] for each in fields(kind) if each.name in entry}
    known = {key: tuple(v) if isinstance(v, list) else v for key, v in known.items()}
    known["name"] = name
    return kind(**known)


def _power(unit: str, dimension: float) -> str:
    if not (unit and dimension):
        return ""
    if dimension == 1:
        return unit
    base, power = unit if unit.isalpha() else f"({unit})", f"{dimension:.4g}"
    return f"{base}^{power}" if "." in power else base + power.translate(_RAISED)
