"""A stored config with further overrides, as if they had stood at the end of its command."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from frgrun.config import GROUPS
from frgrun.config.compose import compose, hydra_for, resolved
from frgrun.config.request import Request, key_of
from frgrun.errors import ConfigError

Config = dict[str, Any]


def amended(
    stored: Config, before: Sequence[str], overrides: Sequence[str], config_dirs: Sequence[str]
) -> tuple[Config, Path]:
    """The config and its folder. `before` are the overrides that the stored one came from.

    Its command is composed with and without the new overrides, and only what differs is changed.
    So a key whose default has moved since keeps its stored value.
    """
    own = [word for word in overrides if not _for_hydra(word)]
    folder = Path(str(_composed([w for w in overrides if _for_hydra(w)], ()).hydra.run.dir))
    if not own:
        return stored, folder
    regrouped = {key_of(word) for word in own} & set(GROUPS)
    earlier = _rebuilt(stored, before, [d for d in config_dirs if Path(d).is_dir()], regrouped)
    if earlier is None:
        return _edited(stored, own), folder
    words, dirs, old = earlier
    given = {key_of(word) for word in own}
    # The keys of a piece that is replaced go with it. An equation's are the model, and stay.
    gone = tuple(f"{group}." for group in regrouped - {"equation"})
    kept = [
        word for word in words if key_of(word) not in given and not key_of(word).startswith(gone)
    ]
    new = resolved(_composed([*kept, *own], dirs))
    config = _merged(_unsettled(stored, old), old, new)
    if "sampler.window" in given:  # A null there has cancelled a preset's preferred window.
        given.add("sampler.preferred_window")
    for key in given - regrouped:
        with suppress(KeyError, TypeError):
            _set(config, key, _get(new, key))
    return config, folder


def _rebuilt(
    stored: Config, before: Sequence[str], dirs: list[str], regrouped: set[str]
) -> tuple[list[str], list[str], Config] | None:
    """The stored command and what it gives today; None if it no longer names the same pieces."""
    words = list({key_of(word): word for word in before if not _for_hydra(word)}.values())
    with suppress(ConfigError):
        old = resolved(_composed(words, dirs))
        if all(old[group]["_target_"] == stored[group]["_target_"] for group in GROUPS):
            return words, dirs, old
    if regrouped:
        raise ConfigError(
            f"{regrouped.pop()}= cannot be changed, since this run came from YAML files of your "
            "own. Pass --trust if they are still there, or start a new run from them."
        )
    return None


def _edited(stored: Config, overrides: Sequence[str]) -> Config:
    """Without the run's files, keys can still be set one by one."""
    config = _merged(stored, stored, stored)
    if config["flow"].get("kappa_nominal"):
        config["flow"]["kappa_uv"] = None
    if "sampler.window" in map(key_of, overrides):
        config["sampler"].pop("preferred_window", None)
    for word in overrides:
        key, value = key_of(word), Request([word]).hydra_overrides[0].partition("=")[2]
        _set(config, key, resolved(_composed([f"+value={value}"], ()))["value"])
        if (size := key.removeprefix("equation.")) in config["features"]:
            config["features"][size] = _get(config, key)
    return config


def _unsettled(stored: Config, old: Config) -> Config:
    """What frgrun chose for the stored run, it must choose again for the new one."""
    flow, sampler = dict(stored["flow"]), dict(stored["sampler"])
    if flow.get("kappa_nominal") and old["flow"].get("kappa_uv", 0) is None:
        flow |= {name: old["flow"].get(name) for name in ("kappa_uv", "kappa_nominal")}
    if sampler.get("preferred_window") and old["sampler"].get("window") is None:
        sampler["window"] = None
    return stored | {"flow": flow, "sampler": sampler}


def _merged(stored: Any, old: Any, new: Any) -> Any:
    """A copy of `stored`, with the changes from `old` to `new`."""
    if not all(isinstance(each, dict) for each in (stored, old, new)):
        return stored if old == new else new
    if old.get("_target_") != new.get("_target_"):
        return new
    changed = [key for key in new if key not in stored and (key not in old or old[key] != new[key])]
    merged = {
        key: _merged(value, old.get(key), new.get(key))
        for key, value in stored.items()
        if key in new or key not in old
    }
    return merged | {key: new[key] for key in changed}


def _composed(overrides: Sequence[str], config_dirs: Sequence[str]) -> Any:
    with hydra_for(request := Request(overrides, config_dirs)) as hydra:
        return compose(hydra, request)


def _for_hydra(override: str) -> bool:
    return key_of(override).startswith(("hydra.", "hydra/"))


def _get(config: Any, key: str) -> Any:
    for part in key.split("."):
        config = config[part]
    return config


def _set(config: Any, key: str, value: Any) -> None:
    *parents, name = key.split(".")
    for part in parents:
        if not isinstance(config := config.get(part), dict):
            raise ConfigError(f"{key} is not a key of this run's config.")
    config[name] = value
