"""How much a residual matters: its effect on the functional, and the size to which that is held."""

import numpy as np

from frgrun.engine.solution import Solution
from frgrun.schemes.sites.path import Path, surrogate_of

_LEAST_START = 0.03
"""F's variation at the start counts as at least this part of that at the end."""


def beside(solution: Solution, twin: Solution, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residual of the change from a solution to its twin, (scale, field), as if that change
    were as large as the functional. And the `memory` of those scales."""
    own, other = (Path.of(each, with_course=False) for each in (solution, twin))
    values = [
        s.surrogate.values(fields, p.weights[-1:]) for s, p in ((solution, own), (twin, other))
    ]
    size = variation(solution, own)
    change = max(float(np.std(values[1] - values[0])), 1e-4 * size)
    residuals = other.residuals(surrogate_of(twin), fields) - own.residuals(
        surrogate_of(solution), fields
    )
    return residuals * size / change, own.memory()


def weighted(residuals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(field, scale), so that the sum of squares is about that of the residual's integral."""
    return np.asarray(
        np.nan_to_num(residuals.T, posinf=0.0, neginf=0.0) * np.sqrt(shares * shares.sum())
    )


def effect(residuals: np.ndarray, memory: np.ndarray) -> float:
    """The geometric mean over the fields, since a few extreme ones would rule any other."""
    effects = np.nan_to_num(memory @ np.abs(residuals), nan=1e100, posinf=1e100)
    return float(np.exp(np.mean(np.log(effects + 1e-300))))


def variation(solution: Solution, path: Path) -> float:
    """By how much F differs between fields at the last scale; but no less than a hundredth of the
    most that it did on the way."""
    values = solution.surrogate.values(solution.fields, path.weights)
    spreads = 1.48 * np.median(np.abs(values - np.median(values, axis=1, keepdims=True)), axis=1)
    return float(max(spreads[-1], 1e-2 * spreads.max(), 1e-6 * np.abs(values[-1]).max())) or 1.0


def least_variation(solution: Solution, path: Path) -> float:
    """The same at the first scale, if that is smaller: an early error grows with F. The
    integrator's absolute tolerance is relative to this."""
    last = variation(solution, path)
    if not np.ptp(surrogate_of(solution).means(solution.fields)):
        return last
    first = variation(solution, path.at(path.scales == path.scales[0]))
    return min(last, max(first, _LEAST_START * last))
