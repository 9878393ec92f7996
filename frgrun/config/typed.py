"""Making an object from a mapping, with each entry checked against its constructor's types."""

import inspect
import typing
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from frgrun.errors import ConfigError, FrgrunError, suggestion

T = TypeVar("T")


def construct(cls: type[T], key: str, entries: Any, **supplied: Any) -> T:
    """`cls(**entries, **supplied)`. `key` is where the entries stand in the config."""
    arguments = check_entries(cls, key, entries, supplied)
    try:
        return cls(**arguments, **supplied)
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
        arguments[name] = _checked(f"{prefix}{name}", value, hints.get(name, Any))
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ConfigError(f"{prefix}{name} is missing; {cls.__name__} has no default for it.")
    return arguments


def _hints(cls: type) -> dict[str, Any]:
    hints = typing.get_type_hints(cls.__init__, include_extras=True)  # type: ignore[misc]
    return hints | typing.get_type_hints(cls, include_extras=True)


def _checked(key: str, value: Any, hint: Any) -> Any:
    adapter = TypeAdapter(
        hint, config=ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    )
    try:
        return adapter.validate_python(value, strict=True)
    except ValidationError as error:
        problem = error.errors()[0]
    if problem["type"] == "int_type" and isinstance(value, float) and value.is_integer():
        return _checked(key, int(value), hint)  # A count may be written as 2.0 or 1e3.
    inner = "".join(f".{part}" for part in problem["loc"])
    limit = problem.get("ctx", {}).get("le")
    allowed = (
        f"Input should be at most {limit:g}"
        if limit
        else problem["msg"].removeprefix("Value error, ")
    )
    raise ConfigError(f"{key}{inner} = {problem['input']!r}: {allowed.replace('Input', 'it')}.")
