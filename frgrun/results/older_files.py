"""What the files of releases before 0.4.0 lack: the declarations of their results.

Those releases told a result by its name and shape. This module alone keeps that knowledge, and need
never learn of a later result.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from frgrun.results.declared import SOURCE, Axis, Curve, Declarations, Observable, Quantity
from frgrun.results.metrics import Datasets, group
from frgrun.results.observed import LEAST_SIZE, Observed

_VERTICES = ("gamma2", "gamma4", "gamma6")
_ALWAYS_RESULTS = ("magnetization", "susceptibility", "inverse_propagator")
"""The first release listed no results in its metrics, and none listed the last of these."""
_COMPONENTS = ("field_number", "other_field")
_ESTIMATES = ("_estimate", "_truncation", "_error")
_VERTEX_FLOOR, _MIXED_FLOOR = 1e-2, 3e-2
"""Their stored errors are relative to sizes with these floors."""


def upgraded(
    datasets: Datasets, metrics: Mapping[str, Any], axes: Mapping[str, tuple[str, ...]]
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The datasets and the metrics with what they lack. `axes` are the names of the dimension
    scales of the `datasets`, by path."""
    datasets = {**datasets, **_named_vertices(datasets)}
    found = group(datasets, "observables")
    results = [name for name in metrics.get("observables", {}) if name != SOURCE]
    results = [*(_VERTICES if "vertices" in found else ()), *results, *_ALWAYS_RESULTS]
    declared = Declarations(*_quantities(found, list(dict.fromkeys(results)), axes))
    datasets |= {f"observables/{k}{LEAST_SIZE}": v for k, v in _floors(found).items()}
    entry = Observed(found, declared).by_source_as_lists()
    return datasets, {"observables": entry, **metrics, "declared": declared.as_entry()}


def _named_vertices(datasets: Datasets) -> dict[str, np.ndarray]:
    """References had only the list of the three, and so had the first release's runs."""
    return {
        path.removesuffix("vertices") + name: np.array(value)
        for path, listed in datasets.items()
        if path.endswith("/vertices")
        for name, value in zip(_VERTICES, listed)
    }


def _quantities(
    found: Datasets, results: list[str], stored: Mapping[str, tuple[str, ...]]
) -> list[Quantity]:
    def axes(path: str) -> tuple[str, ...]:
        return tuple(SOURCE if a == "source_number" else a for a in stored.get(path, ()))

    is_pair = np.ndim(found.get(SOURCE, 0.0)) == 2
    quantities: list[Quantity] = [Axis(SOURCE, _COMPONENTS[:1] if is_pair else ())]
    quantities += [Axis(name, is_component=True) for name in _COMPONENTS if is_pair]
    for path in stored:
        parent, _, name = path.rpartition("/")
        is_observed = parent in ("observables", "reference/transfer_matrix")
        if is_observed and name != SOURCE and not name.endswith(_ESTIMATES):
            quantities.append(Axis(name) if stored[path] == (name,) else Curve(name, axes(path)))
        elif parent in ("functions", "landscape", "step") and stored[path] != (name,):
            quantities.append(Curve(f"/{path}", axes(path)))
    quantities = [each for each in quantities if each.name not in results]
    for name in filter(found.__contains__, results):
        own = axes(f"observables/{name}")
        quantities.append(Observable(name, own, is_symmetric=own[1:] == _COMPONENTS))
    return quantities


def _floors(found: Datasets) -> dict[str, np.ndarray]:
    if "vertices" in found:
        natural = {name: np.abs(found["gamma2"]) ** k for k, name in enumerate(_VERTICES, 1)}
        return {name: np.array(_VERTEX_FLOOR * size) for name, size in natural.items()}
    if np.ndim(chi := found.get("susceptibility", np.empty(0))) == 3:
        roots = np.sqrt(np.abs(np.nan_to_num(np.diagonal(chi, axis1=1, axis2=2), posinf=0.0)))
        return {"susceptibility": _MIXED_FLOOR * roots[:, :, None] * roots[:, None, :]}
    return {}
