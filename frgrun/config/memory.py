"""What Hydra has read and merged, kept for the next config that needs the same.

Hydra reads and merges all files anew for each job of a sweep, which takes as long as a small flow.
Jobs mostly differ in a few keys only, and those are set afterwards.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from hydra.core.config_store import ConfigStore

Memory = dict[Any, Any]
"""What was composed, by all that it depends on."""


def memory_for(config_dirs: Sequence[str], overrides: Sequence[str]) -> Memory:
    """frgrun's own files do not change while it runs, so all requests share their memory. A user's
    may, so that memory lasts for one request."""
    if config_dirs or any("searchpath" in word for word in overrides):
        return {}
    return _shared(_Stored(ConfigStore.instance().repo))


@lru_cache(1)
def _shared(stored: "_Stored") -> Memory:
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
