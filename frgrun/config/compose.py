"""Hydra, set up for frgrun's configs and the user's, with its errors put in the user's terms."""

import re
import secrets
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from frgrun.config import BLANK, BLANK_CONFIGS, CONFIGS, GROUPS
from frgrun.config.loader import Loader
from frgrun.config.memory import memory_for
from frgrun.config.request import Request, no_such_choice
from frgrun.config.user_yaml import UserSource
from frgrun.config.varied import with_followers
from frgrun.errors import ConfigError, FrgrunError, suggestion


def make_importable(directories: Sequence[str]) -> None:
    """Let `_target_` find the user's modules, without letting them hide installed ones."""
    sys.path.extend(d for d in (*directories, str(Path.cwd())) if d not in sys.path)


@contextmanager
def importable(directories: Sequence[str]) -> Iterator[None]:
    """As `make_importable`, for the time of a block. A module that it has loaded stays loaded."""
    added = [d for d in dict.fromkeys((*directories, str(Path.cwd()))) if d not in sys.path]
    sys.path.extend(added)
    try:
        yield
    finally:
        sys.path[:] = [entry for entry in sys.path if entry not in added]


def register_resolvers() -> None:
    """Hydra's and frgrun's `${name:...}`, which a process needs before it reads a config."""
    setup_globals()
    # A random tag makes default folders differ even for runs that start in the same second.
    OmegaConf.register_new_resolver("frgrun.tag", _random_tag, use_cache=True, replace=True)
    OmegaConf.register_new_resolver("frgrun.if", _if_equal, replace=True)


@contextmanager
def hydra_for(request: Request) -> Iterator[Hydra]:
    """A Hydra that searches the request's folders, and whose errors become `ConfigError`.

    If the calling program uses Hydra itself, its global state is restored afterwards.
    """
    for directory in request.config_dirs:
        if not Path(directory).is_dir():
            raise ConfigError(f"--config-dir {directory} is not a folder.")
    base = version.VersionBase.instance().getbase()
    version.setbase("1.3")
    SourcesRegistry.instance().register(UserSource)
    register_resolvers()
    search_path = create_config_search_path(str(CONFIGS))
    for directory in reversed(request.config_dirs):
        search_path.prepend("user", f"{UserSource.scheme()}://{directory}")
    if any(word.endswith(f"={BLANK}") for word in request.overrides):
        search_path.prepend("python", str(BLANK_CONFIGS))
    make_importable(request.config_dirs)
    previous = GlobalHydra.instance().hydra, HydraConfig.instance().cfg
    GlobalHydra.instance().clear()
    hydra = Hydra("frgrun", Loader(search_path, memory_for(request.config_dirs, request.overrides)))
    GlobalHydra.instance().initialize(hydra)
    try:
        yield hydra
    except (HydraException, OmegaConfBaseException) as error:
        raise _explained(error, hydra, request) from error
    finally:
        GlobalHydra.instance().hydra, HydraConfig.instance().cfg = previous
        version.VersionBase.instance().version_base = base


def compose(hydra: Hydra, request: Request, mode: RunMode = RunMode.RUN) -> DictConfig:
    """The whole config, Hydra's part included."""
    config = hydra.compose_config(request.config_name, request.hydra_overrides, mode)
    HydraConfig.instance().set_config(config)
    return config


def one_run(hydra: Hydra, request: Request) -> DictConfig:
    """The whole config of a single run. One that asks for a sweep is refused."""
    whole = compose(hydra, request)
    if whole.hydra.mode == RunMode.MULTIRUN:
        raise ConfigError("hydra.mode is MULTIRUN, but this is one run. Sweep with frgrun -m.")
    if whole.hydra.sweeper.get("params") and whole.hydra.mode != RunMode.RUN:
        raise ConfigError(
            "hydra.sweeper.params would be ignored. Add --multirun to sweep over them, or "
            "hydra.mode=RUN for one run without them."
        )
    return whole


def asks_for_sweep(request: Request) -> bool:
    """Whether `hydra.mode` is MULTIRUN, on the command line or in the user's YAML."""
    if not (request.config_dirs or any("hydra.mode" in word for word in request.overrides)):
        return False
    with hydra_for(request) as hydra:
        # Most requests are one run, which then finds its config in the loader's memory.
        with suppress(HydraException, OmegaConfBaseException):
            return bool(compose(hydra, request).hydra.mode == RunMode.MULTIRUN)
        return bool(
            hydra.get_mode(request.config_name, request.hydra_overrides) == RunMode.MULTIRUN
        )


def resolved(config: DictConfig) -> dict[str, Any]:
    """A job's config as plain values: interpolations are resolved, and Hydra's part is left out."""
    return with_followers(_plain(config), config, _plain)


def _plain(config: DictConfig) -> dict[str, Any]:
    keys = [str(key) for key in config if key != "hydra"]
    try:
        nodes = {key: config[key] for key in keys}
        return {
            key: OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
            if OmegaConf.is_config(node)
            else node
            for key, node in nodes.items()
        }
    except OmegaConfBaseException as error:
        raise ConfigError(f"{error.full_key}: {str(error).splitlines()[0]}") from error


def _random_tag() -> str:
    return secrets.token_hex(3)


def _if_equal(value: Any, wanted: Any, then: Any, otherwise: Any) -> Any:
    """`${frgrun.if:value,wanted,then,otherwise}`, for a default that follows another key."""
    return then if value == wanted else otherwise


def _explained(error: BaseException, hydra: Hydra, request: Request) -> FrgrunError:
    """An error of Hydra or OmegaConf, reworded to say what the user should change."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, FrgrunError):
            return cause
        cause = cause.__cause__ or cause.__context__
    text = str(error)
    if isinstance(error, MissingConfigException) and (missing := error.missing_cfg_file):
        group, _, choice = missing.rpartition("/")
        options = hydra.config_loader.get_group_options(group)
        return no_such_choice(group or "--config-name", choice, options)
    if found := re.search(r"Could not override '([^']+)'", text):
        return _unknown_key(found[1], hydra, request)
    if override := getattr(error, "override", None):
        return ConfigError(
            f"Cannot read '{override}'. Write key=value, with no spaces around '='. Quote a "
            """formula twice: equation.potential='"phi**2/2 + phi**4"'."""
        )
    if found := re.search(r"Ambiguous value for argument '([^']+)'", text):
        if found[1].startswith("equation.sources=range"):
            return ConfigError(
                f"'{found[1]}' is a sweep to Hydra. For one run write linspace(first,last,count)."
            )
        return ConfigError(
            f"'{found[1]}' has a comma. For a sweep add --multirun, for a list use [a,b], write "
            """decimals with a point, and quote a formula twice: '"..."'."""
        )
    lines = [line for line in text.splitlines() if line.strip()]
    return ConfigError(" ".join(lines[:2]))


def _unknown_key(key: str, hydra: Hydra, request: Request) -> ConfigError:
    """The error for a misspelt key, with a suggestion from the keys of the chosen pieces."""
    is_group = hydra.config_loader.repository.group_exists  # type: ignore[attr-defined]
    choices = [o.split(",")[0] for o in request.overrides if is_group(o.split("=")[0])]
    node: Any = hydra.compose_config(request.config_name, choices, RunMode.RUN)
    prefix = ""
    for part in key.split("."):
        if not isinstance(node, DictConfig) or part not in node.keys():  # noqa: SIM118
            break
        node = node[part]
        prefix += f"{part}."
    names = node if isinstance(node, DictConfig) else ()
    keys = [prefix + str(name) for name in names if name != "_target_"]
    advice = _choices_with(key) + suggestion(key, keys)
    return ConfigError(f"{key} is not a key of this config. {advice}")


def _choices_with(key: str) -> str:
    """A sentence on frgrun's pieces that have this key. The user may have left out the choice."""
    group, _, name = key.partition(".")
    line = re.compile(rf"^ *{re.escape(name)}:", re.MULTILINE)
    files = sorted((CONFIGS / group).glob("*.yaml")) if group in GROUPS else []
    found = [path.stem for path in files if line.search(_own_part(path, group))]
    return f"It belongs to {group}={' or '.join(found)}. " if found else ""


def _own_part(path: Path, group: str) -> str:
    """The text of a config file, without its settings for other groups."""
    text = path.read_text(encoding="utf-8")
    block = re.search(rf"^{group}:\n((?: .*\n)*)", text, re.MULTILINE)
    return block[1] if block else text
