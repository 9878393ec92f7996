"""The grids on which a fixed point is solved."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from frgrun.engine.problem import Problem
from frgrun.engine.scaling.branch import Point, from_four_dimensions
from frgrun.engine.scaling.system import System
from frgrun.engine.solution import Solution
from frgrun.engine.surrogates.scaling import ScalingSurrogate
from frgrun.equations import FixedPoint
from frgrun.kernels import Chebyshev
from frgrun.kernels.chebyshev import Series

_ROUGH, _COUNTS = 20, (24, 30, 38, 48, 60)
_FEWER = 1.25
"""A given count is compared with one that is smaller by this factor."""
_PER_BARRIER = 14.0
"""The count squared over this is the barrier. With a lower one, the nodes at the edge would resolve
the unwanted solutions. So the interval grows with the count, and their difference shows both."""


def continued(problem: Problem) -> Iterator[Solution]:
    """Ever finer ones, each with the one before as its guess."""
    equation, kernel = cast(FixedPoint, problem.equation), cast(Chebyshev, problem.kernel)
    point = from_four_dimensions(equation, Series(kernel, _ROUGH), _ROUGH**2 / _PER_BARRIER)
    asked = problem.sampler.n
    for count in (round(asked / _FEWER), asked) if asked else _COUNTS:
        system = System(equation, Series(kernel, count), point.reach_for(count**2 / _PER_BARRIER))
        anchors = {"reach": np.array(system.reach), "guess": point.carried(system)}
        yield (solution := Solution(problem, np.sqrt(2 * system.rho)[:, None], anchors))
        if not solution.trajectory.failure:
            surrogate = cast(ScalingSurrogate, solution.surrogate)
            point = Point(surrogate.system, solution.weights[-1])
