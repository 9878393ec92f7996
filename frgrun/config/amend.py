"""The config of `frgrun repeat`: a stored config, changed by further overrides.

The result is as if those overrides had stood at the end of the stored run's command.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from frgrun.config import GROUPS
from frgrun.config.compose import compose, hydra_for, resolved
from frgrun.config.request import Request, key_of
from frgrun.config.varied import Config
from frgrun.errors import ConfigError


def amended(
    stored: Config, before: Sequence[str], overrides: Sequence[str], config_dirs: Sequence[str]
) -> tuple[Config, Path]:
    """The new config, and the new run's folder. `before` are the stored run's own overrides.

    The stored command is composed with and without the new `overrides`, and only what differs
    between the two is changed in `stored`. So a key whose default has moved since keeps its stored
    value.
    """
    own = [word for word in overrides if not _is_hydras(word)]
    folder = Path(str(_composed([w for w in overrides if _is_hydras(w)], ()).hydra.run.dir))
    if not own:
        return stored, folder
    regrouped = {key_of(word) for word in own} & set(GROUPS)
    words = list({key_of(word): word for word in before if not _is_hydras(word)}.values())
    dirs = [directory for directory in config_dirs if Path(directory).is_dir()]
    if (old := _recomposed(stored, words, dirs)) is None:
        if regrouped:
            raise ConfigError(
                f"{regrouped.pop()}= cannot be changed, since this run came from YAML files of "
                "your own. Pass --trust if they are still there, or start a new run from them."
            )
        return _with_keys_set(stored, own), folder
    given = {key_of(word) for word in own}
    # The keys of a piece that is replaced go with it. An equation's are the model, and stay.
    gone = tuple(f"{group}." for group in regrouped - {"equation"})
    kept = [
        word for word in words if key_of(word) not in given and not key_of(word).startswith(gone)
    ]
    new = resolved(_composed([*kept, *own], dirs))
    config = _three_way_merge(_without_auto_choices(stored, old), old, new)
    if "sampler.window" in given:  # A null there has cancelled a preset's preferred window.
        given.add("sampler.preferred_window")
    for key in given - regrouped:
        with suppress(KeyError, TypeError):
            _set(config, key, reduce(getitem, key.split("."), new))
    return config, folder


def _recomposed(stored: Config, words: list[str], dirs: list[str]) -> Config | None:
    """The config that the stored command's overrides and config folders give today.

    None if that config no longer has the same pieces. Then no group can be chosen anew.
    """
    with suppress(ConfigError):
        old = resolved(_composed(words, dirs))
        if all(old[group]["_target_"] == stored[group]["_target_"] for group in GROUPS):
            return old
    return None


def _with_keys_set(stored: Config, overrides: Sequence[str]) -> Config:
    """A copy of `stored` with each key set directly, for a run whose YAML files are not at hand."""
    config: Config = {"derivative": {}} | copy.deepcopy(stored)  # Earlier releases have none.
    if config["flow"].get("kappa_nominal"):
        config["flow"]["kappa_uv"] = None
    if "sampler.window" in map(key_of, overrides):
        config["sampler"].pop("preferred_window", None)
    for word in overrides:
        key, text = key_of(word), Request([word]).hydra_overrides[0].partition("=")[2]
        value = resolved(_composed([f"+value={text}"], ()))["value"]
        _set(config, key, value)
        if (size := key.removeprefix("equation.")) in config["features"]:
            config["features"][size] = value
    return config


def _without_auto_choices(stored: Config, old: Config) -> Config:
    """`stored` without the first scale and window that frgrun chose, so that it chooses anew."""
    flow, sampler = dict(stored["flow"]), dict(stored["sampler"])
    if flow.get("kappa_nominal") and old["flow"].get("kappa_uv", 0) is None:
        flow |= {name: old["flow"].get(name) for name in ("kappa_uv", "kappa_nominal")}
    if sampler.get("preferred_window") and old["sampler"].get("window") is None:
        sampler["window"] = None
    return stored | {"flow": flow, "sampler": sampler}


def _three_way_merge(stored: Any, old: Any, new: Any) -> Any:
    """A copy of `stored`, with the changes from `old` to `new`."""
    if not all(isinstance(each, dict) for each in (stored, old, new)):
        return stored if old == new else new
    if old.get("_target_") != new.get("_target_"):
        return new
    changed = [key for key in new if key not in stored and (key not in old or old[key] != new[key])]
    merged = {
        key: _three_way_merge(value, old.get(key), new.get(key))
        for key, value in stored.items()
        if key in new or key not in old
    }
    return merged | {key: new[key] for key in changed}


def _composed(overrides: Sequence[str], config_dirs: Sequence[str]) -> Any:
    with hydra_for(request := Request(overrides, config_dirs)) as hydra:
        return compose(hydra, request)


def _is_hydras(override: str) -> bool:
    return key_of(override).startswith(("hydra.", "hydra/"))


def _set(config: Any, key: str, value: Any) -> None:
    *parents, name = key.split(".")
    for part in parents:
        if not isinstance(config := config.get(part), dict):
            raise ConfigError(f"{key} is not a key of this run's config.")
    config[name] = value
