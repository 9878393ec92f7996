"""Errors against references, computed from a run's datasets."""

from collections.abc import Mapping

import numpy as np

Datasets = Mapping[str, np.ndarray]
"""Arrays by their path in `run.h5`, without the leading slash."""


def group(datasets: Datasets, name: str) -> dict[str, np.ndarray]:
    """The datasets below `name`, by their path inside it."""
    prefix = f"{name}/"
    return {path[len(prefix) :]: v for path, v in datasets.items() if path.startswith(prefix)}


def reference_names(datasets: Datasets) -> list[str]:
    return list(dict.fromkeys(path.split("/")[0] for path in group(datasets, "reference")))


def relative_errors(found: Datasets, truth: Datasets) -> dict[str, float]:
    """The largest relative error of each observable that both have."""
    errors = {}
    for name in ("magnetization", "susceptibility", "inverse_propagator"):
        if name in found and name in truth:
            # The floor keeps an exact zero, as at zero source, from counting as infinitely wrong.
            size = np.maximum(np.abs(truth[name]), 1e-6 * max(np.abs(truth[name]).max(), 1e-3))
            errors[name] = float(np.max(np.abs(found[name] - truth[name]) / size))
    if "vertices" in found and "vertices" in truth:
        natural = np.abs(truth["vertices"][0]) ** np.arange(1, 4)
        size = np.maximum(np.abs(truth["vertices"]), 1e-2 * natural)
        differences = np.abs(found["vertices"] - truth["vertices"]) / size
        errors |= dict(zip(("gamma2", "gamma4", "gamma6"), differences.tolist()))
    return errors


def errors_by_scale(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(scale,): the relative L2 error over the fields for which the truth is known."""
    known = np.isfinite(truth)
    with np.errstate(all="ignore"):
        difference = np.linalg.norm(np.where(known, values - truth, 0.0), axis=1)
        return difference / np.linalg.norm(np.where(known, truth, 0.0), axis=1)


def pointwise_errors(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(scale, field), with NaN where the truth is 0."""
    return np.abs(values - truth) / np.where(np.abs(truth) > 1e-12, np.abs(truth), np.nan)


def above_zero_field(datasets: Datasets, prefix: str, ensemble: str = "test") -> np.ndarray:
    """Gamma[phi] - Gamma[0] of the run or a reference; test field 0 is the zero field."""
    return datasets[f"{prefix}{ensemble}/values"] - datasets[f"{prefix}test/values"][:, :1]


def against_references(datasets: Datasets, kind: str) -> dict[str, dict[str, float]]:
    """reference -> metric -> the run's error."""
    return {name: _against(datasets, name, kind) for name in reference_names(datasets)}


def against_exact(datasets: Datasets, kind: str) -> dict[str, float]:
    """The run's errors against an exact reference; empty if it has none."""
    name = _exact_name(datasets)
    return _against(datasets, name, kind) if name else {}


def _exact_name(datasets: Datasets) -> str | None:
    names = reference_names(datasets)
    return next((name for name in ("exact", "transfer_matrix") if name in names), None)


def _against(datasets: Datasets, name: str, kind: str) -> dict[str, float]:
    prefix = f"reference/{name}/"
    observables, truth = group(datasets, "observables"), group(datasets, prefix[:-1])
    errors = relative_errors(observables, truth)
    for ensemble in ("collocation", "test"):
        if (path := f"{ensemble}/values") not in truth:
            continue
        if kind == "fields":
            pair = (above_zero_field(datasets, source, ensemble) for source in ("", prefix))
            errors[ensemble] = float(errors_by_scale(*pair)[-1])
        elif kind == "continuum":
            pointwise = pointwise_errors(datasets[path], truth[path])
            errors["median"] = float(np.nanmedian(pointwise))
            errors["largest_at_last_scale"] = float(np.nanmax(pointwise[-1]))
        else:
            errors[ensemble] = float(np.nanmean(errors_by_scale(datasets[path], truth[path])))
    return errors


def lpa_against_exact(datasets: Datasets, kind: str) -> dict[str, float]:
    """How wrong the LPA reference itself is, if an exact one stands beside it."""
    exact = _exact_name(datasets)
    if exact is None or "lpa" not in reference_names(datasets):
        return {}
    if kind == "fields":
        pair = (above_zero_field(datasets, f"reference/{name}/") for name in ("lpa", exact))
        return {"test": float(errors_by_scale(*pair)[-1])}
    return relative_errors(group(datasets, "reference/lpa"), group(datasets, f"reference/{exact}"))
