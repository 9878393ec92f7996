"""The keys that a user has set, and that have no effect on this run."""

import re
from collections.abc import Iterator

from frgrun.engine.problem import Problem
from frgrun.samplers import ConstantGrid


def warnings(problem: Problem, given: set[str]) -> list[str]:
    """An equation knows which of its own keys it leaves unused, and says so itself."""
    idle = dict(_idle(problem))
    reasons = {key: idle.get(key) or idle.get(re.sub(r"\..*", ".*", key)) for key in given}
    return [f"{key} has no effect: {why}." for key, why in sorted(reasons.items()) if why]


def _idle(problem: Problem) -> Iterator[tuple[str, str]]:
    """Each such key with the reason. `group.*` stands for all keys of a group."""
    equation, sampler = problem.equation, problem.sampler
    if "monte_carlo" not in problem.references:
        yield "monte_carlo_sweeps", "monte_carlo is not among the references"
        if all(isinstance(each, ConstantGrid | None) for each in (sampler, problem.test)):
            yield "seed", "nothing in this run is random"
    if not equation.estimates_truncation:
        for key in ("estimate_truncation", "tolerance.truncation"):
            yield key, "this run has no estimate of a truncation's error"
    if problem.flow.n_scales == 2:
        yield "flow.spacing", "only the first and the last scale are stored"
    if isinstance(sampler, ConstantGrid) and sampler.window != sampler.preferred_window:
        yield "sampler.preferred_window", "sampler.window is set, or its edge lies on a hump of V"
    yield from problem.solver.idle_keys(equation).items()
    yield from problem.form.idle_keys(equation, problem.kernel).items()
