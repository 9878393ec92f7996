"""How wrong a run may be, judged without a reference."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from frgrun.checks import idle_keys, last_scale, responses
from frgrun.checks.budget import Budget, draw_up
from frgrun.checks.residual import Residual
from frgrun.engine import advice, start
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.surrogates.slope import SlopeSurrogate
from frgrun.equations.infinite_volume import InfiniteVolume
from frgrun.results.metrics import at_sources, results

_PER_RTOL = 10
"""The integrator's global error is about this multiple of its local tolerance."""


@dataclass
class Diagnosis:
    """The `budget` is that of the observables, if the run has any. `by_source` holds its totals as
    datasets of `/observables`, and `metrics` further entries of `metrics.json`."""

    datasets: dict[str, np.ndarray] = field(default_factory=dict)
    estimates: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    budget: Budget | None = None
    by_source: dict[str, np.ndarray] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)


def diagnose(search: Search, held_out: np.ndarray, given: set[str]) -> Diagnosis:
    """`given` are the keys that the user set."""
    solution, problem = search.kept, search.problem
    residual = Residual(solution) if problem.form.has_residual else None
    if residual:
        datasets = residual.along_flow(held_out)
    else:
        datasets = solution.surrogate.examined(solution.states_at(problem.probes))
    budget, doubts = None, []
    if residual and solution.observables and not problem.form.on_line:
        budget = responses.draw_up(search, residual, held_out)
        doubts = responses.uncovered(solution)
    elif solution.observables:
        budget = draw_up(search)
    estimates = _by_residual(problem, datasets) if datasets else {}
    remainder, on_line = budget.remainder if budget else None, problem.form.on_line
    warnings = [
        *(_unreliable(solution, estimates) if datasets else []),
        *(_over_budget(solution, budget) if budget else _low_start(problem)),
        *doubts,
        *_unstable(solution),
        *_forbidden_order(solution),
        *(remainder.phase_changes(problem.flow.kappa_ir) if remainder else []),
        *(problem.line_equation.result_doubts(solution.observables, given) if on_line else []),
        *problem.equation.set_up_doubts(problem.flow.kappa_uv, problem.flow.kappa_ir, given),
        *idle_keys.warnings(problem, given),
    ]
    found = Diagnosis(datasets, estimates, warnings, budget)
    shapes = {name: np.shape(value) for name, value in results(solution.observables).items()}
    for name, errors in budget.total().items() if budget else ():
        estimates[name] = estimates.get(name, 0.0) + float(np.max(errors))
        if shapes.get(name):
            found.by_source[f"{name}_estimate"] = errors + np.zeros(shapes[name])
    if last_scale.stops_early(solution):
        found.metrics["last_scale"] = last_scale.report(search, remainder)
    return found


def _by_residual(problem: Problem, datasets: dict[str, np.ndarray]) -> dict[str, float]:
    """Where the change between two grids gives the error of the values, the residual does not."""
    values = float(datasets["value_error"][-1]) + _PER_RTOL * problem.solver.rtol
    return {
        "residual": float(datasets["residual"].max()),
        "values": values * problem.form.has_residual,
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


def _forbidden_order(solution: Solution) -> list[str]:
    """Order that no infinite system has can still reach further than any grid resolves."""
    equation, found = solution.problem.equation, solution.observables
    if not isinstance(equation, InfiniteVolume) or not equation.even:
        return []
    ordered = found["magnetization"][found["source"] == 0]
    if not (ordered.any() and equation.long_distances.forbids_order):
        return []
    graph = cast(SlopeSurrogate, solution.surrogate).curves(solution.weights[-1])
    lightest = graph.shift + graph.depth * graph.frame.stiffness / abs(ordered[0])
    dim, has_goldstones = equation.long_distances
    theorem = "Mermin and Wagner's theorem" if has_goldstones else "Landau's argument"
    return [
        "The magnetization at no source holds only up to a length of about "
        f"{(lightest + 1e-300) ** -0.5:.0e}, where this run's resolution ends. Beyond it the field "
        f"fluctuates in {dim:g} dimensions, and by {theorem} an infinite system has m = 0. Give a "
        "source above 0, or take m as that of a sample of this size."
    ]


def _over_budget(solution: Solution, budget: Budget) -> list[str]:
    problem, source = solution.problem, solution.observables.get("source", np.empty(0))
    found = [
        f"The error is unknown: {entry.cause}, and no flow to compare with could be solved. "
        + entry.remedy
        for entry in budget.entries
        if not entry.errors
    ]
    for name, errors in budget.total().items():
        if name in problem.tolerance and np.any(over := ~(errors <= problem.tolerance[name])):
            entry, rows = budget.largest(name), at_sources(source, over)
            found.append(
                f"The relative error of the {name}{rows} may be {np.max(errors):.2g}, above "
                f"tolerance.{name} = {problem.tolerance[name]:g}, because {entry.cause}. "
                + entry.remedy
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
