"""Results that one flow cannot give, since they are derivatives by a parameter."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from frgrun.results.metrics import Datasets

Changes = Mapping[str, Any]
"""New values for some keys of the config."""


class Nearby(Protocol):
    """The run at other values of its keys. `engine.neighbours` explains the members."""

    failure: str
    remedy: str
    precision: float
    short_steps: float

    def exists(self, changes: Changes) -> bool: ...

    def has_followers(self, key: str) -> bool: ...

    def approach(self, changes: Changes) -> bool:
        """Get ready to sample a point that is far from the run. False if that cannot be done."""

    def mean_fields_at(self, changes: Changes) -> Changes: ...

    def prepare(self, points: Sequence[Changes]) -> None:
        """A hint that samples will ask for these, which are cheaper together."""

    def sample(
        self, points: Sequence[Changes], read: Callable[[Any, Datasets], np.ndarray]
    ) -> np.ndarray | None: ...

    def noisy_part(self) -> float: ...


class Derived(NamedTuple):
    """Further observables, each by source; NaN where no number can be given."""

    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    """They are absolute."""
    left_out: dict[str, dict[str, float]]
    """What the model lacks -> observable -> by what part of itself that would move it."""
    warnings: list[str]
    vacuum: Changes
    """The mean fields there."""
