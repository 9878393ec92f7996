"""A key that is no input, but is moved to where the pressure is stationary."""

from typing import NamedTuple


class MeanField(NamedTuple):
    key: str
    """In the config, dotted."""
    name: str
    """Of the result that reports it. If the equation declares that itself, it also gives it."""
    starts: tuple[float, ...] = ()
    """The search begins at each. A model's mean fields all have as many, or just one."""
    size: float = 1.0
    """The distance on which the pressure is expected to change with it."""
    advice: str = (
        "Check that the model holds the mean field's own energy, or start from other values."
    )
    """For a search that finds no stationary point."""
