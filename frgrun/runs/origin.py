"""Where a run's config came from. It is stored with the run, for `frgrun repeat`."""

from typing import NamedTuple

from frgrun.config.request import key_of


class Origin(NamedTuple):
    """The overrides of the command, and the user's config folders."""

    overrides: list[str]
    config_dirs: list[str]

    @property
    def given(self) -> set[str]:
        """The keys that the user set."""
        return {key_of(override) for override in self.overrides}
