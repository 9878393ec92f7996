"""How wrong a run may be, judged without a reference."""

from fnmatch import fnmatchcase

import numpy as np

from frgrun.checks import spectra
from frgrun.engine.findings import Findings
from frgrun.engine.problem import Problem
from frgrun.engine.scheme import scheme_of
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.features import FieldValue
from frgrun.samplers import ConstantGrid


def diagnose(search: Search, held_out: np.ndarray, given: set[str]) -> Findings:
    """The scheme's estimates, and the equation's doubts. `given` are the keys that the user set."""
    solution, problem = search.kept, search.problem
    equation, flow, idle = problem.equation, problem.flow, _idle_keys(problem)
    reasons = {key: _why_idle(key, idle) for key in given}
    return scheme_of(problem).examine(search, held_out) + Findings(
        warnings=[
            *search.doubts,
            *_unstable(solution),
            *spectra.doubts(solution),
            *equation.result_doubts(solution.observables, given),
            *equation.set_up_doubts(flow.kappa_uv, flow.kappa_ir, given),
            *(f"{key} has no effect: {why}." for key, why in sorted(reasons.items()) if why),
        ]
    )


def _why_idle(key: str, idle: dict[str, str]) -> str | None:
    """The reason under the key's own name, or else under a pattern such as `kernel.*`."""
    matching = (why for pattern, why in idle.items() if fnmatchcase(key, pattern))
    return idle.get(key) or next(matching, None)


def _unstable(solution: Solution) -> list[str]:
    """Of a matrix, only the diagonal must be positive."""
    found = solution.observables
    if (chi := found.results.get("susceptibility")) is None:
        return []
    is_matrix = found.declared.results["susceptibility"].is_symmetric
    if np.all((np.diagonal(chi, axis1=-2, axis2=-1) if is_matrix else chi) >= 0):
        return []
    problem = solution.problem
    remedy = problem.equation.breakdown() or problem.scheme.refinement(len(solution.fields))
    return [f"A susceptibility is negative, which no stable state has. {remedy}"]


def _idle_keys(problem: Problem) -> dict[str, str]:
    """The keys that have no effect on this run, each with the reason; `group.*` for a whole group.

    An equation knows which of its own keys it leaves unused, and says so itself.
    """
    sampler, idle = problem.sampler, {}
    if "monte_carlo" not in problem.references:
        idle["monte_carlo_sweeps"] = "monte_carlo is not among the references"
        if all(isinstance(each, ConstantGrid | None) for each in (sampler, problem.test)):
            idle["seed"] = "nothing in this run is random"
    if not problem.scheme.estimates_truncation:
        why = "this run has no estimate of a truncation's error"
        idle |= {"estimate_truncation": why, "tolerance.truncation": why}
    if problem.flow.n_scales == 2:
        idle["flow.spacing"] = "only the first and the last scale are stored"
    if isinstance(problem.equation.features, FieldValue):
        idle["features.*"] = "in this equation a field is one number"
    if isinstance(sampler, ConstantGrid) and sampler.window != sampler.preferred_window:
        idle["sampler.preferred_window"] = "sampler.window is set, or its edge lies on a hump of V"
    return idle | problem.solver.idle_keys(problem.equation) | problem.scheme.idle_keys()
