"""Hydra's config loader, changed so that what was written for earlier releases keeps its meaning.

frgrun's config files gain keys, and defaults move. Hydra merges the files and forgets which one set
a key. This loader remembers, so it can tell the user's choice from a default of frgrun's.
"""

import math
from typing import Any, NamedTuple

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository, IConfigRepository
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.types import Override, OverrideType
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf, open_dict

from frgrun.config import CONFIGS, GROUPS

ADDED_KEYS = {
    "regulator/exponential": ["regulator.strength"],
    "regulator/litim": ["regulator.strength"],
    "regulator/mass": ["regulator.strength"],
    "sampler/constant_grid": ["sampler.preferred_window"],
    "preset/kernel/wetterich_lattice-spectral_cos": ["sampler.preferred_window"],
    "equation/wetterich_lattice_fields": ["equation.sources", "equation.step"],
    "equation/wetterich_zero_dim": ["equation.sources"],
    "equation/wetterich_infinite": ["equation.truncation"],
    "equation/quark_meson": ["equation.thermodynamics"],
    "equation/potential_flow": [
        f"equation.{name}" for name in ("time", "couplings", "functions", "observables")
    ],
}
"""By config file, the keys of a piece that it gained after the release that brought the file. A
user's `_target_` is given one of these only if the user sets it."""

_FIRST_SCALES = {
    "equation/wetterich_lattice": 100.0,
    "equation/wetterich_lattice_bmw": 100.0,
    "equation/wetterich_lattice_fields": 1000.0,
    "equation/wetterich_zero_dim": 1e6,
}
"""Config file -> the first scale for a user's equation that builds on it. These files leave
`flow.kappa_uv` null, since frgrun's own equations choose it."""

_TYPED = "equation/potential_flow"
_CHOSEN_SAMPLER = "${oc.select:sampler,${frgrun.if:${kernel},cluster,responses,random_lattice}}"
"""What replaces `${sampler}` in a defaults list. Hydra does not know the sampler's name if that
follows from the kernel, so the choice is made again here."""


class _Setter(NamedTuple):
    """What set a key last. `order` is its place in the order of merging, and infinite for the
    command line. `own_file` is the config file, if that is one of frgrun's."""

    order: float
    own_file: str | None


class Loader(ConfigLoaderImpl):
    """Overrides private methods of Hydra 1.3's loader: check them when Hydra changes."""

    def _load_configuration_impl(self, *args: Any, **options: Any) -> DictConfig:
        self._setters: dict[str, _Setter] = {}
        self._merged: list[ResultDefault] = []
        config = super()._load_configuration_impl(*args, **options)
        for override in self._key_overrides:
            self._record(override.key_or_group, override.value(), _Setter(math.inf, None))
        with open_dict(config):
            self._resolve_window(config)
            self._resolve_first_scale(config)
            self._withhold_added_keys(config)
            self._resolve_kernel(config)
            self._name_sampler(config)
        return config

    def _parse_overrides_and_create_caching_repo(
        self, config_name: str | None, overrides: list[str]
    ) -> tuple[list[Override], CachingConfigRepository]:
        """Accept `+key=value` for a key that exists: an earlier release may have lacked it."""
        parsed, repository = super()._parse_overrides_and_create_caching_repo(
            config_name, overrides
        )
        self._key_overrides = [
            override
            for override in parsed
            if not (override.is_sweep_override() or repository.group_exists(override.key_or_group))
        ]
        # The keys of a user's class are its fields, which Hydra cannot know.
        is_class = any(override.input_line == "equation=potential_model" for override in parsed)
        for override in self._key_overrides:
            if (
                is_class
                and override.key_or_group.startswith("equation.")
                and not override.is_delete()
            ):
                override.type = OverrideType.FORCE_ADD
            # The paper's preset used to add `sampler.window` to a user's file that lacks it.
            sets_window = override.key_or_group == "sampler.window" and not override.is_delete()
            if override.is_add() or sets_window:
                override.type = OverrideType.FORCE_ADD
        for name in {config_name or "config", "config"}:
            root = repository.load_config(name)
            for default in (root and root.defaults_list) or []:
                if isinstance(choice := getattr(default, "value", None), str):
                    vars(default)["value"] = choice.replace("${sampler}", _CHOSEN_SAMPLER)
        return parsed, repository

    def _load_single_config(self, default: ResultDefault, repo: IConfigRepository) -> ConfigResult:
        loaded = super()._load_single_config(default, repo)
        self._merged.append(default)
        own_file = default.config_path if loaded.provider == "main" else None
        if not str(default.config_path).startswith("hydra/"):
            setter = _Setter(len(self._merged), own_file)
            self._record("", OmegaConf.to_container(loaded.config), setter)
        return loaded

    def _compose_config_from_defaults_list(
        self, defaults: list[ResultDefault], repo: IConfigRepository
    ) -> DictConfig:
        """Accept `~key` for a key that is null, since an earlier release may have had a value."""
        config = super()._compose_config_from_defaults_list(defaults, repo)
        for override in filter(Override.is_delete, self._key_overrides):
            if _unresolved(config, key := override.key_or_group, absent=False) is None:
                OmegaConf.update(config, key, override.value() or True)  # Hydra deletes no null.
        return config

    def _record(self, key: str, value: Any, setter: _Setter) -> None:
        self._setters[key] = setter
        for name, inner in value.items() if isinstance(value, dict) else ():
            self._record(f"{key}.{name}" if key else str(name), inner, setter)

    def _own_file(self, key: str) -> str | None:
        """The file of frgrun's that set this key; None if the user did, or nobody."""
        return self._setters[key].own_file if key in self._setters else None

    def _resolve_window(self, config: DictConfig) -> None:
        """A preset's preferred window yields to a `sampler.window=null` that comes after it."""
        window, preferred = "sampler.window", "sampler.preferred_window"
        if not (self._own_file(preferred) and _unresolved(config, preferred)):
            return
        if _unresolved(config, window) is not None:
            return
        if self._setters.get(window, _Setter(0, None)).order > self._setters[preferred].order:
            config.sampler.preferred_window = None
        elif _is_foreign(config, "sampler"):
            config.sampler.window = config.sampler.preferred_window

    def _resolve_first_scale(self, config: DictConfig) -> None:
        """Give a user's equation its first scale from `_FIRST_SCALES`."""
        scale = _FIRST_SCALES.get(self._own_file("flow.kappa_uv") or "")
        given = _unresolved(config, "flow.kappa_nominal")
        if scale and not given and _is_foreign(config, "equation"):
            config.flow.kappa_nominal = scale

    def _resolve_kernel(self, config: DictConfig) -> None:
        """For the fixed point of a user's flow, the default kernel yields to Chebyshev's."""
        is_users = _is_foreign(config, "equation") or self._own_file("equation._target_") == _TYPED
        if not (is_users and _unresolved(config, "solver._target_") == "frgrun.solvers.Newton"):
            return
        keys = (key for key in self._setters if key.startswith("kernel."))
        if all(self._own_file(key) == "kernel/matern" for key in keys):
            config.kernel = OmegaConf.load(CONFIGS / "kernel" / "chebyshev.yaml")

    def _withhold_added_keys(self, config: DictConfig) -> None:
        """Keep `ADDED_KEYS` from a user's class, whose constructor would not know them."""
        for file, keys in ADDED_KEYS.items():
            for key in keys:
                group, name = key.split(".")
                if self._own_file(key) == file and _is_foreign(config, group):
                    config[group].pop(name, None)

    def _name_sampler(self, config: DictConfig) -> None:
        """Fill in `hydra.runtime.choices.sampler`, which Hydra omits if it follows the kernel."""
        for default in self._merged:
            group, _, choice = str(default.config_path).partition("/")
            if group in GROUPS and group not in config.hydra.runtime.choices:
                config.hydra.runtime.choices[group] = choice


def _unresolved(config: DictConfig, key: str, absent: Any = None) -> Any:
    """The value of a key, with no interpolation resolved: those may need what is not yet known."""
    node: Any = config
    for part in key.split("."):
        if not isinstance(node, DictConfig) or part not in node.keys():  # noqa: SIM118
            return absent
        node = dict(node.items_ex(resolve=False, keys=[part]))[part]
    return node


def _is_foreign(config: DictConfig, group: str) -> bool:
    """Whether the group's `_target_` is a class from outside frgrun."""
    target = _unresolved(config, f"{group}._target_")
    return isinstance(target, str) and not target.startswith("frgrun.")
