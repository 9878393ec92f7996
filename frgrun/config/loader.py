"""Hydra's config loader, changed so that what was written for earlier releases keeps its meaning.

frgrun's config files gain keys, and defaults move. Hydra merges the files and forgets which one set
a key. This loader remembers, so it can tell the user's choice from a default of frgrun's.
"""

import copy
import math
import os
import re
from typing import Any, NamedTuple

from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.config_repository import CachingConfigRepository, IConfigRepository
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, OverrideType
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from frgrun.config import CONFIGS, GROUPS
from frgrun.config.memory import Memory

_OF_A_POTENTIAL = "m2 lam potential parameters"
RELEASED_KEYS = {
    "regulator/exponential": ("regulator", "alpha"),
    "regulator/litim": ("regulator", ""),
    "regulator/mass": ("regulator", ""),
    "equation/fixed_point": ("equation", "dim n_components truncation optimise"),
    "solver/newton": ("solver", "rtol atol max_steps"),
    "sampler/constant_grid": ("sampler", "n window"),
    "preset/kernel/wetterich_lattice-spectral_cos": ("sampler", "n window"),
    **{
        f"equation/{name}": ("equation", f"{_OF_A_POTENTIAL} {keys}")
        for name, keys in [
            ("wetterich_lattice_fields", "n_sites dim n_components"),
            ("wetterich_zero_dim", "case n_components"),
            ("wetterich_infinite", "dim n_components temperature lattice sources"),
            ("quark_meson", "temperature mu yukawa sources"),
            ("potential_flow", "rate sources"),
        ]
    },
}
"""The config files that have gained keys, each with the group and the keys that it was released
with. A user's `_target_` is given any other only if the user sets it."""

_FIRST_SCALES = {
    "equation/wetterich_lattice": 100.0,
    "equation/wetterich_lattice_bmw": 100.0,
    "equation/wetterich_lattice_fields": 1000.0,
    "equation/wetterich_zero_dim": 1e6,
}
"""Config file -> the first scale for a user's equation that builds on it. These files leave
`flow.kappa_uv` null, since frgrun's own equations choose it."""

_REMEMBERED = 64
"""The most configs in the memory. The oldest goes first."""
_SETS_A_KEY = re.compile(r"\+{0,2}(?!hydra\b)(\w+(?:\.\w+)*)=")
"""An override that has no say in which files are merged, unless its key names a group."""
_IN_ORDER = re.compile(r"~|[^=]*=\s*\{")
"""An override that deletes, or sets a whole mapping. Then the order of all overrides matters."""

_TYPED = "equation/potential_flow"
_ON_SITES = ("frgrun.kernels.Cluster", "frgrun.kernels.Patch")
_ON_SITES_SOLVER = {"rtol": 1e-7, "atol": 1e-6}
_FOLLOWING = "_choices_"
"""In one of frgrun's files: group -> a default choice that follows other keys, as an interpolation.
A defaults list cannot have that, since Hydra reads those before any key."""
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

    def __init__(self, search_path: ConfigSearchPath, memory: Memory) -> None:
        super().__init__(search_path)
        self._memory = memory

    def _load_configuration_impl(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        """The config is composed without the overrides of plain keys, or taken from the memory.
        Those are then applied to a copy."""
        may_wait = run_mode == RunMode.RUN and validate_sweep_overrides
        may_wait = may_wait and not any(map(_IN_ORDER.match, overrides))
        later = [word for word in overrides if may_wait and self._sets_a_key(word)]
        parsed = _loosened(OverridesParser.create().parse_overrides(later), overrides)
        self.validate_sweep_overrides_legal(parsed, run_mode, from_shell)
        first, options = (
            [w for w in overrides if w not in later],
            (from_shell, validate_sweep_overrides),
        )
        if (known := (config_name, run_mode, *options, *first)) not in self._memory:
            self._setters: dict[str, _Setter] = {}
            self._merged: list[ResultDefault] = []
            config = super()._load_configuration_impl(config_name, first, run_mode, *options)
            while len(self._memory) >= _REMEMBERED:
                del self._memory[next(iter(self._memory))]
            self._memory[known] = config, self._setters, self._merged, self._key_overrides
        config, setters, self._merged, key_overrides = self._memory[known]
        config, self._setters = copy.deepcopy(config), dict(setters)
        config.hydra.runtime.cwd = os.getcwd()
        if later:
            self._apply_later(config, parsed, overrides)
        for override in (*key_overrides, *parsed):
            self._record(override.key_or_group, override.value(), _Setter(math.inf, None))
        with open_dict(config):
            self._resolve_window(config)
            self._resolve_first_scale(config)
            self._withhold_added_keys(config)
            self._resolve_kernel(config)
            self._resolve_sampler(config)
            self._resolve_following_choices(config, overrides)
            self._name_sampler(config)
        return config

    def _sets_a_key(self, override: str) -> bool:
        found = _SETS_A_KEY.match(override)
        return bool(found and ("." in found[1] or not self.repository.group_exists(found[1])))

    def _apply_later(self, config: DictConfig, parsed: list[Override], whole: list[str]) -> None:
        """And list them in Hydra's part of the config, in their places in the `whole` command."""
        self._apply_overrides_to_config(parsed, config)
        hydra, rule = config.hydra, config.hydra.job.config.override_dirname
        of_hydra = list(hydra.overrides.hydra)
        every = [*OverridesParser.create().parse_overrides(list(hydra.overrides.task)), *parsed]
        hydra.overrides.task = [word for word in whole if word not in of_hydra]
        hydra.job.override_dirname = get_overrides_dirname(
            every, rule.exclude_keys, rule.item_sep, rule.kv_sep
        )

    def _parse_overrides_and_create_caching_repo(
        self, config_name: str | None, overrides: list[str]
    ) -> tuple[list[Override], CachingConfigRepository]:
        parsed, repository = super()._parse_overrides_and_create_caching_repo(
            config_name, overrides
        )
        self._key_overrides = [
            override
            for override in parsed
            if not (override.is_sweep_override() or repository.group_exists(override.key_or_group))
        ]
        _loosened(self._key_overrides, overrides)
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
            for entry in loaded.defaults_list or []:
                # No key, but it has a setter too: the last file whose defaults chose the group.
                self._setters[f"defaults.{str(getattr(entry, 'group', '')).lstrip('/')}"] = setter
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

    def _resolve_sampler(self, config: DictConfig) -> None:
        """A user's equation with a kernel on nearby sites takes the fields that it visits, in place
        of the default constant ones; and the integrator's tolerances that suit those."""
        is_default = self._own_file("sampler._target_") == "sampler/constant_grid"
        is_on_sites = _unresolved(config, "kernel._target_") in _ON_SITES
        if is_default and is_on_sites and _is_foreign(config, "equation"):
            given = {
                k: v
                for k, v in config.sampler.items_ex(False)
                if not self._own_file(f"sampler.{k}")
            }
            defaults = OmegaConf.load(CONFIGS / "sampler" / "visited.yaml")
            config.sampler = OmegaConf.merge(defaults, given)
            config.hydra.runtime.choices["sampler"] = "visited"
            for key, value in _ON_SITES_SOLVER.items():
                if (self._own_file(f"solver.{key}") or "").startswith("solver/"):
                    config.solver[key] = value

    def _resolve_following_choices(self, config: DictConfig, overrides: list[str]) -> None:
        """Make the choices of `_FOLLOWING`, for the groups that the user has not chosen."""
        if _FOLLOWING not in config:
            return
        chosen = config.hydra.runtime.choices
        for group in config[_FOLLOWING]:
            is_default = (
                self._own_file(f"defaults.{group}") == self._own_file(f"{_FOLLOWING}.{group}")
                and self._own_file(f"{group}._target_") == f"{group}/{chosen.get(group)}"
                and not any(word.lstrip("+").startswith(f"{group}=") for word in overrides)
            )
            if is_default and (choice := config[_FOLLOWING][group]) != chosen[group]:
                defaults = OmegaConf.load(CONFIGS / group / f"{choice}.yaml")
                del config[group]["_target_"]
                config[group], chosen[group] = OmegaConf.merge(defaults, config[group]), choice
        del config[_FOLLOWING]

    def _withhold_added_keys(self, config: DictConfig) -> None:
        """Keep all but the `RELEASED_KEYS` from a user's class, which would not know them."""
        for file, (group, released) in RELEASED_KEYS.items():
            if _is_foreign(config, group):
                for name in set(config[group]) - {"_target_", *released.split()}:
                    if self._own_file(f"{group}.{name}") == file:
                        del config[group][name]

    def _name_sampler(self, config: DictConfig) -> None:
        """Fill in `hydra.runtime.choices.sampler`, which Hydra omits if it follows the kernel."""
        for default in self._merged:
            group, _, choice = str(default.config_path).partition("/")
            if group in GROUPS and group not in config.hydra.runtime.choices:
                config.hydra.runtime.choices[group] = choice


def _loosened(of_keys: list[Override], whole: list[str]) -> list[Override]:
    """The overrides, changed in place so that some may set a key whether it exists or not."""
    for override in (each for each in of_keys if not each.is_delete()):
        key = override.key_or_group
        # The keys of a user's class are its fields, which Hydra cannot know.
        is_field = "equation=potential_model" in whole and key.startswith("equation.")
        # An earlier release may have lacked a key that is added with `+`. And the paper's preset
        # used to add `sampler.window` to a user's file that lacks it. `sampler.fields` belongs to a
        # sampler that may be chosen later.
        if is_field or override.is_add() or key in ("sampler.window", "sampler.fields"):
            override.type = OverrideType.FORCE_ADD
    return of_keys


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
