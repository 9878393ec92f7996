"""Plug-in discovery: a new reference or figure is found in its folder, and needs no registry."""

import inspect
import pkgutil
from importlib import import_module
from typing import Any


def subclasses(base: type, package: str) -> list[Any]:
    """The concrete subclasses of `base` that the modules of `package` define."""
    paths = import_module(package).__path__
    modules = [import_module(f"{package}.{found.name}") for found in pkgutil.iter_modules(paths)]
    return [
        cls
        for module in modules
        for cls in vars(module).values()
        if isinstance(cls, type) and cls.__module__ == module.__name__
        if issubclass(cls, base) and not inspect.isabstract(cls)
    ]
