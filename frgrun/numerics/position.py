"""Where the flow under way stands. The flow loop says so, and a display of progress may listen.

So no function between the two has to pass anything on, and flows for error estimates or derivatives
are seen like the main one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Position:
    flows: int = 0
    """How many have begun."""
    kappa: float | None = None
    done: float = 0.0
    """The part of the latest flow that is done."""


_watched: ContextVar[Position | None] = ContextVar("position", default=None)


@contextmanager
def watched() -> Iterator[Position]:
    """The flows that run inside this block keep the position up to date."""
    token = _watched.set(position := Position())
    try:
        yield position
    finally:
        _watched.reset(token)


def of_new_flow() -> Position:
    """The position for a flow to update, whether anybody watches it or not."""
    position = _watched.get() or Position()
    position.flows, position.kappa, position.done = position.flows + 1, None, 0.0
    return position
