"""What the figure of a `LatticeFlow` shows: F along some families of fields, and its growth."""

import numpy as np

from frgrun.engine.findings import in_group
from frgrun.engine.solution import Solution
from frgrun.equations.base.on_sites import FAMILIES
from frgrun.schemes.sites.bars import Bars
from frgrun.schemes.sites.growth_rate import growth

_POINTS, _DEVIATIONS = 41, 2.5
"""The amplitudes reach so many standard deviations of the fields' values either way."""
_RESOLVED = 0.05
"""A field is left out if its error bar is above this part of the curve's range at any scale."""


def datasets(solution: Solution, bars: Bars) -> dict[str, np.ndarray]:
    """Each family has F less its value at the amplitude 0, per site that moves; NaN where that is
    not resolved. The amplitude is added to the constant field `centre`."""
    surrogate, weights = bars.surrogate, solution.weights
    lattice = surrogate.equation.lattice
    centre = 0.0 if surrogate.anchors["has_both_signs"] else float(np.median(surrogate.fields))
    amplitude = _DEVIATIONS * surrogate.deviation * np.linspace(-1, 1, _POINTS)
    signs = (-1.0) ** np.indices(lattice.shape).sum(axis=0).ravel()
    found = {"amplitude": amplitude, "centre": np.array(centre)}
    for name, shape in zip(FAMILIES, (signs**2, signs, np.eye(1, len(signs))[0])):
        values = surrogate.values(fields := centre + np.outer(amplitude, shape), weights)
        errors = bars.of_values(fields, None)
        curves, is_inside = values - values[:, [_POINTS // 2]], ~surrogate.outside(fields)
        span = np.ptp(curves[:, is_inside], axis=1).max() if is_inside.any() else 0.0
        is_resolved = is_inside & (errors - errors[_POINTS // 2] <= _RESOLVED * span)
        found[name] = np.where(is_resolved, curves / np.abs(shape).sum(), np.nan)
    scales = surrogate.equation.inside(solution.problem.scheme.scales)
    mean, spread = np.array([growth(surrogate, *each) for each in zip(scales, weights)]).T
    return in_group("families", found) | in_group("growth", {"mean": mean, "spread": spread})
