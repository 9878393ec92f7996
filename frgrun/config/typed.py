"""Making an object from a mapping, with each entry checked against its constructor's types."""

import inspect
import re
import reprlib
import typing
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from frgrun.config.spelling import number_or_switch, takes_no_text
from frgrun.errors import ConfigError, FrgrunError, suggestion

T = TypeVar("T")


def construct(cls: type[T], key: str, entries: Any, **supplied: Any) -> T:
    """`cls(**entries, **supplied)`. `key` is where the entries stand in the config."""
    return made(cls, key, check_entries(cls, key, entries, supplied) | supplied)


def made(cls: type[T], key: str, arguments: Mapping[str, Any]) -> T:
    """`cls(**arguments)`, whose refusal is an error of the config."""
    try:
        return cls(**arguments)
    except FrgrunError:
        raise
    except (TypeError, ValueError) as error:
        raise ConfigError(f"{key}: {cls.__name__} could not be made: {error}") from error


def check_entries(cls: type, key: str, entries: Any, supplied: Collection[str]) -> dict[str, Any]:
    """The entries as the constructor takes them, given that it gets the `supplied` ones besides."""
    if not isinstance(entries, Mapping):
        raise ConfigError(f"{key} must be a mapping of keys to values, not {entries!r}.")
    prefix = f"{key}." if key else ""
    parameters = {k: p for k, p in inspect.signature(cls).parameters.items() if k not in supplied}
    arguments, hints = {}, _hints(cls)
    for name, value in entries.items():
        if name not in parameters:
            owner = f" of {cls.__name__}" if key else ""
            raise ConfigError(
                f"{prefix}{name} is not a key{owner}. {suggestion(str(name), parameters)}"
            )
        if name not in hints and isinstance(parameters[name].default, int | float):
            value = number_or_switch(value)  # It has no type, but its default tells.
        arguments[name] = _validated(f"{prefix}{name}", value, _adapter(cls, name))
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ConfigError(f"{prefix}{name} is missing; {cls.__name__} has no default for it.")
    return arguments


def checked_entry(cls: type, key: str, name: str, value: Any) -> Any:
    """The value of one entry, as the class's type for it takes it."""
    return _validated(f"{key}.{name}", value, _adapter(cls, name))


@lru_cache(100)
def _hints(cls: type) -> dict[str, Any]:
    hints = typing.get_type_hints(cls.__init__, include_extras=True)  # type: ignore[misc]
    return hints | typing.get_type_hints(cls, include_extras=True)


@lru_cache(1000)
def _adapter(cls: type, name: str) -> TypeAdapter[Any]:
    config = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    return TypeAdapter(_hints(cls).get(name, Any), config=config)


def _validated(key: str, value: Any, adapter: TypeAdapter[Any]) -> Any:
    """The value as the adapter's type takes it, by pydantic's strict rules and two conversions."""
    try:
        return adapter.validate_python(value, strict=True)
    except ValidationError as error:
        problems = error.errors()
    kinds = {problem["type"] for problem in problems}
    if isinstance(value, float) and value.is_integer() and "int_type" in kinds:
        return _validated(key, int(value), adapter)  # A count may be written as 2.0 or 1e3.
    # A number in quotes. At frgrun's own keys, it has been converted as its file was read.
    if kinds & {"int_type", "float_type", "bool_type"} and not takes_no_text(key):
        meant = number_or_switch(value)
        if repr(meant) != repr(value):
            return _validated(key, meant, adapter)
    raise ConfigError(_explained(key, value, problems))


def _explained(key: str, value: Any, problems: Sequence[Any]) -> str:
    """The message for pydantic's `problems`. A key that takes several types has a problem with
    each, and the nearest miss is reported."""

    def nearness(problem: Any) -> tuple[int, bool]:
        return len(_path(value, problem)), not problem["type"].endswith(("_type", "literal_error"))

    nearest = max(problems, key=nearness)
    path = _path(value, nearest)
    alike = [p for p in problems if nearness(p) == nearness(nearest) and _path(value, p) == path]
    first, *others = dict.fromkeys(map(_requirement, alike))
    allowed = " or ".join([first, *(other.removeprefix("it should be ") for other in others)])
    place, given = ".".join([key, *map(str, path)]), nearest["input"]
    takes_one_number = re.search("number|integer", allowed) and "list" not in allowed
    is_in_a_list = any(isinstance(part, int) for part in path)
    if isinstance(given, list) and len(given) > 1 and takes_one_number and not is_in_a_list:
        return (
            f"{place} = {reprlib.repr(given)}: {allowed}. To solve at several values, use "
            f"frgrun.sweep(..., over={{'{place}': [...]}}), or --multirun on the command line."
        )
    shown = reprlib.repr(given) if isinstance(given, list) else repr(given)
    return f"{place} = {shown}: {allowed}."


def _path(value: Any, problem: Any) -> list[Any]:
    """The keys and indices that lead to a problem. pydantic mixes its names of types among them."""
    path = []
    for part in problem["loc"]:
        places = range(len(value)) if isinstance(value, list | tuple) else value
        if isinstance(places, range | Mapping) and part in places:
            path.append(part)
            value = value[part]
    return path


def _requirement(problem: Any) -> str:
    """What one problem asks of the value, in words like "it should be at most 3"."""
    if problem["type"] == "dict_type":
        return "it should be a mapping of names to values, as in {name: value}"
    limits = problem.get("ctx", {})
    for bound, words in (("le", "at most"), ("ge", "greater than or equal to")):
        if isinstance(limits.get(bound), int | float):
            return f"it should be {words} {limits[bound]:g}"
    return str(problem["msg"]).removeprefix("Value error, ").replace("Input", "it")
