"""The notes and warnings on the truncation error: that of LPA or BMW, and not of the numerics.

`other_regulators` solves the flows that measure it, and `error_bars` gives its size.
"""

import numpy as np

from frgrun.engine.findings import Findings
from frgrun.engine.search import Search
from frgrun.equations.base import PotentialEquation
from frgrun.results.metrics import Datasets, relative_errors
from frgrun.schemes.potential import error_bars, other_regulators

_NAMES = ("magnetization", "susceptibility")
_LISTED = 8
"""A warning lists up to this many sources, and gives the range of more."""


def weigh(search: Search, exact: dict[str, float], wanted: bool | str) -> Findings:
    """Estimate the truncation's error, or say why not. `exact` are the errors that are known."""
    problem, equation = search.problem, search.problem.equation
    subject = f"The error of {equation.method_label} itself"
    if not problem.scheme.estimates_truncation:
        note = f"{subject} is not estimated: with a cutoff, the regulator is part of the model."
        return Findings(metrics={"truncation_note": note} if equation.is_truncated else {})
    instead = equation.beyond_truncation(bool(exact))
    if exact and wanted is not True:
        solvers = relative_errors(search.kept.observables, search.judge.kept.observables)
        large = (
            max(exact[name] - solvers[name] for name in _NAMES) > problem.tolerance["truncation"]
        )
        note = f"{subject} is not in the brackets. The exact result shows it."
        note += f" It is large. {instead}" * large
    elif not wanted:
        note = f"{subject} is not estimated (estimate_truncation=false)."
    else:
        return _estimated(search, subject, instead)
    return Findings(metrics={"truncation_note": note.strip()})


def _estimated(search: Search, subject: str, instead: str) -> Findings:
    problem, judge = search.problem, search.judge
    equation, found = problem.equation, judge.kept.observables
    errors, note = np.zeros((2, len(found["source"]))), f"{subject} is 0: here it is exact."
    cause = "the results depend too much on the regulator"
    if equation.is_truncated and (flows := other_regulators.solve(judge)):
        errors = error_bars.relative(flows, found)
        note = f"{subject} {_how_estimated(equation, found)}"
    elif equation.is_truncated:
        cause = "the flow with another regulator failed"
        errors, note = errors + np.inf, f"{subject} is unknown, since {cause}."
    by_source, warnings = dict(zip(_NAMES, errors)), []
    if unknown := _without_bar(by_source, found["source"]):
        warnings.append(
            f"{subject} is unknown for {unknown}, since {cause}. There is no error bar there, so "
            f"trust no digit; estimate_truncation=false shows the solver's. {instead}".strip()
        )
    largest = {name: e[np.isfinite(e)].max(initial=0.0) for name, e in by_source.items()}
    name, allowed = max(_NAMES, key=largest.__getitem__), problem.tolerance["truncation"]
    if largest[name] > allowed:
        warnings.append(
            f"{subject} may be {largest[name]:.2g} of the {name}, above tolerance.truncation = "
            f"{allowed:g}. {'' if warnings else instead}".strip()
        )
    by_source |= _of_masses(errors, found)
    largest = {name: float(e.max()) for name, e in by_source.items()}
    return Findings(
        {f"observables/{name}_truncation": e for name, e in by_source.items()},
        metrics={"truncation": largest, "truncation_note": note},
        warnings=warnings,
    )


def _how_estimated(equation: PotentialEquation, found: Datasets) -> str:
    """How the estimate is made, and whether it was tested on theories like this one."""
    parameters = {"dim": 1, "n_components": 1, "temperature": None}
    tested = all(getattr(equation, key, None) == value for key, value in parameters.items())
    rule = (
        "was tested against exact results in one dimension."
        if tested
        else "was tested only in one dimension, with one component and no temperature. Here it is "
        "an untested transfer."
    )
    pressure = " The pressure has no such estimate: its digits are the solver's."
    how = "is estimated from a change of regulator, by a rule that"
    return f"{how} {rule}" + pressure * ("pressure" in found)


def _without_bar(by_source: dict[str, np.ndarray], source: np.ndarray) -> str:
    """In words, the observables and sources that have no error bar; empty if all have one."""
    parts = []
    for name, errors in by_source.items():
        lacking = source[np.isinf(errors)]
        if len(lacking) > _LISTED:
            span = f"from {lacking.min():.3g} to {lacking.max():.3g}"
            parts.append(f"the {name} at {len(lacking)} sources {span}")
        elif len(lacking):
            listed = ", ".join(f"{value:.3g}" for value in lacking)
            parts.append(f"the {name} at the source{'s' * (len(lacking) > 1)} {listed}")
    return " and ".join(parts)


def _of_masses(errors: np.ndarray, found: Datasets) -> dict[str, np.ndarray]:
    """The masses' relative errors, from those of m and chi. mass_radial is chi^(-1/2).
    mass_goldstone is sqrt(source / m), or the radial mass at m = 0."""
    from_m, from_chi = np.sqrt(1 + errors) - 1
    goldstone = np.where(found["magnetization"] == 0, from_chi, from_m)
    masses = {"mass_radial": from_chi, "mass_goldstone": goldstone}
    return {name: error for name, error in masses.items() if name in found}
