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
from frgrun.config.request import USERS_NAMES, Request, key_of
from frgrun.config.user_yaml import SUFFIXES, load
from frgrun.errors import ConfigError

_CHOICES = (*GROUPS, "hydra.launcher", "hydra.sweeper")
"""The keys whose value names a config file, as in 'kernel: matern'."""
_SWEPT = "hydra.sweeper.params."
_OPEN_PREFIXES = tuple(
    f"{key}." for key in ("test", "tolerance", "derivative", "hydra.job.env_set", *USERS_NAMES)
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
    words = [word for word in _overrides(content, path) if key_of(word) not in given]
    return replace(request, overrides=[*words, *rest], config_dirs=[*request.config_dirs, *beside])


def _names_a_file(word: str) -> bool:
    return word.lower().endswith(SUFFIXES) and ("=" not in word or Path(word).is_file())


def _overrides(content: dict[Any, Any], path: Path) -> list[str]:
    """The file's `content` as words like key=value."""
    found: dict[str, str] = {}
    for key, value in _dotted_items(content, ""):
        key = key.replace("/", ".")
        choice = key.removesuffix(".name")
        if choice in _CHOICES and isinstance(value, str):
            key, word = choice, f"{choice.replace('.', '/')}={value.strip()}"
        elif key in _CHOICES:
            raise ConfigError(
                f"{path}: '{key}:' needs a name, as in 'kernel: matern', or its keys."
            )
        elif key.startswith(_SWEPT):
            swept = key.removeprefix(_SWEPT)
            word = f"{swept}={_sweep_text(value, swept, path)}"
        else:
            word = f"{'++' * key.startswith(_OPEN_PREFIXES)}{key}={_as_override(value, key, path)}"
        if found.setdefault(key, word) != word:
            raise ConfigError(f"{path} gives {key} twice. Remove one.")
    if "hydra.mode" not in found and any(key.startswith(_SWEPT) for key in found):
        found["hydra.mode"] = "hydra.mode=MULTIRUN"
    return list(found.values())


def _sweep_text(values: Any, key: str, path: Path) -> str:
    """The values of a swept key in Hydra's grammar, from a list with an item for each job.

    Text is taken to be in that grammar already.
    """
    if isinstance(values, str):
        return " ".join(values.split())
    listed = values if isinstance(values, list) else [values]
    if not listed:
        raise ConfigError(f"{path}: the sweep over {key} has no values. Give some, or remove it.")
    return ",".join(_as_override(value, key, path) for value in listed)


def _dotted_items(content: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        key = f"{prefix}{str(name).strip()}"
        if isinstance(value, dict):
            yield from _dotted_items(value, f"{key}.")
        else:
            yield key, value


def _as_override(value: Any, key: str, path: Path) -> str:
    """A value in the grammar of Hydra's overrides."""
    if isinstance(value, list):
        return f"[{','.join(_as_override(item, key, path) for item in value)}]"
    if isinstance(value, dict):
        raise ConfigError(f"{path}: {key} is a list of mappings. Write its keys without dashes.")
    if value is None or isinstance(value, bool | int):
        return json.dumps(value)
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else str(value)
    text = str(value) if key.startswith("hydra.") else " ".join(str(value).split())
    # A quote is escaped, and so are the backslashes that stand before a quote, the closing one too.
    return "'" + re.sub(r"\\+(?='|$)", r"\g<0>\g<0>", text.strip("\n")).replace("'", "\\'") + "'"
