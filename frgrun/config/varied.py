"""A resolved config with some keys changed, as the derivatives by those keys need it.

Other keys can follow a key by interpolation, as in T: ${equation.temperature}. Resolving a config
loses that link. So it is noted beforehand, in `derivative.followers`: key -> follower -> a template
of the follower's value.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeGuard

from omegaconf import DictConfig, OmegaConf

from frgrun.errors import ConfigError

Config = dict[str, Any]

_PLACE = "<value>"
"""It stands for the key's value in a template."""
_MARK = 0.7310585786300049
"""A value that no config has by chance."""
_STATE = ("temperature", "mu")
"""The entries of `thermodynamics`. An equation with a switch of that name has keys of these."""


def leaves(entries: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each dotted key with its value. A list comes whole, and then item by item."""
    for name, value in entries.items() if isinstance(entries, Mapping) else enumerate(entries):
        if not isinstance(value, Mapping):
            yield f"{prefix}{name}", value
        if isinstance(value, Mapping | list):
            yield from leaves(value, f"{prefix}{name}.")


def full_key(name: str, config: Mapping[str, Any]) -> str:
    """The dotted key that a name stands for. A bare one is a key or a parameter of the equation."""
    if "." in name:
        return name
    equation = config.get("equation", {})
    is_parameter = name not in equation and name in (equation.get("parameters") or ())
    return f"equation.parameters.{name}" if is_parameter else f"equation.{name}"


def _varied(known: Mapping[str, Any], config: Config) -> list[str]:
    """The keys that a run changes by itself. `known` are the config's `leaves`."""
    named = [known.get(f"thermodynamics.{name}") for name in _STATE]
    named += [value for key, value in known.items() if key.startswith("stationary.by")]
    named += _STATE if known.get("equation.thermodynamics") is True else ()
    keys = [known.get("derivative.by"), *(full_key(n, config) for n in named if isinstance(n, str))]
    return [key for key in dict.fromkeys(filter(_is_text, keys)) if key in known]


def _is_text(value: Any) -> TypeGuard[str]:
    return isinstance(value, str)


def with_followers(plain: Config, linked: DictConfig, resolve: Callable[[Any], Config]) -> Config:
    """The resolved config `plain`, with the followers of the keys that its run varies.
    `linked` is the config before `resolve` made it plain."""
    known, found = dict(leaves(plain)), Config()
    for key in _varied(known, plain):
        items = [f"{key}.{k}" for k in range(len(known[key]))] if _is_list(known[key]) else [key]
        for item in items:
            OmegaConf.update(marked := copy.deepcopy(linked), item, _MARK)
            templates = {
                name: _template(name, value, item)
                for name, value in leaves(resolve(marked))
                if name != item and not _is_list(value) and _differ(value, known.get(name))
            }
            found |= {item: templates} if templates else {}
    if not found:
        return plain
    return plain | {"derivative": plain.get("derivative", {}) | {"followers": found}}


def _is_list(value: Any) -> bool:
    return isinstance(value, list)


def _differ(one: Any, other: Any) -> bool:
    return repr(one) != repr(other)  # NaN equals itself here.


def _template(follower: str, marked: Any, key: str) -> str:
    if repr(_MARK) not in str(marked):
        raise ConfigError(
            f"{follower} is computed from {key} by a resolver, which a derivative cannot follow. "
            f"Use a plain ${{{key}}}, in a formula if need be."
        )
    return str(marked).replace(repr(_MARK), _PLACE)


def followers(config: Config) -> dict[str, dict[str, str]]:
    return dict(config.get("derivative", {}).get("followers", {}))


def changed(config: Config, changes: Mapping[str, Any]) -> Config:
    """A copy with these values of its keys, and with their followers."""
    config = _copied(config)
    for key, value in changes.items():
        _set(config, key, _copied(value))
    for key, value in leaves(changes):
        for follower, template in followers(config).get(key, {}).items():
            text = template.replace(_PLACE, repr(value))
            _set(config, follower, value if template == _PLACE else text)
    return config


def _copied(value: Any) -> Any:
    """Its mappings and lists are new. Any other object that a user has put in is shared."""
    if type(value) is dict:
        return {name: _copied(item) for name, item in value.items()}
    return [_copied(item) for item in value] if type(value) is list else value


def _set(config: Any, key: str, value: Any) -> None:
    *parents, name = key.split(".")
    for part in parents:
        config = config[int(part) if _is_list(config) else part]
    config[int(name) if _is_list(config) else name] = value
