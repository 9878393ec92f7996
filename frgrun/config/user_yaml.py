"""Reading a user's own YAML files, and offering their folder to Hydra.

Unlike Hydra's own reader, this one takes .yml, any encoding, and numbers such as 1.0D-3.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from ruamel.yaml import YAML, SafeConstructor, ScalarNode, YAMLError

from frgrun.config import SUFFIXES
from frgrun.config.spelling import number_or_switch, takes_no_text
from frgrun.errors import ConfigError
from frgrun.inputs.text import read_text

_PACKAGE = re.compile(r"^\s*#+\s*@package\b[ \t:]*(\S*)", re.MULTILINE)


@dataclass(frozen=True)
class _Scalar:
    """A value as YAML reads it, and as it was written."""

    parsed: Any
    text: str = field(compare=False)
    quoted: bool = field(compare=False)

    def __repr__(self) -> str:
        return self.text


class _KeepsSpelling(SafeConstructor):
    """Makes each scalar a `_Scalar`, since its meaning can depend on its key."""

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        parsed = super().construct_object(node, deep)
        if not isinstance(node, ScalarNode):
            return parsed
        return _Scalar(parsed, node.value, node.style in ("'", '"'))


def load(path: Path, group: str = "") -> tuple[Any, str | None]:
    """The file's content, read as YAML 1.2, and the package that it names."""
    text = read_text(path).replace("\u00a0", " ").replace("\u2212", "-")
    packages = _PACKAGE.findall(text)
    if len(packages) > 1 or packages == [""]:
        raise ConfigError(f"{path}: give one '# @package NAME' line, as in '# @package _global_'.")
    reader = YAML(typ="safe", pure=True)
    reader.Constructor = _KeepsSpelling
    try:
        documents = [d for d in reader.load_all(text) if _parsed(d) is not None]
    except (YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        hint = " Indent with spaces, not tabs." if "\\t" in cause else ""
        hint = " Remove the ``` lines of Markdown." if "'`'" in cause else hint
        raise ConfigError(f"{path}{where}: {cause}.{hint}") from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise ConfigError(f"{path} must hold one mapping, with lines like 'key: value'.")
    package = packages[0] if packages else None
    return _as_meant(documents[0], (package or group).removeprefix("_global_")), package


def _as_meant(value: Any, key: str) -> Any:
    """The content below a dotted `key`, with each scalar as a number, a switch or text."""
    if isinstance(value, dict):
        named = {_parsed(name): item for name, item in value.items()}
        return {name: _as_meant(item, f"{key}.{name}") for name, item in named.items()}
    if isinstance(value, list):
        return [_as_meant(item, key) for item in value]
    if not isinstance(value, _Scalar) or value.parsed is None:
        return _parsed(value)
    key = key.strip(".").replace("/", ".").removeprefix("hydra.sweeper.params.")
    if "defaults" in key.split("."):
        return value.parsed
    meant = number_or_switch(value.parsed)
    if key.startswith("hydra."):
        # A folder named 007 or 1.10 must keep its spelling. Hydra converts text to a key's type.
        spelt_alike = isinstance(meant, int | float) and str(meant).lower() == value.text.lower()
        return meant if spelt_alike else value.text
    if value.quoted and meant is not value.parsed and not takes_no_text(key):
        return value.text  # If a user's own piece wants a number there, `construct` converts it.
    return meant


def _parsed(value: Any) -> Any:
    return value.parsed if isinstance(value, _Scalar) else value


class UserSource(ConfigSource):
    """A user's config folder, as an entry of Hydra's search path."""

    @staticmethod
    def scheme() -> str:
        return "user"

    def load_config(self, config_path: str) -> ConfigResult:
        path, *others = self._files(config_path)
        if others:
            raise ConfigError(f"{path} and {others[0]} have the same name. Remove one.")
        group = config_path.rpartition("/")[0]
        content, package = load(path, group)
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
