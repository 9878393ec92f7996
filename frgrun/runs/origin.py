"""Where a config came from."""

from typing import NamedTuple

from frgrun.config.request import key_of


class Origin(NamedTuple):
    overrides: list[str]
    config_dirs: list[str]

    @property
    def given(self) -> set[str]:
        """The keys that the user set."""
        return {key_of(override) for override in self.overrides}
