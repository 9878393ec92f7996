"""The solver's error apart from what the last scale or the approximation leaves open."""

import numpy as np

from frgrun.checks.budget import Entry, add_up
from frgrun.engine.findings import Findings
from frgrun.engine.solution import Solution
from frgrun.results import metrics
from frgrun.results.observables import SOLVER_ALONE


def solver_alone(entries: list[Entry], solution: Solution) -> Findings:
    """The absolute errors of the results as those of the posed equation at its last scale: the sum
    of a budget's `entries`, which lack that of ending early."""
    total = add_up(entries, solution)
    by_source = metrics.group(total.datasets, "observables")
    sizes = solution.observables.sizes
    errors = {
        name: np.asarray(sizes[name] * by_source.get(f"{name}_estimate", total.estimates[name]))
        for name in solution.observables.results
        if name in total.estimates
    }
    return Findings(metrics={SOLVER_ALONE: {name: each.tolist() for name, each in errors.items()}})
