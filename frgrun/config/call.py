"""A call such as `frgrun.solve(model, **keywords)`, turned into a config.

Each keyword becomes the override that a run file would give, so presets and interpolations act as
they do on the command line. What no text can hold, such as a user's class or an array in one of its
fields, is put into the config once that is resolved.
"""

import inspect
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from omegaconf import OmegaConf

import frgrun
from frgrun.config import BLANK, CONFIGS, SUFFIXES
from frgrun.config.adapters import filled_in
from frgrun.config.build import Settings
from frgrun.config.compose import compose, hydra_for, one_run, resolved
from frgrun.config.instances import Target
from frgrun.config.memory import memory_for
from frgrun.config.pieces import GROUPS, bases_of, belongs_to, choice_for, class_named
from frgrun.config.request import Request, choices_in, key_of, no_such_choice
from frgrun.config.run_file import as_override, is_open, unfolded
from frgrun.config.values import as_in_a_run_file, as_python_number, is_plain, name_of
from frgrun.config.varied import Config, changed
from frgrun.errors import ConfigError, suggestion
from frgrun.inputs.notation import FIRST_SCALE

_TOP_LEVEL = tuple(each.name for each in fields(Settings))
_PARAMETERS = "equation.parameters."
_HAS_NO_FILES = "test"
"""The one piece that is not chosen by the name of a config file."""
_MAPPINGS = {
    "units": {"kappa": "MeV"},
    "derivative": {"by": "m2"},
    "stationary": {"by": ["w"]},
    "thermodynamics": {"temperature": "T", "mu": "mu"},
    "two_point": {"max_frequency": 0.8},
    "flow": {"kappa_ir": 0.01},
    "tolerance": {"magnetization": 0.001},
    "equation.parameters": {"g": 2},
}
"""The keys that take nothing but a mapping, each with an example."""


@dataclass(frozen=True)
class Call:
    """`file` is what the model's run file asks for. `keys` are the keywords by their dotted keys.
    Among them, a group's own key holds the name of a choice, or a `Target`."""

    file: Request = field(default_factory=Request)
    keys: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any) -> Self:
        if isinstance(model, os.PathLike) or _names_a_file(model):
            return cls(_read(Path(model)))
        if isinstance(model, str) and "=" in model:
            raise ConfigError(
                f"'{model}' is an override, as frgrun.run takes it. Here, give the equation's name "
                'and then keywords: frgrun.solve("quark_meson", temperature=0.15).'
            )
        if not (isinstance(model, str) or belongs_to("equation", _class_of(model))):
            raise ConfigError(
                "The model must be an equation's name, a run file, or an instance of a subclass "
                f"of {bases_of('equation')}. This is of the type {_class_of(model).__name__}."
            )
        return cls(keys=dict(cls()._piece("equation", model)))

    def updated(self, keywords: Mapping[str, Any]) -> Self:
        """With further keywords, which win over the earlier ones."""
        call, keywords = self, dict(keywords)
        if isinstance(keywords.get("equation"), Mapping):
            keywords = {f"equation.{k}": v for k, v in keywords.pop("equation").items()} | keywords
        # A bare name may be a key of the class or a parameter that another keyword brings.
        for name in sorted(keywords, key=_turn):
            call = replace(call, keys=call.keys | dict(call._items(name, keywords[name])))
        if "equation" in self.keys and not _is_same(call.keys["equation"], self.keys["equation"]):
            raise ConfigError("The equation is given twice: as the model, and as a keyword.")
        return call

    def key_for(self, name: str) -> str:
        """The dotted key that a keyword stands for."""
        if not isinstance(name, str):
            raise ConfigError(f"{name!r} is not the name of a key.")
        if name.partition(".")[0] in _TOP_LEVEL and not name.startswith("equation."):
            return name
        own = name.removeprefix("equation.")
        if own in ("_target_", "name") and own != name:
            return name
        keys, parameters = self._keys_of_equation(), self._parameters()
        if own.partition(".")[0] in keys:
            return f"equation.{own}"
        if own in parameters:
            return f"{_PARAMETERS}{own}"
        allowed = {*keys, *parameters, *(_TOP_LEVEL if own == name else ())}
        raise ConfigError(
            f"'{name}' is not a key of this model or of a run. {self._where_else(own)}"
            f"{suggestion(own, allowed)}"
        )

    @property
    def overrides(self) -> list[str]:
        """The words that stand for the call in a stored run, and in the table of a sweep."""
        words = [*self._held_by_objects(unusual_only=True), *self._words(of_objects=True)]
        return self._request(words).hydra_overrides

    def config(self) -> Config:
        """Resolved, and with the user's objects in it."""
        self._check_method_is_chosen()
        request = self._request([*self._held_by_objects(), *self._words(of_objects=False)])
        with hydra_for(request) as hydra:
            config = resolved(one_run(hydra, request))
        for group, target in self.targets.items():
            # The file that was chosen for it may have keys that the user's class lacks.
            given = [key.split(".")[1] for key in self.keys if key.startswith(f"{group}.")]
            kept = [name for name in (*target.names, *given) if name in config[group]]
            config[group] = {"_target_": target} | {name: config[group][name] for name in kept}
        if config.get("references") is None and "references" not in self.keys:
            config["references"] = []
        return changed(config, self._objects())

    def _check_method_is_chosen(self) -> None:
        """A subclass of `Equation` has no config file to choose its method, and the default
        sampler cannot serve it."""
        target = self.targets.get("equation")
        if target is None or not issubclass(target.cls, frgrun.Equation):
            return
        has_sampler = any(key in self.keys for key in ("sampler", "sampler._target_"))
        is_on_sites = self.keys.get("kernel") in ("cluster", "patch") or "kernel" in self.targets
        if (
            has_sampler
            or is_on_sites
            or self.file.overrides
            or choice_for("equation", target.cls) != BLANK
        ):
            return
        raise ConfigError(
            f"{target.cls.__name__} is an Equation of your own, so the call must say how to solve "
            "it. Give the first and last scale, as in flow={'kappa_uv': 1, 'kappa_ir': 0}. On a "
            "lattice, add features={'n_sites': 8} and kernel='cluster'. Otherwise give the space "
            "of its fields, as in features={'name': 'fourier', 'p_max': 1}; the fields to solve it "
            "at, sampler='iid_gaussian' or 'correlated_gaussian'; and kernel='quadratic' if the "
            "solution is one parabola per mode, or else 'rbf' or 'matern'."
        )

    def _objects(self) -> dict[str, Any]:
        """By dotted key, the values that enter the config as they are, and not as text."""
        found: dict[str, Any] = {}
        for group, target in self.targets.items():
            found[f"{group}._target_"] = target
            held = target.values | target.frgruns_values
            found |= {
                f"{group}.{name}": value
                for name, value in held.items()
                if not (target.is_frgruns(name) and "${" in str(value))  # Hydra resolves that.
            }
        for key, value in self.keys.items():
            is_replaced = any(f"{key}.".startswith(f"{each}.") for each in found)
            if isinstance(value, str) and "${" in value and not self._is_users(key):
                found.pop(".".join(key.split(".")[:2]), None)
            elif key not in GROUPS and (is_replaced or self._is_users(key) or not is_plain(value)):
                found[key] = value
        return found

    # From keywords to dotted keys.

    def _items(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        key = self.key_for(name)
        if key in _MAPPINGS and not isinstance(value, Mapping) and key in self._keys_of_equation():
            key = f"equation.{key}"  # A switch of the equation that has the name of a group.
        group, _, inner = key.partition(".")
        if group in GROUPS and inner in ("name", "_target_") and not self._is_users(key):
            key = group if inner == "name" or not isinstance(value, str) else key
        if self._is_users(key):
            yield key, as_python_number(value)
        elif isinstance(value, Mapping) and all(isinstance(each, str) for each in value):
            is_shared = key in _MAPPINGS and key in self._keys_of_equation()
            for part, item in value.items():
                # The group has no mappings in it, so one belongs to the equation's key.
                own = "equation." if is_shared and isinstance(item, Mapping) else ""
                yield from self._items(f"{own}{key}.{part}", item)
        elif key in GROUPS:
            yield from self._piece(key, value)
        elif key in _MAPPINGS and not (isinstance(value, Mapping) or "${" in str(value)):
            word = key.removeprefix("equation.")
            raise ConfigError(f"{word} must be a mapping, as in {word}={_MAPPINGS[key]}.")
        elif key == "derivative.by" and isinstance(value, str) and "." not in value:
            yield key, self.key_for(value)
        else:
            yield key, as_in_a_run_file(value)

    def _piece(self, group: str, value: Any) -> Iterator[tuple[str, Any]]:
        if belongs_to(group, _class_of(value)):
            (target := Target(value)).check()
            yield group, target
            for name in ("features", "regulator") if group == "equation" else ():
                if (chosen := target.chosen(name)) is not None:
                    yield from self._piece(name, chosen)
        elif group == _HAS_NO_FILES and value is None:
            yield group, None
        elif group != _HAS_NO_FILES and isinstance(value, str):
            if value not in (options := choices_in(group, self.file.config_dirs)):
                raise no_such_choice(group, value, options)
            yield group, as_in_a_run_file(value)
        else:
            forms = "" if group == _HAS_NO_FILES else "a name, "
            raise ConfigError(
                f"{group} must be {forms}a mapping of its keys, or an instance of a subclass of "
                f"{bases_of(group)}. It is {name_of(value)}."
            )

    @cached_property
    def targets(self) -> dict[str, Target]:
        """By group, the pieces that are given as objects."""
        return {key: value for key, value in self.keys.items() if isinstance(value, Target)}

    def _is_users(self, key: str) -> bool:
        """Whether the key is one that the user has added to a class, and may hold anything."""
        group, name, *_ = *key.split("."), ""
        target = self.targets.get(group)
        return target is not None and name in target.names and not target.is_frgruns(name)

    def _keys_of_equation(self) -> list[str]:
        if target := self.targets.get("equation"):
            return target.names
        name = self.keys.get("equation._target_") or self._equation_in_files().get("_target_")
        cls = class_named(name, "equation", trust=True)
        return [key for key in inspect.signature(cls).parameters if key not in filled_in(cls)]

    def _parameters(self) -> list[str]:
        """The names that the model's formulas have been given values for."""
        target = self.targets.get("equation")
        held = (target.values if target else self._equation_in_files()).get("parameters")
        given = [key.removeprefix(_PARAMETERS) for key in self.keys if key.startswith(_PARAMETERS)]
        return [*(held if isinstance(held, Mapping) else ()), *given]

    def _where_else(self, name: str) -> str:
        """Advice on a name that may belong elsewhere, as kappa_ir belongs to `flow`."""
        for group, entries in self._config_in_files().items():
            if isinstance(entries, dict) and name in entries and group in _TOP_LEVEL:
                return f"It belongs to {group}: write {group}={{'{name}': ...}}. "
        if re.fullmatch(FIRST_SCALE, name):
            advice = "If it is the first scale, write flow={'kappa_uv': ...}. "
        else:
            advice = ""
        if "parameters" in self._keys_of_equation():
            advice += f"If your formulas use it, write parameters={{'{name}': ...}}. "
        return advice

    def _equation_in_files(self) -> dict[str, Any]:
        return dict(self._config_in_files()["equation"])

    def _config_in_files(self) -> Config:
        """The unresolved config with the call's choices, and none of its other keywords."""
        request = self._request([])
        memory, known = memory_for(request.config_dirs, request.overrides), repr(request)
        if known not in memory:
            with hydra_for(request) as hydra:
                memory[known] = OmegaConf.to_container(compose(hydra, request))
        return dict(memory[known])

    # From dotted keys to overrides.

    def _request(self, words: list[str]) -> Request:
        """The file's overrides that the call leaves standing, its choices, and then these words."""
        choices = [
            f"{group}={choice_for(group, value.cls) if isinstance(value, Target) else value}"
            for group, value in self.keys.items()
            if group in GROUPS and group != _HAS_NO_FILES
        ]
        given = {key_of(word) for word in (*choices, *words)}
        kept = [
            word
            for word in self.file.overrides
            if key_of(word) not in given and not self._replaces(key_of(word).partition(".")[0])
        ]
        name, folders = self.file.config_name, self.file.config_dirs
        searched = [each for each in folders if name != "config" or _holds_configs(each)]
        return Request([*kept, *choices, *words], searched, name)

    def _replaces(self, group: str) -> bool:
        """Whether the call puts another piece in place of the file's, whose keys then go too."""
        if group not in GROUPS or group not in self.keys:
            return False
        if any(key_of(word) == f"{group}._target_" for word in self.file.overrides):
            return True
        named = [word.partition("=")[2] for word in self.file.overrides if key_of(word) == group]
        is_other = bool(named) and named != [self.keys[group]] and group != "equation"
        return is_other or not isinstance(self.keys[group], str) or group in self.targets

    def _held_by_objects(self, unusual_only: bool = False) -> list[str]:
        """The overrides that tell Hydra of the user's objects, since other keys may follow theirs.
        A stored run lists the `unusual_only`, as the keys that the user has set."""
        words = []
        for group, target in self.targets.items():
            words.append(f"++{group}._target_={as_override(str.__str__(target))}")
            for name, value in (target.values | target.frgruns_values).items():
                if (key := f"{group}.{name}") in self.keys:
                    continue
                if not (unusual_only and target.is_default(name)):
                    words += self._words_for(key, value, of_objects=unusual_only)
        return words

    def _words(self, of_objects: bool) -> list[str]:
        """The keywords as overrides. `of_objects` adds those that can only name their value."""
        return [
            word
            for key, value in self.keys.items()
            if key not in GROUPS or value is None
            for word in self._words_for(key, value, of_objects)
        ]

    def _words_for(self, key: str, value: Any, of_objects: bool) -> list[str]:
        is_users = self._is_users(key)
        if type(value) is dict and is_plain(value) and not is_users:
            nested = (self._words_for(f"{key}.{k}", item, of_objects) for k, item in value.items())
            return [word for words in nested for word in words]
        is_text = isinstance(value, int | float) if is_users else is_plain(value)
        if not (is_text or of_objects) or not key.isascii():
            return []
        if not is_text:
            is_short = isinstance(value, str) and "${" not in value
            value = value if is_short or value is None else name_of(value)
        group, wraps = key.partition(".")[0], isinstance(value, str) and "\n" in value
        # Hydra cannot know the keys of a user's class, and those of an equation are checked here.
        is_own_class = group in self.targets or f"{group}._target_" in self.keys
        may_be_new = is_own_class or group == "equation" or is_open(key)
        return [f"{'++' if may_be_new else ''}{key}={as_override(value, key, wraps)}"]


def _turn(name: Any) -> int:
    """When a keyword is read: the pieces, the keys that bring further names, and then the rest."""
    first = str(name).removeprefix("equation.").partition(".")[0]
    if name in ("equation", "equation.name"):
        return 0
    if name in GROUPS or first == "_target_":
        return 1
    if first == "parameters":
        return 2
    return 4 if first == "derivative" else 3


def _is_same(choice: Any, other: Any) -> bool:
    return choice is other or (type(choice) is str and choice == other)


def _class_of(piece: Any) -> type:
    return piece if isinstance(piece, type) else type(piece)


def _names_a_file(model: Any) -> bool:
    return isinstance(model, str) and model.lower().endswith(SUFFIXES)


def _read(path: Path) -> Request:
    if not _names_a_file(str(path)):
        raise ConfigError(f"{path} is no run file, since its name does not end in .yaml or .yml.")
    if not path.expanduser().is_file():
        raise ConfigError(f"The run file {path.expanduser().absolute()} does not exist.")
    return unfolded(Request([str(path.expanduser())]))


def _holds_configs(folder: str) -> bool:
    """Whether Hydra has anything to find there. If not, it need not be watched for changes."""
    return any(Path(folder, each.name).is_dir() for each in CONFIGS.iterdir())
