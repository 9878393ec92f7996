"""What to change when a flow is too coarse. Each remedy applies to the run that gets it."""

import numpy as np

from frgrun.equations.base import PotentialEquation
from frgrun.kernels import Matern
from frgrun.problem import Problem
from frgrun.regulators import Litim
from frgrun.solvers.flow import Trajectory

_MOST_COMPONENTS = 100


def cramped(problem: Problem, drop: float | None = None) -> bool:
    """Whether a given `sampler.window` cuts into the fields that matter."""
    window, equation = getattr(problem.sampler, "window", None), problem.equation
    if window is None or not isinstance(equation, PotentialEquation):
        return False
    needed = equation.window() if drop is None else equation.window(drop)
    return bool(window < max(np.abs(needed)))


def _left_to_frgrun(problem: Problem) -> bool:
    return isinstance(problem.kernel, Matern) and not (problem.sampler.n or cramped(problem))


def window(problem: Problem) -> str:
    assert isinstance(problem.equation, PotentialEquation)
    wanted = f"Set sampler.window={1.05 * max(np.abs(problem.equation.window())):.3g}"
    if isinstance(problem.kernel, Matern):
        return f"{wanted}, or leave it out."
    return f"{wanted}, or use kernel=matern, which finds its window."


def finer(problem: Problem, n_fields: int) -> str:
    """For a surrogate on `n_fields` fields that is not accurate enough."""
    if not isinstance(problem.equation, PotentialEquation):
        return "Raise sampler.n, tighten solver.rtol, or try another kernel or its parameters."
    if not isinstance(problem.kernel, Matern):
        return "Use kernel=matern, which finds its own grid and window."
    if cramped(problem):
        return window(problem)
    more = f"Set sampler.n={2 * n_fields} or more"
    return f"{more}, or leave it out, so that frgrun chooses." if problem.sampler.n else f"{more}."


def after_stop(problem: Problem, n_fields: int, trajectory: Trajectory) -> str:
    """For a flow that could not go on."""
    equation = problem.equation
    on_line = isinstance(equation, PotentialEquation)
    if trajectory.steps == 0 and trajectory.at_pole:
        few = " If it does, too few fields determine the surrogate: raise sampler.n."
        return (
            "Raise flow.kappa_uv until the regulator outweighs the bare action's negative "
            f"curvature.{'' if on_line else few}"
        )
    earlier = "To stop before this scale, raise flow.kappa_ir."
    if trajectory.steps >= problem.solver.max_steps and not trajectory.at_pole:
        return "Raise solver.max_steps, or loosen solver.rtol and solver.atol."
    if on_line:
        if equation.kind == "bmw" and not isinstance(equation.regulator, Litim):
            return f"Use regulator=litim, with which the closure is more stable. {earlier}"
        if getattr(equation, "n_components", 1) > _MOST_COMPONENTS and _left_to_frgrun(problem):
            return (
                f"Above about {_MOST_COMPONENTS} components, a potential that is not convex can "
                "form a shock in U' that is too sharp for frgrun. Lower equation.n_components. "
                + earlier
            )
        return f"{finer(problem, n_fields)} {earlier}"
    coarse = f"If the surrogate is too coarse, raise sampler.n or kernel.nugget. {earlier}"
    if trajectory.at_pole:
        return coarse
    return (
        "Check that the equation is defined and well posed in this direction of kappa, or loosen "
        f"solver.rtol. {coarse}"
    )
