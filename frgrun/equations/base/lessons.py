"""What solutions have shown of a model, where frgrun had assumed otherwise.

Before a flow is solved, a model can only be tried at made-up values. What is concluded from those
is a premise, which `engine/audit.py` checks on each solution. One that fails becomes a lesson, and
the model is solved again with it.
"""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple


class Span(NamedTuple):
    """A range of one field, and roughly dU/dphi at its ends at the last scale."""

    low: float
    high: float
    low_slope: float
    high_slope: float

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    def joined(self, other: "Span") -> "Span":
        return Span(*(pick(a, b) for pick, a, b in zip((min, max, min, max), self, other)))

    def mirrored(self) -> "Span":
        return Span(-self.high, -self.low, -self.high_slope, -self.low_slope)

    def scaled(self, factor: float) -> "Span":
        """About its centre, with the same mean curvature."""
        middle = (self.low_slope + self.high_slope) / 2
        centres = self.centre, self.centre, middle, middle
        return Span(*(centre + factor * (end - centre) for centre, end in zip(centres, self)))


@dataclass(frozen=True)
class Lessons:
    """They only ever make frgrun assume less. `|` joins two sets of them."""

    uneven: frozenset[int] = frozenset()
    """The fields, counted from 0, in which the model is not even."""
    reads: frozenset[str] = frozenset()
    """Attributes of a `Point` that the rates read."""
    concavity: float = 0.0
    """Above 0 if no pole keeps U'' above minus the regulator's mass. It may be lower by so much."""
    spans: tuple[Span, ...] = ()
    """For each field, a range that the window must cover."""
    flat_part: int = 0
    """1 if further functions could not be followed through the flat part of a broken phase, so that
    it is left out. 2 if that has failed too."""

    def __or__(self, other: "Lessons") -> "Lessons":
        spans = (
            a.joined(b) if a and b else a or b for a, b in zip_longest(self.spans, other.spans)
        )
        return Lessons(
            self.uneven | other.uneven,
            self.reads | other.reads,
            max(self.concavity, other.concavity),
            tuple(spans),
            max(self.flat_part, other.flat_part),
        )

    def adds_to(self, known: "Lessons") -> bool:
        return self | known != known

    def as_entry(self) -> dict[str, Any]:
        """For `metrics.json`, without the empty ones. A stored run needs them to be read again."""
        found = {
            "uneven": sorted(self.uneven),
            "reads": sorted(self.reads),
            "concavity": self.concavity,
            "spans": [list(span) for span in self.spans],
            "flat_part": self.flat_part,
        }
        return {name: value for name, value in found.items() if value}

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "Lessons":
        return cls(
            frozenset(entry.get("uneven", ())),
            frozenset(entry.get("reads", ())),
            entry.get("concavity", 0.0),
            tuple(Span(*span) for span in entry.get("spans", ())),
            entry.get("flat_part", 0),
        )
