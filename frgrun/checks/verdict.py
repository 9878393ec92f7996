"""What is known of a truncation's own error."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Verdict:
    """Entries for `metrics.json`, warnings, and the estimates by source for `/observables`.

    The estimates are relative errors. An infinite one says that the result has no error bar.
    """

    metrics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    datasets: dict[str, np.ndarray] = field(default_factory=dict)
