"""Pickling what holds a user's classes and functions, which may exist in no file.

cloudpickle stores those by value. The bytes are read only when they are needed, so a run keeps its
numbers where its model cannot be rebuilt.
"""

import dataclasses
import io
import pickle
import sys
from functools import cached_property, lru_cache
from types import FunctionType, ModuleType
from typing import Any

_CACHED: Any = type(lru_cache(print))
"""The type of a function with `functools.cache`, which is otherwise pickled by its name."""


def dumps(value: Any) -> bytes:
    import cloudpickle

    by_value: list[ModuleType] = []

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, each: Any) -> Any:
            if reduced := _reduced(each):
                return reduced
            is_code = isinstance(each, type | FunctionType)
            if is_code and (module := _only_here(each.__module__)) and module not in by_value:
                cloudpickle.register_pickle_by_value(module)
                by_value.append(module)
            return super().reducer_override(each)

    registered = cloudpickle.list_registry_pickle_by_value()
    try:
        Pickler(stream := io.BytesIO()).dump(value)
    finally:
        for module in (each for each in by_value if each.__name__ not in registered):
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def loads(content: bytes) -> Any:
    return _Unpickler(io.BytesIO(content)).load()


def _reduced(each: Any) -> tuple[Any, ...] | None:
    """For the parts of ordinary classes that cloudpickle refuses, or gives back changed."""
    if each is dataclasses.MISSING:  # A field is told to have no default by this very object.
        return getattr, (dataclasses, "MISSING")
    if type(each) is cached_property:  # Before Python 3.12 it holds a lock.
        return cached_property, (each.func,), {"attrname": each.attrname}
    if isinstance(each, _CACHED) and each.__module__ == "__main__":
        return _cached, (each.__wrapped__, each.cache_parameters())
    return None


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


def _only_here(name: str | None) -> ModuleType | None:
    """The module of this name, if it was loaded from a file that another process would not find."""
    package = (name or "").partition(".")[0]
    module = sys.modules.get(name or "")
    if package in ("frgrun", "__main__", *sys.stdlib_module_names):
        return None
    is_source = str(getattr(module, "__file__", "")).endswith(".py")
    is_found = any(finder.find_spec(package, None) for finder in sys.meta_path)
    return module if is_source and not is_found else None


class _Unpickler(pickle.Unpickler):
    """Makes each class anew. cloudpickle would find the original if it is in this process, and
    give it methods that no longer see the notebook's variables."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if not (module.startswith("cloudpickle") and name == "_make_skeleton_class"):
            return found

        def untracked(kind: Any, title: Any, bases: Any, keys: Any, _: Any, *rest: Any) -> Any:
            return found(kind, title, bases, keys, None, *rest)

        return untracked
