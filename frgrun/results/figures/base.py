"""What a run's figure says of itself."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from frgrun.results import metrics
from frgrun.results.figures.style import OWN, REFERENCES, Sheet
from frgrun.results.hdf5 import Record

KAPPA = "scale κ"


class Layout(ABC):
    """A subclass in any module of this package is found. It draws from the stored run alone."""

    kinds: ClassVar[tuple[str, ...]]
    """The `kind` of each equation that it serves."""

    def __init__(self, sheet: Sheet, record: Record) -> None:
        self.sheet, self.datasets, self.metrics = sheet, record.datasets, record.metrics
        self.label = sheet.label
        self.references: dict[str, dict[str, np.ndarray]] = {
            name: metrics.group(self.datasets, f"reference/{name}")
            for name in metrics.reference_names(self.datasets)
        }

    @abstractmethod
    def draw(self) -> None: ...

    def style(self, method: str) -> dict[str, Any]:
        """That of a reference, or for `own` of the run itself."""
        return OWN | {"label": self.metrics["method"]} if method == "own" else REFERENCES[method]
