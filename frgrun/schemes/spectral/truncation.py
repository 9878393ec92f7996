"""The truncation's error bars on critical exponents, and doubts about what they mean."""

from dataclasses import replace

from frgrun.engine.findings import Findings
from frgrun.engine.search import Search
from frgrun.equations.base import ScalingEquation
from frgrun.errors import FlowError
from frgrun.results.metrics import EXPONENTS, Datasets

_NEXT_ORDER = 0.25
"""The small parameter of the derivative expansion: Balog et al., arXiv:1907.01829."""
_SOLVERS_DIGITS = "the digits shown are the solver's and not the theory's"


def weigh(search: Search, wanted: bool | str) -> Findings:
    problem, found = search.problem, search.kept.observables
    equation = problem.equation
    subject, doubts = f"The error of {equation.method_label} itself", _doubts(equation, found)
    if not (lower := equation.lower_order()) or not wanted:
        remedy = "estimate_truncation=true" if lower else "equation.truncation=de2"
        note = f"{subject} is not estimated, so {_SOLVERS_DIGITS}. {remedy} gives error bars."
        return Findings(metrics={"truncation_note": note}, warnings=doubts)
    try:
        before = Search(replace(problem, equation=lower)).solve()
        if before.trajectory.failure:
            raise FlowError(before.trajectory.failure)
        bars = {
            name: _NEXT_ORDER * abs(found[name] - before.observables[name]) for name in EXPONENTS
        }
    except FlowError as error:
        note = f"{subject} is unknown, since LPA failed, so {_SOLVERS_DIGITS}."
        return Findings(metrics={"truncation_note": note}, warnings=[*doubts, f"{note} {error}"])
    note = (
        f"{subject} is taken as a quarter of its distance from LPA. That rule is meant for d = 3 "
        "and equation.optimise=true. Elsewhere it can fall short, above all for eta and omega."
    )
    relative = {name: float(bar / abs(found[name])) for name, bar in bars.items()}
    if relative["nu"] > (allowed := problem.tolerance["truncation"]):
        doubts.append(
            f"{subject} may be {relative['nu']:.2g} of nu, above tolerance.truncation = "
            f"{allowed:g}. frgrun has no higher order, so take the exponents as qualitative."
        )
    return Findings(metrics={"truncation": relative, "truncation_note": note}, warnings=doubts)


def _doubts(equation: ScalingEquation, found: Datasets) -> list[str]:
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
