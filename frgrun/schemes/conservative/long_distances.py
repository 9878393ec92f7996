"""How a field fluctuates at long distances, and what that forbids."""

from typing import NamedTuple

import numpy as np

from frgrun.engine.solution import Solution
from frgrun.equations.base import PotentialEquation
from frgrun.schemes.conservative.grids import graph_of
from frgrun.windows import window
from frgrun.windows.infinite_volume import rate_slopes

_FAR_BELOW = np.array([1e-8, 1e-12])
"""As parts of the first scale: two scales below any temperature or mass of a real model."""
_FEW = 1e-3
"""Less than this many Goldstone modes count as none."""


class LongDistances(NamedTuple):
    dim: float
    """The dimension in which the field fluctuates there. It is infinite for a mean field."""
    has_goldstones: bool


def long_distances(equation: PotentialEquation) -> LongDistances:
    """Read off the rate at small scales, so that a typed flow is treated as a built-in one.

    In d dimensions a massless field's loop changes U by mass^d in each e-fold of the regulator's
    mass. A temperature removes the direction of time from d.
    """
    if not (equation.has_pole and equation.downward):
        return LongDistances(np.inf, False)
    phi, scales = window(equation)[1] / 2, _FAR_BELOW * min(equation.scales[0], 1.0)
    gaps = np.array([equation.gap(kappa)[0] for kappa in scales])
    with np.errstate(all="ignore"):
        massless = np.array([[phi], [0.0], [0.0]])
        slopes = np.abs([rate_slopes(equation, kappa, massless)[:, 0] for kappa in scales])
        goldstones, radial = phi * slopes[:, 1], slopes[:, 2]
        loops = scales * gaps * (goldstones + radial)
        dim = 2 * np.log(loops[1] / loops[0]) / np.log(gaps[1] / gaps[0])
    if not np.isfinite(dim):
        return LongDistances(np.inf, False)
    return LongDistances(round(float(dim), 2), bool(goldstones[1] > _FEW * radial[1]))


def forbidden_order(solution: Solution) -> list[str]:
    """Order that no infinite system has can still reach further than any grid resolves."""
    equation, found = solution.problem.equation, solution.observables
    ordered = found["magnetization"][found["source"] == 0]
    if not (equation.volume == np.inf and equation.even and ordered.any()):
        return []
    dim, has_goldstones = long_distances(equation)
    if dim > 2 or (dim == 2 and not has_goldstones):
        return []
    graph = graph_of(solution)
    least_source = graph.resolution * graph.coordinates.mean_curvature
    lightest = graph.gap + least_source / abs(ordered[0])
    theorem = "Mermin and Wagner's theorem" if has_goldstones else "Landau's argument"
    return [
        "The magnetization at no source holds only up to a length of about "
        f"{(lightest + 1e-300) ** -0.5:.0e}, where this run's resolution ends. Beyond it the field "
        f"fluctuates in {dim:g} dimensions, and by {theorem} an infinite system has m = 0. Give a "
        "source above 0, or take m as that of a sample of this size."
    ]
