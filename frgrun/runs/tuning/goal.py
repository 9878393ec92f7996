"""What `frgrun tune` is asked: the keys that may vary, and the targets."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from frgrun.config.values import as_in_a_run_file
from frgrun.errors import ConfigError

CRITICAL, END_POINT = "critical", "endpoint"
_KEYS_OF = {CRITICAL: 1, END_POINT: 2}
"""The special points that a search can seek, each with the number of keys that fix it."""
_LOGARITHMIC_RATIO = 100.0
"""A positive range whose ends differ by at least this factor is searched in its logarithm."""


@dataclass(frozen=True)
class Range:
    """One `--vary KEY=LOW:HIGH`. A search works in shares of it: 0 at `low`, and 1 at `high`."""

    key: str
    low: float
    high: float

    def at(self, share: float) -> float:
        """The key's value at that share of the range."""
        if self._is_logarithmic:
            return float(self.low ** (1 - share) * self.high**share)
        return float(self.low * (1 - share) + self.high * share)

    def pace(self, share: float) -> float:
        """The derivative of the key's value by the share."""
        if self._is_logarithmic:
            return self.at(share) * math.log(self.high / self.low)
        return self.high - self.low

    @property
    def _is_logarithmic(self) -> bool:
        return 0 < _LOGARITHMIC_RATIO * self.low <= self.high


@dataclass(frozen=True)
class Target:
    """One `--until LABEL=VALUE`. The `label` is an observable's `name`, perhaps with the `position`
    of a source, as in magnetization[2]."""

    label: str
    name: str
    position: int | None
    value: float

    def pick(self, by_source: Any) -> float:
        """The target's entry of an array that goes by source, or that is one number."""
        return float(by_source.flat[self.position or 0])


@dataclass(frozen=True)
class Goal:
    """The ranges and targets of a search. Without `targets` it seeks a special `point`."""

    ranges: list[Range]
    targets: list[Target]
    point: str | None = None

    def at(self, shares: Sequence[float]) -> dict[str, float]:
        return {each.key: each.at(share) for each, share in zip(self.ranges, shares)}


def parse(vary: Sequence[str], until: Sequence[str]) -> Goal:
    """The goal from the words after each `--vary` and `--until`."""
    if not (vary and until):
        raise ConfigError("Give --vary KEY=LOW:HIGH, and --until NAME=VALUE, critical or endpoint.")
    if (point := next(filter(_KEYS_OF.__contains__, until), None)) and len(until) > 1:
        raise ConfigError(f"--until {point} stands alone.")
    goal = Goal([_range(w) for w in vary], [_target(w) for w in until if w != point], point)
    for names in ([each.key for each in goal.ranges], [each.label for each in goal.targets]):
        if twice := [name for name in names if names.count(name) > 1]:
            raise ConfigError(f"{twice[0]} is given twice.")
    if point == END_POINT and len(vary) != _KEYS_OF[point]:
        raise ConfigError(f"--until {point} needs two keys that vary, such as T and mu.")
    if len(vary) > _KEYS_OF.get(until[0], len(until)):
        raise ConfigError(
            f"There are more unknowns than targets: {len(vary)} keys vary for {len(until)}, so "
            "many values would fit. Add an --until, or fix a key."
        )
    return goal


def from_python(vary: Mapping[str, Any], until: Any) -> Goal:
    """The goal from the arguments of `frgrun.tune`, with `vary` by dotted key."""
    ranges, targets = as_in_a_run_file(vary), as_in_a_run_file(until)
    for key, ends in ranges.items():
        is_pair = isinstance(ends, list) and len(ends) == 2 and all(map(_is_finite, ends))
        if not is_pair or ends[0] == ends[1]:
            raise ConfigError(f"vary: {key} needs (low, high), two different numbers, not {ends}.")
    words = [f"{key}={low!r}:{high!r}" for key, (low, high) in ranges.items()]
    if isinstance(targets, str) and targets in _KEYS_OF:
        return parse(words, [targets])
    if not (isinstance(targets, dict) and targets):
        raise ConfigError(
            f"until must be a mapping of results to numbers, '{CRITICAL}' or '{END_POINT}'."
        )
    for name, value in targets.items():
        if not _is_finite(value):
            raise ConfigError(f"until: {name} needs one number, not {value!r}.")
    return parse(words, [f"{name}={value!r}" for name, value in targets.items()])


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _range(word: str) -> Range:
    key, _, ends = word.partition("=")
    numbers = [_number(end) for end in ends.split(":")]
    if not (key and len(numbers) == 2 and math.isfinite(sum(numbers)) and len(set(numbers)) == 2):
        raise ConfigError(f"--vary {word}: write KEY=LOW:HIGH, with two different numbers.")
    return Range(key.lstrip("+"), *sorted(numbers))


def _target(word: str) -> Target:
    found = re.fullmatch(r"((\w+)(?:\[(\d+)\])?)=(.+)", word)
    if not (found and math.isfinite(_number(found[4]))):
        raise ConfigError(
            f"--until {word}: write NAME=VALUE, with a number; or critical or endpoint."
        )
    return Target(found[1], found[2], int(found[3]) if found[3] else None, _number(found[4]))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
