"""How a Python program hears of a run's warnings, each in its category.

Programs make `AccuracyWarning` an error to stop at a doubtful result. So the notices that are no
such doubt have categories that do not derive from it.
"""

import warnings

from frgrun.errors import AccuracyWarning, NoEffectWarning


def category_of(message: str) -> type[Warning]:
    """Of one of the texts in a run's `metrics["warnings"]`."""
    return NoEffectWarning if " has no effect" in message else AccuracyWarning


def warn(message: str, category: type[Warning], stacklevel: int) -> None:
    """As `warnings.warn`, for each of frgrun's categories."""
    if not _is_silenced(message, category):
        warnings.warn(message, category, stacklevel=stacklevel + 1)


def _is_silenced(message: str, category: type[Warning]) -> bool:
    """Whether the program ignores `AccuracyWarning`, and has no filter for this very `category`.

    Earlier releases had no other category, so such a program means to hear nothing from frgrun.
    """
    filters = [
        (action, filtered)
        for action, pattern, filtered, module, _ in warnings.filters
        if not module and (not pattern or pattern.match(message))
    ]
    if any(filtered is category for _, filtered in filters):
        return False
    deciding = next((each for each in filters if issubclass(AccuracyWarning, each[1])), None)
    return deciding == ("ignore", AccuracyWarning)
