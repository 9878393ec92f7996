"""A run as a plain value: what solving gives, and what `run.h5` holds."""

from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np

import frgrun
from frgrun.results.declared import Declarations
from frgrun.results.metrics import group
from frgrun.results.observed import Observed

SOLVED_AT = "solved_at"
"""The entry of `metrics.json` with the keys in which the stored functional differs from the config.
A run has it if it has moved mean fields."""
_LIBRARIES = ("jax", "numpy", "scipy", "h5py", "hydra-core")


@cache
def _versions() -> dict[str, str]:
    """The versions of Python, frgrun and the libraries. frgrun's is taken from its code, since the
    metadata of an editable install can be out of date."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"python": python_version(), "frgrun": frgrun.__version__, **libraries}


@dataclass
class Record:
    """A run's content. `datasets` are keyed by their path, without the leading slash."""

    datasets: dict[str, np.ndarray]
    config: dict[str, Any]
    metrics: dict[str, Any]
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))

    @property
    def ok(self) -> bool:
        return bool(self.metrics["status"] == "ok")

    @property
    def has_results(self) -> bool:
        """A run that ended after its flow, in a later stage, has failed but keeps its results."""
        return self.ok or bool(len(self.datasets["kappa"]) and self.observed.results)

    @property
    def declared(self) -> Declarations:
        return Declarations.from_metrics(self.metrics)

    @property
    def observed(self) -> Observed:
        return Observed(group(self.datasets, "observables"), self.declared)
