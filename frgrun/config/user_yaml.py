"""Hydra's source for a user's own config folder, which takes YAML as people save it."""

import re
from pathlib import Path
from typing import Any

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from ruamel.yaml import YAML, YAMLError

from frgrun.errors import ConfigError
from frgrun.inputs.text import read_text

SUFFIXES = (".yaml", ".yml")
_PACKAGE = re.compile(r"^\s*#+\s*@package\b[ \t:]*(\S*)", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_WORDS = {"yes": True, "on": True, "no": False, "off": False}


def load(path: Path) -> tuple[Any, str | None]:
    """The file's content, read as YAML 1.2, and the package that it names."""
    text = read_text(path).replace("\u00a0", " ").replace("\u2212", "-")
    packages = _PACKAGE.findall(text)
    if len(packages) > 1 or packages == [""]:
        raise ConfigError(f"{path}: give one '# @package NAME' line, as in '# @package _global_'.")
    try:
        documents = [d for d in YAML(typ="safe", pure=True).load_all(text) if d is not None]
    except (YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        hint = " Indent with spaces, not tabs." if "\\t" in cause else ""
        raise ConfigError(f"{path}{where}: {cause}.{hint}") from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise ConfigError(f"{path} must hold one mapping, with lines like 'key: value'.")
    return _as_meant(documents[0]), (packages[0] if packages else None)


def _as_meant(value: Any, key: str = "") -> Any:
    """Numbers and switches that YAML 1.2 leaves as text, such as .5e3, 1.0D-3 and yes."""
    if isinstance(value, dict):
        return {name: _as_meant(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return value if key == "defaults" else [_as_meant(item) for item in value]
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return int(value) if value.isdigit() else float(value.lower().replace("d", "e"))
    return _WORDS.get(value.lower(), value) if isinstance(value, str) else value


class UserSource(ConfigSource):
    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider=provider, path=path)

    @staticmethod
    def scheme() -> str:
        return "user"

    def load_config(self, config_path: str) -> ConfigResult:
        path, *others = self._files(config_path)
        if others:
            raise ConfigError(f"{path} and {others[0]} have the same name. Remove one.")
        content, package = load(path)
        group = config_path.rpartition("/")[0]
        if not group and path.stem != "config" and "defaults" not in content and package is None:
            content["defaults"] = ["config", "_self_"]  # A primary config that only changes keys.
        if package is None and isinstance(content.get(group), dict):
            raise ConfigError(
                f"{path} sets '{group}:' inside the group {group}. Add the line "
                "'# @package _global_', or write the entries without that heading."
            )
        try:
            config = OmegaConf.create(content)
        except OmegaConfBaseException as error:
            raise ConfigError(f"{path}: {str(error).splitlines()[0]}") from None
        return ConfigResult(
            config=config,
            path=self.full_path(),
            provider=self.provider,
            header={"package": package},
        )

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return bool(self._files(config_path))

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        entries = list(Path(self.path, config_path).iterdir())
        groups = {e.name for e in entries if e.is_dir() and e.name[0] not in "._"}
        configs = {e.stem for e in entries if e.suffix.lower() in SUFFIXES}
        by_type = {ObjectType.GROUP: groups, ObjectType.CONFIG: configs}
        return sorted(by_type[results_filter] if results_filter else groups | configs)

    def _files(self, config_path: str) -> Any:
        wanted = Path(self.path, re.sub(r"\.ya?ml$", "", config_path))
        siblings = sorted(wanted.parent.iterdir()) if wanted.parent.is_dir() else []
        return [p for p in siblings if p.stem == wanted.name and p.suffix.lower() in SUFFIXES]
