"""The truncation's error bars on critical exponents, and doubts about what they mean."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from frgrun.engine.findings import Findings
from frgrun.engine.problem import Problem
from frgrun.engine.scheme import scheme_of
from frgrun.engine.search import Search
from frgrun.equations.base import ScalingEquation
from frgrun.equations.base.scaling import EXPONENTS
from frgrun.errors import FlowError
from frgrun.results.metrics import Datasets

_NEXT_ORDER = 0.25
"""The small parameter of the derivative expansion: Balog et al., arXiv:1907.01829."""
_CONVERGES = 0.5
"""The orders do not converge if one moves eta by more than this part of the move before."""
_SOLVERS_DIGITS = "the digits shown are the solver's and not the theory's"


def weigh(search: Search, wanted: bool | str) -> Findings:
    problem, found = search.problem, search.kept.observables
    equation = problem.equation
    subject, doubts = f"The error of {equation.method_label} itself", _doubts(equation, found)
    if not (lower := equation.lower_order()) or not wanted:
        remedy = "estimate_truncation=true" if lower else "equation.truncation=de2"
        how = f"{remedy} gives error bars" if lower or equation.dim > 2 else "LPA has no such point"
        note = f"{subject} is not estimated, so {_SOLVERS_DIGITS}. {how}."
        return Findings(metrics={"truncation_note": note}, warnings=doubts)
    try:
        orders = [*_lower_orders(problem), found]
    except FlowError as error:
        note = f"{subject} is unknown, since a lower order failed, so {_SOLVERS_DIGITS}."
        return Findings(metrics={"truncation_note": note}, warnings=[*doubts, f"{note} {error}"])
    names = (*EXPONENTS, *equation.amplitude_names)
    moves = {k: [abs(new[k] - old[k]) for old, new in pairwise(orders)] for k in names}
    relative = {name: float(_bar(moves[name]) / abs(found[name])) for name in names}
    floor = f", and at least a quarter of {lower.method_label}'s error" if len(orders) > 2 else ""
    note = (
        f"{subject} is taken as a quarter of its distance from {lower.method_label}{floor}. That "
        "rule is meant for d = 3 and equation.optimise=true. Elsewhere it can fall short, above "
        "all for eta and omega."
    )
    if equation.amplitude_names:
        note += " Even there it is often too small for r6, and several times so for r8."
    if np.any(np.divide(moves["eta"][1:], moves["eta"][:-1]) > _CONVERGES):
        by_order = ", ".join(f"{float(order['eta']):.3g}" for order in orders)
        remedy = "Try regulator=exponential" if equation.optimise else "Set equation.optimise=true"
        doubts.append(
            f"The orders do not converge with this regulator: from LPA up, eta is {by_order}. So "
            f"the error bars may be too small. {remedy}."
        )
    if relative["nu"] > (allowed := problem.tolerance["truncation"]):
        doubts.append(
            f"{subject} may be {relative['nu']:.2g} of nu, above tolerance.truncation = "
            f"{allowed:g}. Take the exponents as qualitative."
        )
    return Findings(metrics={"truncation": relative, "truncation_note": note}, warnings=doubts)


def _lower_orders(problem: Problem) -> list[Datasets]:
    """The results of all truncations before the problem's, from the lowest. An error bar needs few
    digits, so each is from the first grid on which it is found."""
    if not (lower := problem.equation.lower_order()):
        return []
    below = _lower_orders(before := replace(problem, equation=lower))
    try:
        for solution in scheme_of(before).grids([]):
            solution.solve()
            if not solution.trajectory.failure:
                return [*below, solution.observables]
        raise FlowError(solution.trajectory.failure)
    except FlowError as error:
        raise FlowError(f"It was {lower.method_label} that failed: {error}") from None


def _bar(moves: list[float]) -> float:
    """From an exponent's moves between orders. Two orders may agree by chance, so no bar is less
    than `_NEXT_ORDER` times the one before."""
    return _NEXT_ORDER * float(np.maximum(moves[-1], _bar(moves[:-1]))) if moves else 0.0


def _doubts(equation: ScalingEquation, found: Datasets) -> list[str]:
    doubts = [
        f"{name} is not stationary at any regulator.strength, so it is given where nu is."
        for name in (*EXPONENTS, *equation.amplitude_names)
        if equation.optimise and abs(found[name]) > 0 and f"{name}_at_strength" not in found
    ]
    if lacking := [name for name in equation.amplitude_names if np.isnan(found[name])]:
        doubts.append(
            f"There is no {' or '.join(lacking)}: the flow away from the fixed point cannot be "
            "followed, as when the flat part of the ordered phase reaches its minimum. Try "
            "regulator=exponential with a regulator.strength of 2 or more, or a lower order."
        )
    if imaginary := abs(found["eigenvalues_imaginary"][1]):
        doubts.append(
            f"At this regulator.strength omega has the imaginary part {imaginary:.2g}. That is the "
            "truncation's doing, so take it as qualitative."
        )
    return doubts
