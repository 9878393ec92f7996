"""The truncation's error bars on critical exponents, and doubts about what they mean."""

from dataclasses import replace
from typing import cast

import numpy as np

from frgrun.checks.verdict import Verdict
from frgrun.engine.search import Search
from frgrun.equations import FixedPoint
from frgrun.errors import FlowError
from frgrun.results.metrics import EXPONENTS, Datasets

_NEXT_ORDER = 0.25
"""The small parameter of the derivative expansion: Balog et al., arXiv:1907.01829."""


def weigh(judge: Search, wanted: bool | str) -> Verdict:
    problem, found = judge.problem, judge.kept.observables
    equation = cast(FixedPoint, problem.equation)
    subject, doubts = f"The error of {equation.method_label} itself", _doubts(equation, found)
    if not (lower := equation.simpler()) or not wanted:
        why = (
            " (estimate_truncation=false)" if lower else "; equation.truncation=de2 has error bars"
        )
        return Verdict({"truncation_note": f"{subject} is not estimated{why}."}, doubts)
    try:
        before = Search(replace(problem, equation=lower)).solve()
        if before.trajectory.failure:
            raise FlowError(before.trajectory.failure)
        bars = {
            name: _NEXT_ORDER * abs(found[name] - before.observables[name]) for name in EXPONENTS
        }
    except FlowError as error:
        note = f"{subject} is unknown, since LPA failed."
        return Verdict({"truncation_note": note}, [*doubts, f"{note} {error}"])
    # The two orders' omega cross near N = 4, where they both miss it.
    bars["omega"] += abs(found["eta"])
    if np.diff(found["eigenvalues"][1:3]).min(initial=np.inf) < bars["omega"]:
        bars["omega"] *= 2  # Two directions mix, as for N = 0.
    note = f"{subject} is a quarter of its distance from LPA, and more for omega."
    relative = {name: float(bar / abs(found[name])) for name, bar in bars.items()}
    if relative["nu"] > (allowed := problem.tolerance["truncation"]):
        doubts.append(
            f"{subject} may be {relative['nu']:.2g} of nu, above tolerance.truncation = "
            f"{allowed:g}. frgrun has nothing beyond it, so take the exponents as qualitative."
        )
    return Verdict({"truncation": relative, "truncation_note": note}, doubts)


def _doubts(equation: FixedPoint, found: Datasets) -> list[str]:
    doubts = [
        f"{name} is not stationary at any regulator.strength, so it is given where nu is."
        for name in EXPONENTS
        if equation.optimise and found[name] and f"{name}_at_strength" not in found
    ]
    if imaginary := abs(found["eigenvalues_imaginary"][1]):
        doubts.append(
            f"At this regulator.strength omega has the imaginary part {imaginary:.2g}. That is the "
            "truncation's doing, so take it as qualitative."
        )
    return doubts
