"""How wrong a run may be, judged without a reference."""

from dataclasses import dataclass, field

import numpy as np

from frgrun.checks import responses
from frgrun.checks.budget import Budget, draw_up
from frgrun.checks.residual import Residual
from frgrun.engine import advice, start
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution

_PER_RTOL = 10
"""The integrator's global error is about this multiple of its local tolerance."""


@dataclass
class Diagnosis:
    """The `budget` is that of the observables, if the run has any."""

    datasets: dict[str, np.ndarray] = field(default_factory=dict)
    estimates: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    budget: Budget | None = None


def diagnose(search: Search, held_out: np.ndarray, given: set[str]) -> Diagnosis:
    """`given` are the keys that the user set."""
    solution, problem = search.kept, search.problem
    residual = Residual(solution) if problem.form.has_residual else None
    datasets = residual.along_flow(held_out) if residual else {}
    budget, doubts = None, []
    if residual and solution.observables and not problem.form.on_line:
        budget = responses.draw_up(search, residual, held_out)
        doubts = responses.uncovered(solution)
    elif solution.observables:
        budget = draw_up(search)
    estimates = _by_residual(problem, datasets) if datasets else {}
    warnings = [
        *(_unreliable(solution, estimates) if datasets else []),
        *(_over_budget(problem, budget) if budget else _low_start(problem)),
        *doubts,
        *_unstable(solution),
        *problem.equation.set_up_doubts(problem.flow.kappa_uv, problem.flow.kappa_ir, given),
    ]
    for name, error in budget.total().items() if budget else ():
        estimates[name] = estimates.get(name, 0.0) + error
    return Diagnosis(datasets, estimates, warnings, budget)


def _by_residual(problem: Problem, datasets: dict[str, np.ndarray]) -> dict[str, float]:
    return {
        "residual": float(datasets["residual"].max()),
        "values": float(datasets["value_error"][-1]) + _PER_RTOL * problem.solver.rtol,
        "smallest_eigenvalue": float(datasets["smallest_eigenvalue"].min()),
    }


def _unreliable(solution: Solution, estimates: dict[str, float]) -> list[str]:
    remedy, found = advice.finer(solution.problem, len(solution.fields)), []
    if not estimates["values"] <= (allowed := solution.problem.tolerance["values"]):
        found.append(
            "By the flow equation's residual, the relative error of the values may be "
            f"{estimates['values']:.2g}, above tolerance.values = {allowed:g}. {remedy}"
        )
    if estimates["smallest_eigenvalue"] <= 0:
        found.append(
            f"Gamma^(2) + R has the eigenvalue {estimates['smallest_eigenvalue']:.2g} on a "
            f"held-out field, so the surrogate is not reliable near that field. {remedy}"
        )
    return found


def _unstable(solution: Solution) -> list[str]:
    if np.all(solution.observables.get("susceptibility", 0.0) >= 0):
        return []
    remedy = advice.finer(solution.problem, len(solution.fields))
    if solution.problem.form.on_line:
        remedy = solution.problem.line_equation.limitation() or remedy
    return [f"A susceptibility is negative, which no stable state has. {remedy}"]


def _over_budget(problem: Problem, budget: Budget) -> list[str]:
    found = [
        f"The error is unknown: {entry.cause}, and no flow to compare with could be solved. "
        + entry.remedy
        for entry in budget.entries
        if not entry.errors
    ]
    for name, error in budget.total().items():
        if not error <= problem.tolerance.get(name, np.inf):
            entry = budget.largest(name)
            found.append(
                f"The relative error of the {name} may be {error:.2g}, above tolerance.{name} = "
                f"{problem.tolerance[name]:g}, because {entry.cause}. {entry.remedy}"
            )
    return found


def _low_start(problem: Problem) -> list[str]:
    """Where solving again would cost too much, the bound has to do."""
    kappa = problem.flow.kappa_uv
    if (error := problem.equation.start_error(kappa)) <= problem.tolerance["values"]:
        return []
    return [
        f"The flow starts from the bare action at kappa = {kappa:g}, which may leave relative "
        f"errors of {error:.2g}. Raise flow.kappa_uv to {start.raised(problem).kappa_uv:g}, or set "
        "it to null."
    ]
