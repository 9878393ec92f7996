"""The base class of a run's figure."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from frgrun.results import metrics
from frgrun.results.figures import labels
from frgrun.results.figures.style import OWN, REFERENCES, Sheet
from frgrun.results.record import Record


class Layout(ABC):
    """The panels of the figure for some kinds of equation, drawn from the stored run alone.

    A subclass in any module of this package is found, and needs no registration. A result on a
    further axis, such as a frequency, gets a panel after these, unless it is among those `drawn`.
    """

    kinds: ClassVar[tuple[str, ...]]
    """The `kind` of each equation that this layout draws."""

    def __init__(self, sheet: Sheet, record: Record) -> None:
        self.sheet, self.label = sheet, sheet.label
        self.record, self.datasets, self.metrics = record, record.datasets, record.metrics
        self.declared, self.observed, self.drawn = record.declared, record.observed, set[str]()
        names = (path.split("/")[0] for path in metrics.group(self.datasets, "reference"))
        self.references = {k: metrics.group(self.datasets, f"reference/{k}") for k in names}

    @abstractmethod
    def draw(self) -> None: ...

    def style(self, method: str) -> dict[str, Any]:
        """Matplotlib's options for the curve of a reference, or of the run itself for "own"."""
        return OWN | {"label": self.metrics["method"]} if method == "own" else REFERENCES[method]

    def words(self, name: str) -> str:
        """The label of a result or an axis, as it is declared."""
        return labels.words(self.declared[name])

    def caption(self, name: str) -> str:
        """That label with the unit."""
        return self.declared[name].caption

    def in_units_of(self, name: str, text: str) -> str:
        """The caption `text`, with the unit of that result, curve or axis."""
        return f"{text} [{unit}]" if (unit := self.declared[name].unit) else text

    def symbol(self, name: str) -> str:
        return labels.symbol(self.declared[name])

    def point(self, axis: str, value: Any) -> str:
        return labels.point(self.declared[axis], value)
