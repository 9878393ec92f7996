"""The failures that frgrun explains to its user. Each message gives a cause and a remedy."""

import difflib
from collections.abc import Iterable


class FrgrunError(Exception):
    """The base of all failures that come from the input or the flow, and not from a bug."""


class ConfigError(FrgrunError, ValueError):
    """A config was refused before any work."""


class FileError(FrgrunError):
    """A file or folder could not be read or written."""


class FlowError(FrgrunError):
    """A flow did not reach its last scale."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than it looks."""


class AnsatzWarning(UserWarning):
    """An answer comes from the ansatz of an approximation, whose error the run does not state."""


class NoEffectWarning(UserWarning):
    """A key that was set has no effect on the run. The results are as good as without it."""


def suggestion(word: str, allowed: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest match and what is allowed."""
    options = sorted(allowed)
    nearest = difflib.get_close_matches(word, options, n=1, cutoff=0.5)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Allowed: {', '.join(options) or 'nothing here'}."
