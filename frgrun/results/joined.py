"""One record from those of several runs that differ in their one source.

The results stand side by side. The functional, and all else that does not go by source, is that of
the first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from frgrun.results.declared import SOURCE, Declarations
from frgrun.results.metrics import at_sources
from frgrun.results.observables import SOLVER_ALONE, for_metrics
from frgrun.results.observed import LEAST_SIZE
from frgrun.results.record import Record

_LISTS = {SOLVER_ALONE: 0, "stationary": 0, "stationary_error": 0}
_LISTS |= {"derivatives": 1, "derivatives_error": 1}
"""The entries of `metrics.json` that hold lists by name, each with the axis of the sources."""
_LARGEST = ("estimate", "truncation", "references", "error", "lpa_error", "left_out", "last_scale")
"""The entries that hold relative errors."""
_ENDINGS = (LEAST_SIZE, "_estimate", "_error", "_truncation")


def joined(records: Sequence[Record]) -> Record:
    first, declared = records[0], records[0].declared
    datasets, metrics = dict(first.datasets), dict(first.metrics)
    for path in dict.fromkeys(path for each in records for path in each.datasets):
        if (axis := _axis_of_sources(path, declared)) is not None:
            like = next(each.datasets[path] for each in records if path in each.datasets)
            lacking = (
                np.zeros_like(like) if path.endswith((LEAST_SIZE, "_error")) else np.nan * like
            )
            datasets[path] = np.concatenate([r.datasets.get(path, lacking) for r in records], axis)
    for key, axis in _LISTS.items():
        if all(key in each.metrics for each in records):
            entries = [each.metrics[key] for each in records]
            metrics[key] = {
                name: np.concatenate([each[name] for each in entries], axis).tolist()
                for name in entries[0]
                if all(name in each for each in entries)
            }
    for key in filter(metrics.__contains__, _LARGEST):
        metrics[key] = _largest([each.metrics[key] for each in records if key in each.metrics])
    metrics["seconds"] = {
        stage: sum(each.metrics["seconds"].get(stage, 0.0) for each in records)
        for stage in first.metrics["seconds"]
    } | {key: first.metrics["seconds"][key] for key in ("startup",)}
    metrics["seconds"]["total"] = records[-1].metrics["seconds"]["total"]
    shown = [each.metrics["model"]["parameters"] for each in records]
    alike = {k: v for k, v in shown[0].items() if all(each.get(k) == v for each in shown)}
    metrics["model"] = metrics["model"] | {"parameters": alike}
    metrics["warnings"] = _warnings(records, datasets[f"observables/{SOURCE}"])
    found = Record(datasets, first.config, metrics)
    found.metrics |= for_metrics(found)
    return found


def _axis_of_sources(path: str, declared: Declarations) -> int | None:
    group, _, name = path.rpartition("/")
    if group == "running":
        return 0 if name == SOURCE else 1
    if group.partition("/")[0] in ("observables", "reference"):
        names = [name, *(name.removesuffix(ending) for ending in _ENDINGS)]
        name = next(filter(declared.__contains__, names), name)
    else:
        name = f"/{path}"
    axes = declared.axes_of(name)
    return axes.index(SOURCE) if SOURCE in axes else None


def _largest(entries: Sequence[Any]) -> Any:
    if isinstance(entries[0], dict):
        keys = dict.fromkeys(key for each in entries for key in each)
        return {key: _largest([each[key] for each in entries if key in each]) for key in keys}
    return max(entries) if all(isinstance(each, float) for each in entries) else entries[0]


def _warnings(records: Sequence[Record], sources: np.ndarray) -> list[str]:
    """One that not all runs give names its sources."""
    found = []
    for text in dict.fromkeys(text for each in records for text in each.metrics["warnings"]):
        is_given = np.array([text in each.metrics["warnings"] for each in records])
        found.append(
            text if is_given.all() else f"{text} This holds{at_sources(sources, is_given)}."
        )
    return found
