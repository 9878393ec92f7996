"""Picking results out of a run's datasets, and the norms in which their errors are measured.

Throughout, `found` holds a run's datasets and `truth` those of the reference that it is held to.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

Datasets = Mapping[str, np.ndarray]
"""Arrays by their path in `run.h5`, without the leading slash."""

EXACT = ("exact", "transfer_matrix")
"""The references that have no truncation and no noise."""
VERTICES = ("gamma2", "gamma4", "gamma6")
"""The derivatives Gamma^(n) of the zero-dimensional effective action."""
EXPONENTS = ("nu", "eta", "omega")

_CURVES = {
    "source",
    "phi",
    "potential",
    "slope",
    "momentum",
    "eigenvalue",
    "order",
    "vertices",
    "kappa",
}
"""Datasets that are axes or curves, and no results, even if as long as the list of sources."""
_ERRORS = ("_error", "_truncation", "_estimate")
_TAKEN = {
    *("magnetization", "susceptibility", "mass_radial", "pressure", "inverse_propagator"),
    *("values", "residual", "smallest_eigenvalue", "truncation", "mode", "function", "flow"),
    *("eigenvalues", "eigenvalues_imaginary", "eigenfunctions", "eigencouplings"),
}
"""Further names that have a meaning in the files of a potential's flow or fixed point."""
_FLOOR_FRACTION = 1e-6
"""An error is relative to at least this fraction of the observable's largest value. So an exact
zero, as of the magnetization at zero source, is not infinitely wrong."""
_FLOOR = 1e-9
"""An error is also relative to at least this number, in case all values vanish."""
_MIXED_FLOOR = 3e-2
"""The error of a matrix's entry 12 is relative to at least this part of sqrt(11 times 22)."""
_VERTEX_FLOOR = 1e-2
"""The error of Gamma^(n) is relative to at least this fraction of |Gamma^(2)|^(n/2)."""


def group(datasets: Datasets, name: str) -> dict[str, np.ndarray]:
    """The datasets below `name`, by their path inside it."""
    prefix = f"{name}/"
    return {path[len(prefix) :]: v for path, v in datasets.items() if path.startswith(prefix)}


def exact_reference(datasets: Datasets) -> dict[str, np.ndarray]:
    """The datasets of the run's exact reference; empty if it has none."""
    return next((found for name in EXACT if (found := group(datasets, f"reference/{name}"))), {})


def results(found: Datasets) -> dict[str, np.ndarray]:
    """The observables that are one number, or one for each source; no curves and no errors.

    With several fields, a source is a vector, and an observable may be a vector or a matrix.
    """
    shape = np.shape(found.get("source", found.get("magnetization", 0.0)))
    shapes = {(), shape, shape[:1], (*shape, *shape[1:])}
    chosen = dict(zip(VERTICES, found["vertices"])) if "vertices" in found else {}
    return chosen | {
        name: array
        for name, array in found.items()
        if np.shape(array) in shapes and name not in _CURVES and "/" not in name
        if not name.endswith(_ERRORS)
    }


def components(by_name: Mapping[str, Any]) -> dict[str, Any]:
    """Each vector or matrix by source, split into entries such as `magnetization_1` and
    `susceptibility_12`. Matrices are symmetric. Lists stay lists."""
    found = {}
    for name, value in by_name.items():
        if np.ndim(value) < 2:
            found[name] = value
            continue
        array = np.asarray(value)
        for index in (each for each in np.ndindex(array.shape[1:]) if sorted(each) == [*each]):
            entry = array[:, *index]
            label = f"{name}_{''.join(str(k + 1) for k in index)}"
            found[label] = entry.tolist() if isinstance(value, list) else entry
    return found


def is_free_name(name: str) -> bool:
    """Whether a user's model may have an observable of this name."""
    return name not in _CURVES | _TAKEN and not name.endswith(_ERRORS)


def sizes(truth: Datasets) -> dict[str, np.ndarray]:
    """What the error of each observable is relative to."""
    compared = {name: np.where(np.isfinite(v), v, 0.0) for name, v in _comparable(truth).items()}
    found = {
        name: np.abs(values).clip(min=max(_FLOOR_FRACTION * np.abs(values).max(), _FLOOR))
        for name, values in compared.items()
    }
    for name in (name for name in found if found[name].ndim == 3):
        roots = np.sqrt(np.diagonal(found[name], axis1=1, axis2=2))
        found[name] = np.maximum(found[name], _MIXED_FLOOR * roots[:, :, None] * roots[:, None, :])
    if "vertices" in truth:
        for power, name in enumerate(VERTICES, 1):
            natural = abs(compared["gamma2"]) ** power
            found[name] = np.maximum(abs(compared[name]), _VERTEX_FLOOR * natural)
    return found


def deviations(found: Datasets, truth: Datasets) -> dict[str, np.ndarray]:
    """The relative errors of each observable that both have, at each source."""
    ours, theirs = _comparable(found), _comparable(truth)
    return {
        k: _relative_difference(ours[k], theirs[k], size)
        for k, size in sizes(truth).items()
        if k in ours
    }


def _relative_difference(ours: np.ndarray, theirs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """A susceptibility can be infinite. Against a finite one that counts as wholly wrong."""
    with np.errstate(invalid="ignore"):
        return np.where(
            np.isinf(ours) | np.isinf(theirs), ours != theirs, np.abs(ours - theirs) / size
        )


def relative_errors(found: Datasets, truth: Datasets) -> dict[str, float]:
    """The largest relative error of each observable that both have."""
    return {name: float(np.max(errors)) for name, errors in deviations(found, truth).items()}


def source_text(source: Any, digits: int) -> str:
    """A number, or a pair such as (0.1, 0.2)."""
    text = ", ".join(f"{each:.{digits}g}" for each in np.ravel(source))
    return f"({text})" if np.ndim(source) else text


def at_sources(source: np.ndarray, chosen: np.ndarray) -> str:
    """Words such as " at the sources 0.1, 0.2" for the mask `chosen`; empty if it has them all."""
    if np.ndim(source) == 2 and np.ndim(chosen):
        chosen = np.asarray(np.reshape(chosen, (len(source), -1)).any(axis=1))
    if np.shape(chosen) != np.shape(source)[:1] or np.all(chosen):
        return ""
    names = [source_text(value, 3) for value in source[chosen]]
    listed = ", ".join(names[:6]) + ", ..." * (len(names) > 6)
    return f" at the source{'s' * (len(names) > 1)} {listed}"


def limit_errors(found: Datasets) -> dict[str, np.ndarray]:
    """The relative errors of m and chi, by source, from extrapolating to a vanishing source."""
    names = [name for name in ("magnetization", "susceptibility") if f"{name}_error" in found]
    return deviations({name: found[name] + found[f"{name}_error"] for name in names}, found)


def _comparable(found: Datasets) -> dict[str, np.ndarray]:
    """The observables whose errors are measured: the `results`, and the inverse propagator."""
    return results(found) | {k: found[k] for k in ("inverse_propagator",) if k in found}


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
