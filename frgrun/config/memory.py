"""What Hydra has read and merged, kept for the next config that needs the same.

Hydra reads and merges all files anew for each job of a sweep, which takes as long as a small flow.
Jobs mostly differ in a few keys only, and those are set afterwards.
"""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from frgrun.config import SUFFIXES

Memory = dict[Any, Any]
"""What was composed, by all that it depends on."""
_MOST_ENTRIES = 2000
"""A user's folder with more files and folders in it is not searched for changes."""


def memory_for(config_dirs: Sequence[str], overrides: Sequence[str]) -> Memory:
    """Requests share their memory for as long as the user's files stay the same. If that cannot be
    told, it lasts for one request."""
    files = _users_files(config_dirs)
    if files is None or any("searchpath" in word for word in overrides):
        return {}
    return _shared(_Stored(ConfigStore.instance().repo), tuple(config_dirs), files)


def _users_files(config_dirs: Sequence[str]) -> frozenset[tuple[Path, bytes]] | None:
    """Each YAML file below these folders, with its content; None if there is too much to search."""
    found, pending, count = set(), [Path(each).absolute() for each in config_dirs], 0
    try:
        while pending:
            for entry in pending.pop().iterdir():
                if (count := count + 1) > _MOST_ENTRIES:
                    return None
                if entry.suffix.lower() in SUFFIXES and entry.is_file():
                    found.add((entry, entry.read_bytes()))
                elif not entry.name.startswith(".") and entry.is_dir():
                    pending.append(entry)
    except OSError:
        return None
    return frozenset(found)


@lru_cache(4)
def _shared(*all_that_it_depends_on: Hashable) -> Memory:
    return {}


class _Stored:
    """Equal for two states of Hydra's ConfigStore if no program has stored a config in between."""

    def __init__(self, entries: dict[str, Any]) -> None:
        self._nodes: list[Any] = []
        pending = [entries]
        while pending:
            for entry in pending.pop().values():
                (pending if isinstance(entry, dict) else self._nodes).append(entry)

    def __hash__(self) -> int:
        return hash(tuple(map(id, self._nodes)))

    def __eq__(self, other: object) -> bool:
        return hash(self) == hash(other)
