"""The base class of a run's figure."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from frgrun.results import metrics
from frgrun.results.figures.style import OWN, REFERENCES, Sheet
from frgrun.results.hdf5 import Record

KAPPA = "scale κ"


class Layout(ABC):
    """The panels of the figure for some kinds of equation, drawn from the stored run alone.

    A subclass in any module of this package is found, and needs no registration.
    """

    kinds: ClassVar[tuple[str, ...]]
    """The `kind` of each equation that this layout draws."""

    def __init__(self, sheet: Sheet, record: Record) -> None:
        self.sheet, self.datasets, self.metrics = sheet, record.datasets, record.metrics
        self.label = sheet.label
        names = (path.split("/")[0] for path in metrics.group(self.datasets, "reference"))
        self.references = {k: metrics.group(self.datasets, f"reference/{k}") for k in names}

    @abstractmethod
    def draw(self) -> None: ...

    def style(self, method: str) -> dict[str, Any]:
        """Matplotlib's options for the curve of a reference, or of the run itself for "own"."""
        return OWN | {"label": self.metrics["method"]} if method == "own" else REFERENCES[method]
