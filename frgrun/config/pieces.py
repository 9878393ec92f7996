"""One group of a config, such as its kernel: the class that it names, and an object of that."""

import importlib
import inspect
import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import frgrun
from frgrun.config import BLANK, CONFIGS
from frgrun.config.instances import Target
from frgrun.config.typed import check_entries, construct
from frgrun.config.values import restored
from frgrun.equations import Model
from frgrun.errors import ConfigError
from frgrun.features import Features
from frgrun.kernels import Prior
from frgrun.regulators import Regulator
from frgrun.samplers import Sampler
from frgrun.solvers import Solver

GROUPS: dict[str, tuple[str, tuple[type, ...]]] = {
    "features": ("frgrun.features", (Features,)),
    "regulator": ("frgrun.regulators", (Regulator,)),
    "equation": ("frgrun.equations", (frgrun.Equation, frgrun.PotentialModel, Model)),
    "kernel": ("frgrun.kernels", (frgrun.Kernel, Prior)),
    "sampler": ("frgrun.samplers", (Sampler,)),
    "test": ("frgrun.samplers", (Sampler,)),
    "solver": ("frgrun.solvers", (Solver,)),
}
"""For each piece, the package that holds frgrun's own, and the classes that it may derive from."""


class Piece:
    """The `entries` of a `group`. A class from outside frgrun is imported only with `trust`."""

    def __init__(self, group: str, entries: Mapping[str, Any], trust: bool) -> None:
        target = entries.get("_target_")
        self._group, self._given = group, target if isinstance(target, Target) else None
        self.cls: Any = self._given.cls if self._given else class_named(target, group, trust)
        self.entries = {
            name: value if self._given else restored(value, f"{group}.{name}")
            for name, value in entries.items()
            if name != "_target_"
        }

    def has_key(self, name: str) -> bool:
        return name in (
            self._given.names if self._given else inspect.signature(self.cls).parameters
        )

    def checked(self, supplied: Collection[str]) -> dict[str, Any]:
        """The entries as the class takes them, given that it gets the `supplied` ones besides."""
        if self._given:
            return self._given.checked(self._group, self.entries)
        return check_entries(self.cls, self._group, self.entries, supplied)

    def made(self, **supplied: Any) -> Any:
        if self._given:
            return self._given.made(self._group, self.entries, **supplied)
        return construct(self.cls, self._group, self.entries, **supplied)


def class_named(target: Any, group: str, trust: bool) -> type:
    if not isinstance(target, str) or "." not in target:
        raise ConfigError(f"{group}._target_ must name a class, as in my_module.MyClass.")
    module, _, name = target.rpartition(".")
    if GROUPS[group][0] not in (module, module.rpartition(".")[0]) and not trust:
        raise ConfigError(
            f"{group}._target_ = {target} is not one of frgrun's own pieces, and importing it "
            "would run its code. If you trust this file, pass --trust (trust=True in Python)."
        )
    try:
        found = getattr(importlib.import_module(module), name)
    except Exception as error:
        if module == "__main__" or "<locals>" in module:
            raise ConfigError(
                f"{group}._target_ = {target} cannot be imported: that class was defined in a "
                "notebook, a script or a function. Define it in a module of its own, and solve "
                "again; or keep the run with pickle, which stores the class too."
            ) from error
        raise ConfigError(
            f"{group}._target_ = {target} cannot be imported ({type(error).__name__}: {error}). "
            "Its file belongs in the --config-dir, in the current folder or on PYTHONPATH."
        ) from error
    if not belongs_to(group, found):
        raise ConfigError(f"{group}._target_ = {target} must be a subclass of {bases_of(group)}.")
    return found


def choice_for(group: str, cls: type) -> str:
    """The config file whose defaults suit a class: that of the nearest base among frgrun's own."""
    files = _files_by_class(group)
    for base in cls.__mro__:
        if base.__module__.startswith("frgrun.") and base.__name__ in files:
            return files[base.__name__]
    if issubclass(cls, frgrun.PotentialModel):
        return "potential_model"
    return BLANK


@cache
def _files_by_class(group: str) -> dict[str, str]:
    line = re.compile(rf"^ *_target_: {re.escape(GROUPS[group][0])}\.(\w+)", re.MULTILINE)
    texts = {path.stem: path.read_text("utf-8") for path in (CONFIGS / group).glob("*.yaml")}
    return {found[1]: name for name, text in texts.items() if (found := line.search(text))}


def belongs_to(group: str, cls: Any) -> bool:
    return isinstance(cls, type) and issubclass(cls, GROUPS[group][1])


def bases_of(group: str) -> str:
    """For a message: what a piece of this group derives from."""
    bases = GROUPS[group][1]
    public = [base for base in bases if base.__name__ in frgrun.__all__] or bases
    return f"frgrun's {' or '.join(base.__name__ for base in public)}"
