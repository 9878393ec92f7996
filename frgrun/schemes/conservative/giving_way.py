"""When a model with further functions is handed on to the scheme that leaves out the flat part.

That scheme cannot find a transition of first order. So this one is tried first, with few steps.
"""

from dataclasses import replace

import numpy as np

from frgrun.engine.flow import integrate
from frgrun.engine.problem import Problem
from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Trajectory

_FEW_STEPS = 2500
"""A sound flow needs about 1000."""
_FLAT = 0.9
"""U is flat where U'' has fallen this part of the way to the pole."""
_FAR_TO_GO = 2.0
"""As a ratio of scales."""


def may_give_way(problem: Problem) -> bool:
    is_free = not (problem.equation.lessons.flat_part or problem.two_point)
    return bool(is_free and problem.equation.could_leave_flat_part)


def scout(problem: Problem, surrogate: Surrogate, trajectory: Trajectory) -> None:
    """If the place of the pole depends on the functions, no flow gets far in a flat part."""

    def is_hopeless(kappa: float, state: np.ndarray) -> bool:
        return kappa > _FAR_TO_GO * problem.flow.kappa_ir and _is_flat(surrogate, kappa, state)

    solver = replace(problem.solver, max_steps=min(problem.solver.max_steps, _FEW_STEPS))
    integrate(
        surrogate, solver, surrogate.collocation.initial(), problem.scheme.scales, trajectory,
        probes=problem.scheme.probes, until=None if problem.equation.has_pole else is_hopeless,
    )  # fmt: skip


def is_lost_in_flat_part(surrogate: Surrogate, trajectory: Trajectory) -> bool:
    has_begun = trajectory.failure and trajectory.steps and trajectory.course
    return bool(has_begun and (trajectory.at_pole or _is_flat(surrogate, *trajectory.course[-1])))


def _is_flat(surrogate: Surrogate, kappa: float, state: np.ndarray) -> bool:
    return any(
        each.curvature.min() < -_FLAT * surrogate.equation.rough_gap(kappa, each.couplings)
        for each in surrogate.collocation.moments(kappa, state)
    )
