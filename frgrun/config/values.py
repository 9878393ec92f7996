"""Python's values as a config holds them, and as a stored config does."""

import os
from collections.abc import Mapping
from typing import Any

from frgrun.errors import ConfigError

_ARRAY, _TUPLE, _OBJECT = "_array_", "_tuple_", "_object_"
"""In a stored config, a mapping with just this key stands for a value that YAML has no form for."""
_LONGEST_LABEL = 80
_LONGEST_ARRAY = 2000
"""A stored config only names a longer one. Writing YAML takes a millisecond for every few items."""


def as_in_a_run_file(value: Any) -> Any:
    """With NumPy's numbers as Python's, any sequence as a list, and a path as text."""
    if isinstance(value, Mapping):
        return {name: as_in_a_run_file(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_in_a_run_file(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str):
        return str.__str__(value)
    if hasattr(value, "__array__") and not isinstance(value, type):
        return as_in_a_run_file(value.__array__().tolist())
    return value


def as_python_number(value: Any) -> Any:
    """A NumPy scalar as Python's own. All else is unchanged."""
    is_scalar = getattr(value, "shape", None) == () and hasattr(value, "item")
    return value.item() if is_scalar else value


def is_plain(value: Any) -> bool:
    """Whether a run file could hold it as it is."""
    if type(value) is dict:
        return all(type(name) is str and is_plain(item) for name, item in value.items())
    if type(value) is list:
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str)


def stored_form(value: Any) -> Any:
    """Plain values, from which `restored` gets it back or says that it cannot."""
    import numpy as np  # A bad key is refused before the numerical libraries load.

    value = as_python_number(value)
    if isinstance(value, str):
        return str.__str__(value)
    if type(value) is dict and all(isinstance(name, str | int | float) for name in value):
        return {name: stored_form(item) for name, item in value.items()}
    if type(value) is list:
        return [stored_form(item) for item in value]
    if type(value) is tuple:
        return {_TUPLE: [stored_form(item) for item in value]}
    if type(value) is np.ndarray and value.dtype.kind in "bif" and value.size <= _LONGEST_ARRAY:
        return {_ARRAY: value.tolist()}
    return value if is_plain(value) else {_OBJECT: name_of(value)}


def restored(value: Any, key: str) -> Any:
    """The value of `key`, from its `stored_form`."""
    if type(value) is list:
        return [restored(item, key) for item in value]
    if type(value) is not dict:
        return value
    if set(value) == {_OBJECT}:
        raise ConfigError(
            f"{key} was the Python object '{value[_OBJECT]}', which a file cannot hold. To "
            "evaluate this run, solve it again in Python, and keep it with pickle."
        )
    if set(value) == {_ARRAY}:
        import numpy as np

        return np.array(value[_ARRAY])
    if set(value) == {_TUPLE}:
        return tuple(restored(value[_TUPLE], key))
    return {name: restored(item, f"{key}.{name}") for name, item in value.items()}


def name_of(value: Any) -> str:
    """A short name for any object, with no address in it."""
    if isinstance(name := getattr(value, "__name__", None), str):
        return name
    shape = getattr(value, "shape", None)
    return type(value).__name__ + (f" of shape {shape}" if isinstance(shape, tuple) else "")


def label_of(value: Any) -> str:
    """A swept value in a few words, for an axis or a message."""
    if isinstance(plain := as_in_a_run_file(value), float):
        return f"{plain:.10g}"
    if isinstance(plain, str):
        return plain
    text = str(plain) if is_plain(plain) else repr(value)
    return text if len(text) <= _LONGEST_LABEL and " at 0x" not in text else name_of(value)
