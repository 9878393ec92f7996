"""What to change when a flow is too coarse. Each remedy applies to the run that gets it."""

from frgrun.engine.problem import Problem
from frgrun.engine.trajectory import Trajectory
from frgrun.equations import WetterichLatticeFields
from frgrun.kernels import Cluster, Prior

_EARLIER = "To stop before this scale, raise flow.kappa_ir."


def window(problem: Problem) -> str:
    """For a window that is too narrow. The value is rounded, so it gets a margin."""
    wanted = f"Set sampler.window={1.05 * max(map(abs, problem.line_equation.window())):.3g}"
    if problem.finds_grid:
        return f"{wanted}, or leave it out."
    return f"{wanted}, or use kernel=matern, which finds its window."


def tighter(problem: Problem) -> str:
    atol = problem.sufficient_atol
    return f"Set solver.atol={atol:.0e} and solver.rtol={atol / 10:.0e}, or less."


def finer(problem: Problem, n_fields: int) -> str:
    """For a surrogate on `n_fields` fields that is not accurate enough."""
    if isinstance(problem.equation, WetterichLatticeFields):
        return _on_lattice_fields(problem.equation, problem.kernel)
    if not problem.form.on_line:
        return "Raise sampler.n, tighten solver.rtol, or try another kernel or its parameters."
    if not problem.finds_grid:
        return "Use kernel=matern, which finds its own grid and window."
    if problem.cramped():
        return window(problem)
    more = f"Set sampler.n={2 * n_fields} or more"
    return f"{more}, or leave it out, so that frgrun chooses." if problem.sampler.n else f"{more}."


def _on_lattice_fields(equation: WetterichLatticeFields, kernel: Prior) -> str:
    if equation.has_soft_mode:
        return (
            "In deep wells, and near or beyond a critical line, the functional is no sum over "
            "nearby sites, and more fields help little. Make the wells shallower; or, for constant "
            "sources, use equation=wetterich_lattice_bmw."
        )
    if isinstance(kernel, Cluster):
        return "Raise sampler.n, and with it kernel.degree or kernel.reach."
    return "Use kernel=cluster, which is more accurate; or raise sampler.n."


def wider(problem: Problem) -> str:
    """For a field beyond those of a run."""
    return f"To cover it, run again and {problem.sampler.widening}."


def after_stop(problem: Problem, n_fields: int, trajectory: Trajectory) -> str:
    """For a flow that could not go on."""
    if trajectory.ill_posed:
        return _EARLIER
    if trajectory.steps == 0 and trajectory.at_pole:
        few = " If it does, too few fields determine the surrogate: raise sampler.n."
        return (
            "Raise flow.kappa_uv until the regulator outweighs the bare action's negative "
            f"curvature.{'' if problem.form.on_line else few}"
        )
    tried_all = problem.finds_grid and not (problem.sampler.n or problem.cramped() or problem.loose)
    if tried_all and (limitation := problem.line_equation.limitation()):
        return f"{limitation} {_EARLIER}"
    if tried_all and not problem.form.has_residual:
        return (
            "frgrun has chosen these grids itself, and finer ones seldom cure this. Either the "
            "solution itself blows up; or the smallest of equation.sources needs too fine a "
            f"detail, so raise it. {_EARLIER}"
        )
    if trajectory.steps >= problem.solver.max_steps and not trajectory.at_pole:
        return "Raise solver.max_steps, or loosen solver.rtol and solver.atol."
    if problem.form.on_line and problem.loose:
        return f"{tighter(problem)} {_EARLIER}"
    if problem.finds_grid and problem.sampler.n and not problem.cramped():
        return f"Leave out sampler.n, so that frgrun chooses the grid. {_EARLIER}"
    if problem.form.on_line:
        return f"{finer(problem, n_fields)} {_EARLIER}"
    coarse = f"If the surrogate is too coarse, raise sampler.n or kernel.nugget. {_EARLIER}"
    if isinstance(problem.equation, WetterichLatticeFields):
        lpa = (
            "If V has narrow ripples, only equation=wetterich_lattice kernel=matern resolves them."
        )
        return f"{finer(problem, n_fields)} {lpa} {_EARLIER}"
    if trajectory.at_pole:
        return coarse
    return (
        "Check that the equation is defined and well posed in this direction of kappa, or loosen "
        f"solver.rtol. {coarse}"
    )
