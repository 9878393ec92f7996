"""A piece that a Python program hands over as an object, and not by the name of its class.

Such a class may exist only in a notebook, and its fields may hold arrays or functions. In the
config, its `_target_` is a `Target`, and its keys are the object's own values. So whatever changes
a key of a config, as a derivative or a search does, changes such a piece too.
"""

import copy
import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from frgrun.config.typed import checked_entry, made
from frgrun.config.values import as_in_a_run_file, as_python_number, is_plain, stored_form
from frgrun.config.varied import Config
from frgrun.errors import ConfigError, suggestion

_FILLED_IN = ("features", "regulator", "scales", "lessons")
"""The fields of an equation that frgrun fills in. They are no keys."""
_READ_BY_FRGRUN = ("sources", "features", "regulator")
"""These may be set on an object whose constructor cannot be called again."""
_STATE = "_state_"
"""In a stored config, it marks an object that its keys do not describe."""


class Target(str):
    """The dotted name of a class, which carries the class and perhaps an object of it."""

    cls: type
    instance: Any

    def __new__(cls, piece: Any) -> Self:
        kind = piece if isinstance(piece, type) else type(piece)
        target = super().__new__(cls, f"{kind.__module__}.{kind.__qualname__}")
        target.cls, target.instance = kind, None if piece is kind else _snapshot(piece)
        return target

    def __reduce__(self) -> tuple[Any, ...]:
        return Target, (self.cls if self.instance is None else self.instance,)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    @cached_property
    def values(self) -> dict[str, Any]:
        """Its keys: the fields, and whatever else the user's class or object holds as data.

        Without an object these are the defaults of the class.
        """
        if self.instance is None:
            found = {name: _default(self.cls, name) for name in self._arguments}
            found = {name: value for name, value in found.items() if value is not MISSING}
        else:
            names = [*_fields(self.cls), *self._arguments, *self._attributes]
            found = {n: getattr(self.instance, n) for n in names if hasattr(self.instance, n)}
        return {k: as_python_number(v) for k, v in found.items() if k not in self._filled_in}

    @property
    def names(self) -> list[str]:
        """Of all keys that it takes, with those that have no value yet."""
        names = self._arguments if self.instance is None else self.values
        return [name for name in names if name not in self._filled_in]

    def is_frgruns(self, name: str) -> bool:
        """Whether one of frgrun's classes declares this key, and so says what it may hold."""
        return self._declaring(name) is not None

    def is_default(self, name: str) -> bool:
        return _are_equal(self.values[name], _default(self.cls, name))

    def chosen(self, name: str) -> Any:
        """The regulator or the features that the object was made with; None if it has none."""
        value = getattr(self.instance, name, None) if name in self._filled_in else None
        declaring = self._declaring(name)
        return None if declaring and value is _default(declaring, name) else value

    def checked(self, group: str, entries: Mapping[str, Any]) -> dict[str, Any]:
        """The entries as the class takes them. What the object already holds is left as it is,
        unless the key is frgrun's."""
        found = {}
        for name, value in entries.items():
            if name not in self.names:
                advice = suggestion(str(name), self.names)
                raise ConfigError(f"{group}.{name} is not a key of {self.cls.__name__}. {advice}")
            is_new = name not in self.values or not _are_equal(value, self.values[name])
            if declaring := self._declaring(name):
                value = checked_entry(declaring, group, name, value)
            elif is_new and isinstance(value, bool | int | float | str):
                with suppress(NameError):  # A type that is named in quotes may be out of reach.
                    value = checked_entry(self.cls, group, name, value)
            found[name] = value
        return found

    def made(self, group: str, entries: Mapping[str, Any], **supplied: Any) -> Any:
        """The object with these entries, and with the pieces that frgrun has `supplied`."""
        wanted = self.checked(group, entries) | supplied
        if self.instance is None:
            if missing := [name for name in self.names if name not in wanted]:
                raise ConfigError(
                    f"{group}.{missing[0]} is missing; {self.cls.__name__} has no default for it."
                )
            return made(self.cls, group, wanted)
        held = self.checked(group, self.frgruns_values)
        changes = [
            name
            for name, value in wanted.items()
            if not _are_equal(value, held.get(name, getattr(self.instance, name, MISSING)))
        ]
        if self._can_be_remade and (changes or self._set_later):
            return self._remade(group, wanted, changes)
        for name in (name for name in changes if name not in _READ_BY_FRGRUN):
            raise ConfigError(
                f"{group}.{name} cannot be set, since {self.cls.__name__} cannot be made again "
                "from its attributes. Keep each argument of its constructor unchanged under its "
                "own name, as a dataclass does. Or give the class itself, and its keys as keywords."
            )
        return _with(_snapshot(self.instance), {name: wanted[name] for name in (*held, *changes)})

    @property
    def frgruns_values(self) -> dict[str, Any]:
        """The `values` of the keys that frgrun declares, as a run file would give them."""
        return {k: as_in_a_run_file(v) for k, v in self.values.items() if self.is_frgruns(k)}

    @property
    def is_told_by_its_keys(self) -> bool:
        """Whether the class alone makes this object again from the keys, as a stored run must."""
        return self.instance is None or (self._can_be_remade and not self._set_later)

    def check(self) -> None:
        """Refuse a class whose values do not reach its objects, for want of @dataclass."""
        for base in self.cls.__mro__ if self.instance is not None else ():
            if "__dataclass_fields__" in vars(base) or "__init__" in vars(base):
                return
            for name in (name for name in _fields(self.cls) if name in vars(base)):
                if self.is_default(name) and not _are_equal(vars(base)[name], self.values[name]):
                    raise ConfigError(
                        f"{base.__name__} sets {name} = {vars(base)[name]!r}, but its object has "
                        f"{name} = {self.values[name]!r}. Write @dataclass(frozen=True, "
                        "kw_only=True) above the class, and give each field a type."
                    )

    @cached_property
    def _filled_in(self) -> set[str]:
        # A PotentialModel has no regulator, but is given the run's if it adds that field.
        return {name for name in _FILLED_IN if name == "regulator" or self.is_frgruns(name)}

    def _declaring(self, name: str) -> type | None:
        own = (base for base in self.cls.__mro__ if base.__module__.startswith("frgrun."))
        return next((base for base in own if name in _fields(base)), None)

    @cached_property
    def _arguments(self) -> dict[str, inspect.Parameter]:
        """Of its constructor, by name. If that takes `**keys`, the fields count too."""
        parameters = inspect.signature(self.cls).parameters.values()
        named = {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
        rest = next((p for p in parameters if p.kind == p.VAR_KEYWORD), None)
        return named if rest is None else dict.fromkeys(_fields(self.cls), rest) | named

    @cached_property
    def _attributes(self) -> list[str]:
        """What is no field, but may be changed like one: the numbers that a class without
        @dataclass holds, and what was set on the object after it was made."""
        theirs = [base for base in self.cls.__mro__ if not base.__module__.startswith("frgrun.")]
        inherited = {name for base in self.cls.__mro__ if base not in theirs for name in dir(base)}
        numbers = [
            name
            for base in theirs
            for name, value in vars(base).items()
            if isinstance(value, int | float) and "__dataclass_fields__" not in vars(base)
        ]
        names = [*numbers, *self._set_later]
        return [name for name in names if not (name.startswith("_") or name in inherited)]

    @cached_property
    def _twin(self) -> Any:
        """What the constructor makes of the object's values. None if that is another object: the
        constructor then does not keep its arguments as they are."""
        with suppress(Exception):
            twin = self.cls(**self._own_arguments())
            if all(
                _are_equal(getattr(twin, name), getattr(self.instance, name))
                for name in self._arguments
            ):
                return twin
        return None

    @cached_property
    def _set_later(self) -> dict[str, Any]:
        """The object's attributes that its constructor does not give it."""
        if self._twin is None:
            return {}
        held, fresh = _state(self.instance), _state(self._twin)
        return {
            name: value
            for name, value in held.items()
            # What the constructor derives, such as a spline, cannot always be compared.
            if name not in fresh or (is_plain(value) and not _are_equal(value, fresh[name]))
        }

    def _own_arguments(self) -> dict[str, Any]:
        return {name: getattr(self.instance, name) for name in self._arguments}

    @property
    def _can_be_remade(self) -> bool:
        """A private attribute that was set later may be a setting to keep, or a cache to drop."""
        return self._twin is not None and not any(name[0] == "_" for name in self._set_later)

    def _remade(self, group: str, wanted: Mapping[str, Any], changes: list[str]) -> Any:
        """Through the constructor, so that what it derives from the other values follows them."""
        arguments = self._own_arguments() | {k: wanted[k] for k in self._arguments if k in wanted}
        others = self._set_later | {k: wanted[k] for k in changes if k not in arguments}
        # As attributes of a subclass, the constructor sees them, and `dataclasses.replace` too.
        shared = {k: staticmethod(v) for k, v in others.items() if k not in _fields(self.cls)}
        namespace = shared | {"__module__": self.cls.__module__}
        cls = type(self.cls.__name__, (self.cls,), namespace) if shared else self.cls
        return _with(made(cls, group, arguments), others)


def storable(config: Config) -> Config:
    """The config as YAML can hold it. What that loses is marked, so that no stored run is ever
    rebuilt as another model."""
    found = stored_form(config)
    for group, entries in config.items():
        target = entries.get("_target_") if isinstance(entries, Mapping) else None
        if isinstance(target, Target) and not target.is_told_by_its_keys:
            found[group][_STATE] = stored_form(target.instance)
    return dict(found)


def _fields(cls: type) -> list[str]:
    return [each.name for each in fields(cls) if each.init] if is_dataclass(cls) else []


def _default(cls: type, name: str) -> Any:
    """Of that argument of the constructor; MISSING if it has none."""
    field = getattr(cls, "__dataclass_fields__", {}).get(name)
    if field and field.default_factory is not MISSING:
        return field.default_factory()
    parameter = inspect.signature(cls).parameters.get(name)
    if parameter is None:
        return field.default if field else getattr(cls, name, MISSING)
    return MISSING if parameter.default is parameter.empty else parameter.default


def _state(piece: Any) -> dict[str, Any]:
    """An object's attributes, without those that are only remembered results."""
    return {
        name: value
        for name, value in getattr(piece, "__dict__", {}).items()
        if not isinstance(getattr(type(piece), name, None), cached_property)
    }


def _snapshot(piece: Any) -> Any:
    """A copy that later changes to the object, or to its arrays and lists, do not reach."""
    twin = copy.copy(piece)
    if hasattr(twin, "__dict__"):
        vars(twin).clear()
        for name, value in _state(piece).items():
            is_container = isinstance(value, np.ndarray | list | dict)
            vars(twin)[name] = copy.copy(value) if is_container else value
    return twin


def _with(piece: Any, values: Mapping[str, Any]) -> Any:
    """The piece, with these attributes set although it may be frozen."""
    for name, value in values.items():
        object.__setattr__(piece, name, value)
    return piece


def _are_equal(one: Any, other: Any) -> bool:
    one, other = as_python_number(one), as_python_number(other)
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_are_equal(one[k], other[k]) for k in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(_are_equal, one, other))
    return isinstance(one, int | float | complex | str) and bool(one == other)
