"""What a run says about the fixed point that it has found from a user's guess."""

import numpy as np

from frgrun.engine.findings import Findings
from frgrun.engine.solution import Solution
from frgrun.equations.base.stationary import MARGINAL
from frgrun.results.digits import bracketed
from frgrun.schemes.spectral.collocation import OnSeries, Point
from frgrun.schemes.spectral.guess import as_overrides
from frgrun.schemes.spectral.spectrum import spectrum

_SHOWN = 6
"""Eigenvalues that are printed."""
_UNCHANGED = 1e-4
"""A mode leaves a value as it is if it changes it by less than this part of what another does."""


def report(solution: Solution) -> Findings:
    found, grid, state = solution.observables, solution.surrogate.collocation, solution.weights[-1]
    assert isinstance(grid, OnSeries)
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
    if "omega" in found and (imaginary := found["eigenvalues_imaginary"][real > doubt][0]):
        warnings.append(f"omega is the real part of a pair, {imaginary:+.2g}i from the real axis.")
    warnings += _rescalings(Point(grid, state))
    metrics = {"note": f"{note}.", "gaussian": is_gaussian}
    guess = {"guess": as_overrides(Point(grid, state))} if grid.equation.flow.is_typed else {}
    return Findings(metrics=metrics | guess, warnings=warnings)


def _rescalings(point: Point) -> list[str]:
    """A formula for eta that holds a function's value at one place gives that value a flow of its
    own. So exactly one mode changes it, and that mode is no property of the theory."""
    equation = point.grid.equation
    if point.is_flat or all(list(equation.is_odd.values())[1:]):
        return []
    modes = spectrum(point)
    vectors = point.grid.at_nodes(modes.vectors).reshape(len(modes.values), -1)
    for place in ("origin", "minimum"):
        values, slopes = point.grid.place(point.state, place, 0.0)
        for row, (name, is_odd) in list(enumerate(equation.is_odd.items(), 1))[1:]:
            changes = np.abs(vectors @ slopes[row])
            is_alone = len(changes) > 2 and np.sum(changes > _UNCHANGED * changes.max()) == 1
            if is_alone and not is_odd and abs(values[row]) > _UNCHANGED < changes.max():
                return [
                    f"The mode with the eigenvalue {modes.values[changes.argmax()].real:.4g} alone "
                    f"changes {name} at the {place}. If that value normalises the field, this mode "
                    "only rescales the field, and gives no critical exponent. To leave it out, "
                    "make the anomalous dimension an unknown, as with equation.conditions.eta="
                    f"'at_{place}({name})-{values[row]:.6g}'."
                ]
    return []
