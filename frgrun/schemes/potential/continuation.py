"""A potential's flow, continued on its own grid below the last scale."""

from dataclasses import replace

import numpy as np

from frgrun.checks.last_scale import Further
from frgrun.engine.audit import breaks_a_premise
from frgrun.engine.flow import integrate
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Trajectory

_FURTHER_STEPS = 5000
"""The most integrator steps for the continued flow. The user may have ended the flow early because
of its cost."""


def continued(solution: Solution, end: float, steps: int = _FURTHER_STEPS) -> Further | None:
    """Down to the scale `end`, at which the regulator is as good as gone. None if that fails."""
    surrogate, rest = solution.surrogate, Trajectory()
    solver = replace(solution.problem.variant().solver, max_steps=steps)
    scales = np.array([solution.problem.flow.kappa_ir, end])
    integrate(surrogate, solver, solution.trajectory.states[-1], scales, rest)
    if rest.failure or breaks_a_premise(replace(solution, trajectory=rest)):
        return None
    below = surrogate.observables(surrogate.stored(rest.states[-1][None], scales[1:])[0])
    return Further(solution.observables, below)
