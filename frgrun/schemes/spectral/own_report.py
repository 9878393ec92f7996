"""What a run says about the fixed point that it has found from a user's guess."""

import numpy as np

from frgrun.engine.findings import Findings
from frgrun.engine.solution import Solution
from frgrun.results.digits import bracketed
from frgrun.schemes.spectral.continuation import Point
from frgrun.schemes.spectral.guess import as_overrides
from frgrun.schemes.spectral.own_collocation import FlowCollocation
from frgrun.schemes.spectral.own_surrogate import MARGINAL

_SHOWN = 6
"""Eigenvalues that are printed."""


def report(solution: Solution) -> Findings:
    found, grid, state = solution.observables, solution.surrogate.collocation, solution.weights[-1]
    assert isinstance(grid, FlowCollocation)
    real, errors = found["eigenvalues"], found["eigenvalues_error"]
    listed = [
        bracketed(value, error) + (f"{imaginary:+.3g}i" if imaginary else "")
        for value, error, imaginary in zip(real, errors, found["eigenvalues_imaginary"])
    ]
    count, doubt = int(found["relevant_directions"]), np.maximum(errors, MARGINAL)
    note = (
        f"Eigenvalues: {', '.join(listed[:_SHOWN])}. Negative ones are relevant: this point has "
        f"{count} relevant direction{'s' * (count != 1)}"
    )
    if marginal := int(np.sum(np.abs(real) <= doubt)):
        note += f", and {marginal} marginal"
    warnings = []
    if is_gaussian := grid.is_flat(state):
        warnings.append(
            "Newton's method has landed on the Gaussian point, where U is flat. For another one, "
            "make the guess steeper, or give it as many minima as that point should have."
        )
    if not np.any(real > doubt):
        warnings.append(
            "No irrelevant eigenvalue is confirmed by a finer grid, so there may be more relevant "
            "directions than are counted. Raise sampler.n."
        )
    if "nu" in found and found["eigenvalues_imaginary"][0]:
        warnings.append("The most relevant eigenvalue is complex. nu is from its real part.")
    metrics = {"note": f"{note}.", "gaussian": is_gaussian}
    guess = {"guess": as_overrides(Point(grid, state))} if grid.flow.is_typed else {}
    return Findings(metrics=metrics | guess, warnings=warnings)
