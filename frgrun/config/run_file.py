"""`frgrun my_run.yaml`: a plain YAML file, turned into the overrides of a command line.

So a user can keep a run's settings in a file without knowing Hydra's defaults lists.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from frgrun.config import GROUPS
from frgrun.config.request import (
    OPEN_GROUPS,
    USERS_NAMES,
    Request,
    choices_in,
    key_of,
    no_such_choice,
)
from frgrun.config.user_yaml import SUFFIXES, load
from frgrun.errors import ConfigError

_CHOICES = (*GROUPS, "hydra.launcher", "hydra.sweeper")
"""The keys whose value names a config file, as in 'kernel: matern'."""
_SWEPT = "hydra.sweeper.params."
_NAME = re.compile(r"[\w./${}:,*()\[\]-]+(?<!,)", re.ASCII)
"""A choice that Hydra can read: a name, a path, an interpolation or a sweep."""
_MOST_KEYS = 5000
"""Hydra takes a few milliseconds for each."""
_OPEN_PREFIXES = tuple(
    f"{key}." for key in ("test", *OPEN_GROUPS, "hydra.job.env_set", *USERS_NAMES)
)
"""Below these prefixes, a key need not exist in the config yet."""


def unfolded(request: Request) -> Request:
    """The request, with a YAML file among its words replaced by the overrides that it stands for.

    If the file and the command line set the same key, the command line wins.
    """
    files = [word for word in request.overrides if _names_a_file(word)]
    if not files:
        return request
    if len(files) > 1 or request.config_name != "config":
        raise ConfigError("Give one YAML file, and no --config-name beside it.")
    path, rest = Path(files[0]).expanduser(), [w for w in request.overrides if w not in files]
    content, package = load(path)
    folder = path.resolve().parent
    if "defaults" in content:  # It is written for Hydra.
        return Request(rest, [str(folder), *request.config_dirs], path.stem)
    if package not in (None, "_global_"):
        raise ConfigError(f"{path} is a piece for '{package}'. Choose it with --config-dir.")
    # A config.yaml beside it would take the place of frgrun's own, without being asked for.
    beside = [] if any((folder / f"config{s}").exists() for s in SUFFIXES) else [str(folder)]
    given = {key_of(word) for word in rest}
    config_dirs = [*request.config_dirs, *beside]
    words = [w for w in _overrides(content, path, config_dirs, given) if key_of(w) not in given]
    return replace(request, overrides=[*words, *rest], config_dirs=config_dirs)


def _names_a_file(word: str) -> bool:
    return word.lower().endswith(SUFFIXES) and ("=" not in word or Path(word).is_file())


def _overrides(
    content: dict[Any, Any], path: Path, config_dirs: list[str], given: set[str]
) -> list[str]:
    """The file's `content` as words like key=value. The command line sets the `given` keys."""
    found: dict[str, str] = {}
    if len(items := list(_dotted_items(content, ""))) > _MOST_KEYS:
        raise ConfigError(f"{path} sets {len(items)} keys, and the limit is {_MOST_KEYS}.")
    for key, value in items:
        key = key.replace("/", ".")
        choice = key.removesuffix(".name")
        if choice in GROUPS and choice not in given:
            _check_choice(choice, value, path, config_dirs)
        if choice in _CHOICES and (isinstance(value, str) or choice in given):
            key, word = choice, f"{choice.replace('.', '/')}={str(value).strip()}"
        elif key in _CHOICES:
            raise ConfigError(
                f"{path}: '{key}:' needs a name, as in 'kernel: matern', or its keys."
            )
        elif key.startswith(_SWEPT):
            swept = key.removeprefix(_SWEPT)
            word = f"{swept}={_sweep_text(value, swept, path)}"
        else:
            word = f"{'++' if is_open(key) else ''}{key}={_from_file(value, key, path)}"
        if found.setdefault(key, word) != word:
            raise ConfigError(f"{path} gives {key} twice. Remove one.")
    if "hydra.mode" not in found and any(key.startswith(_SWEPT) for key in found):
        found["hydra.mode"] = "hydra.mode=MULTIRUN"
    return list(found.values())


def _check_choice(group: str, value: Any, path: Path, config_dirs: list[str]) -> None:
    """Refuse what Hydra could not read as a name, and so would not answer with the choices."""
    options = choices_in(group, config_dirs)
    if not isinstance(value, str):
        listed = " Write one name, or its keys without dashes." if isinstance(value, list) else ""
        raise ConfigError(f"{path}: {no_such_choice(group, '', options)}{listed}")
    if not (value.strip() in options or _NAME.fullmatch(re.sub(r",\s+", ",", value.strip()))):
        raise ConfigError(f"{path}: {no_such_choice(group, value.strip(), options)}")


def _sweep_text(values: Any, key: str, path: Path) -> str:
    """The values of a swept key in Hydra's grammar, from a list with an item for each job.

    Text is taken to be in that grammar already.
    """
    if isinstance(values, str):
        return " ".join(values.split())
    listed = values if isinstance(values, list) else [values]
    if not listed:
        raise ConfigError(f"{path}: the sweep over {key} has no values. Give some, or remove it.")
    return ",".join(_from_file(value, key, path) for value in listed)


def _dotted_items(content: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        key = f"{prefix}{str(name).strip()}"
        if isinstance(value, dict):
            yield from _dotted_items(value, f"{key}.")
        else:
            yield key, value


def is_open(key: str) -> bool:
    """Whether the key may be set although the config lacks it."""
    return key.startswith(_OPEN_PREFIXES)


def _from_file(value: Any, key: str, path: Path) -> str:
    try:
        return as_override(value, key, in_one_line=not key.startswith("hydra."))
    except ConfigError as error:
        raise ConfigError(f"{path}: {error} Write its keys without dashes.") from None


def as_override(value: Any, key: str = "", in_one_line: bool = False) -> str:
    """A value in the grammar of Hydra's overrides. Text is put `in_one_line` if it may have been
    wrapped and indented, as a long formula is."""
    if isinstance(value, list):
        return f"[{','.join(as_override(item, key, in_one_line) for item in value)}]"
    if isinstance(value, dict):
        raise ConfigError(f"{key} is a list of mappings.")
    if value is None or isinstance(value, bool | int):
        return json.dumps(value)
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else str(value)
    text = " ".join(str(value).split()) if in_one_line else str(value)
    # A quote is escaped, and so are the backslashes that stand before a quote, the closing one too.
    return "'" + re.sub(r"\\+(?='|$)", r"\g<0>\g<0>", text.strip("\n")).replace("'", "\\'") + "'"
