"""Picking groups out of a run's datasets, and the norms in which a functional's error is measured.

Throughout, `found` holds a run's datasets and `truth` those of the reference that it is held to.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from frgrun.results.declared import SOURCE

Datasets = Mapping[str, np.ndarray]
"""Arrays by their path in `run.h5`, without the leading slash."""

EXACT = ("exact", "transfer_matrix")
"""The references that have no truncation and no noise."""
_LISTED = 6
"""The most points that a message lists."""


def group(datasets: Datasets, name: str) -> dict[str, np.ndarray]:
    """The datasets below `name`, by their path inside it."""
    prefix = f"{name}/"
    return {path[len(prefix) :]: v for path, v in datasets.items() if path.startswith(prefix)}


def exact_reference(datasets: Datasets) -> dict[str, np.ndarray]:
    """The datasets of the run's exact reference; empty if it has none."""
    return next((found for name in EXACT if (found := group(datasets, f"reference/{name}"))), {})


def source_text(source: Any, digits: int) -> str:
    """A number, or a pair such as (0.1, 0.2)."""
    text = ", ".join(f"{each:.{digits}g}" for each in np.ravel(source))
    return f"({text})" if np.ndim(source) else text


def at_points(axis: str, points: np.ndarray, chosen: np.ndarray) -> str:
    """Words such as " at the sources 0.1, 0.2" for the mask `chosen`; empty if it has them all."""
    if np.shape(chosen) != np.shape(points)[:1] or np.all(chosen):
        return ""
    names = [source_text(value, 3) for value in points[chosen]]
    listed = ", ".join(names if len(names) <= _LISTED else [*names[:_LISTED], "..."])
    if axis != SOURCE:
        return f" at {axis} = {listed}"
    return f" at the {'sources' if len(names) > 1 else 'source'} {listed}"


def at_sources(source: np.ndarray, chosen: np.ndarray) -> str:
    return at_points(SOURCE, source, chosen)


def errors_by_scale(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(scale,): the relative L2 error of `values` (scale, field), where `truth` is finite."""
    known = np.isfinite(truth)
    with np.errstate(all="ignore"):
        difference = np.linalg.norm(np.where(known, values - truth, 0.0), axis=1)
        return difference / np.linalg.norm(np.where(known, truth, 0.0), axis=1)


def pointwise_errors(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(scale, field): the relative error of each value; NaN where the truth is 0 to round-off."""
    return np.abs(values - truth) / np.where(np.abs(truth) > 1e-12, np.abs(truth), np.nan)


def above_zero_field(found: Datasets, ensemble: str = "test") -> np.ndarray:
    """Gamma[phi] - Gamma[0] of a run or a reference; test field 0 is the zero field."""
    return found[f"{ensemble}/values"] - found["test/values"][:, :1]
