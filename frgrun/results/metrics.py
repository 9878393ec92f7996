"""A run's datasets by group, and the norms in which errors are measured."""

from collections.abc import Mapping

import numpy as np

Datasets = Mapping[str, np.ndarray]
"""Arrays by their path in `run.h5`, without the leading slash."""

EXACT = ("exact", "transfer_matrix")
"""The references that have no truncation and no noise."""
VERTICES = ("gamma2", "gamma4", "gamma6")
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
_VANISHING, _SMALLEST = 1e-6, 1e-9
"""A value below this part of its largest, or below the second number, counts as that large. So an
exact zero, as at zero source, is not infinitely wrong."""
_VANISHING_VERTEX = 1e-2
"""The same for Gamma^(n), in units of its natural size, Gamma^(2) to the power n / 2."""


def group(datasets: Datasets, name: str) -> dict[str, np.ndarray]:
    """The datasets below `name`, by their path inside it."""
    prefix = f"{name}/"
    return {path[len(prefix) :]: v for path, v in datasets.items() if path.startswith(prefix)}


def reference_names(datasets: Datasets) -> list[str]:
    return list(dict.fromkeys(path.split("/")[0] for path in group(datasets, "reference")))


def exact_reference(datasets: Datasets) -> dict[str, np.ndarray]:
    """Its datasets; empty if the run has none."""
    return next((found for name in EXACT if (found := group(datasets, f"reference/{name}"))), {})


def results(found: Datasets) -> dict[str, np.ndarray]:
    """Those of a run's or a reference's observables that are numbers, or lists by source."""
    shapes = {(), np.shape(found.get("source", found.get("magnetization", 0.0)))}
    chosen = dict(zip(VERTICES, found["vertices"])) if "vertices" in found else {}
    return chosen | {
        name: array
        for name, array in found.items()
        if np.shape(array) in shapes and name not in _CURVES and "/" not in name
        if not name.endswith(("_error", "_truncation", "_estimate"))
    }


def sizes(truth: Datasets) -> dict[str, np.ndarray]:
    """What the error of each observable is relative to."""
    compared = {name: np.where(np.isinf(v), 0.0, v) for name, v in _compared(truth).items()}
    found = {
        name: np.abs(values).clip(min=max(_VANISHING * np.abs(values).max(), _SMALLEST))
        for name, values in compared.items()
    }
    if "vertices" in truth:
        for power, name in enumerate(VERTICES, 1):
            natural = abs(compared["gamma2"]) ** power
            found[name] = np.maximum(abs(compared[name]), _VANISHING_VERTEX * natural)
    return found


def deviations(found: Datasets, truth: Datasets) -> dict[str, np.ndarray]:
    """The relative errors of each observable that both have, at each source."""
    ours, theirs = _compared(found), _compared(truth)
    return {k: _gap(ours[k], theirs[k], size) for k, size in sizes(truth).items() if k in ours}


def _gap(ours: np.ndarray, theirs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """A susceptibility can be infinite. Against a finite one that counts as wholly wrong."""
    with np.errstate(invalid="ignore"):
        return np.where(
            np.isinf(ours) | np.isinf(theirs), ours != theirs, np.abs(ours - theirs) / size
        )


def relative_errors(found: Datasets, truth: Datasets) -> dict[str, float]:
    """The largest relative error of each observable that both have."""
    return {name: float(np.max(errors)) for name, errors in deviations(found, truth).items()}


def at_sources(source: np.ndarray, chosen: np.ndarray) -> str:
    """Words that name the `chosen` rows in a message; none if that is all of them."""
    if np.shape(chosen) != np.shape(source) or np.all(chosen):
        return ""
    names = [f"{value:.3g}" for value in source[chosen]]
    return (
        f" at the source{'s' * (len(names) > 1)} {', '.join(names[:6])}{', ...' * (len(names) > 6)}"
    )


def limit_errors(found: Datasets) -> dict[str, np.ndarray]:
    """The relative errors, by source, that taking the limit of no source has left in m and chi."""
    names = [name for name in ("magnetization", "susceptibility") if f"{name}_error" in found]
    return deviations({name: found[name] + found[f"{name}_error"] for name in names}, found)


def _compared(found: Datasets) -> dict[str, np.ndarray]:
    return results(found) | {k: found[k] for k in ("inverse_propagator",) if k in found}


def errors_by_scale(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(scale,): the relative L2 error over the fields for which the truth is known."""
    known = np.isfinite(truth)
    with np.errstate(all="ignore"):
        difference = np.linalg.norm(np.where(known, values - truth, 0.0), axis=1)
        return difference / np.linalg.norm(np.where(known, truth, 0.0), axis=1)


def pointwise_errors(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(scale, field), with NaN where the truth is 0 to round-off."""
    return np.abs(values - truth) / np.where(np.abs(truth) > 1e-12, np.abs(truth), np.nan)


def above_zero_field(found: Datasets, ensemble: str = "test") -> np.ndarray:
    """Gamma[phi] - Gamma[0] of a run or a reference; test field 0 is the zero field."""
    return found[f"{ensemble}/values"] - found["test/values"][:, :1]
