"""What a run finds out about its own errors."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Findings:
    """Findings add up: the estimates of one name are summed, and all else is joined."""

    datasets: dict[str, np.ndarray] = field(default_factory=dict)
    """By their path in `run.h5`."""
    estimates: dict[str, float] = field(default_factory=dict)
    """The entry `estimate` of `metrics.json`, mostly relative errors by observable."""
    metrics: dict[str, Any] = field(default_factory=dict)
    """Its further entries."""
    warnings: list[str] = field(default_factory=list)

    def __add__(self, other: "Findings") -> "Findings":
        summed = {name: self.estimates.get(name, 0.0) + v for name, v in other.estimates.items()}
        return Findings(
            self.datasets | other.datasets,
            self.estimates | summed,
            self.metrics | other.metrics,
            self.warnings + other.warnings,
        )


def in_group(group: str, datasets: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The `datasets` by their paths, if they go into that group of `run.h5`."""
    return {f"{group}/{name}": array for name, array in datasets.items()}
