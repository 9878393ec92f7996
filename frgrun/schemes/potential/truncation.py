"""The notes and warnings on the truncation error: that of LPA or BMW, and not of the numerics.

`other_regulators` and `below_two_dimensions` solve the flows that measure it, and `error_bars`
gives its size. `orders` has the rule for an equation whose next order can be solved.
"""

import numpy as np

from frgrun.engine.findings import Findings
from frgrun.engine.search import Search
from frgrun.equations.base import PotentialEquation
from frgrun.results.metrics import at_sources
from frgrun.results.observed import relative_errors
from frgrun.schemes.potential import below_two_dimensions, error_bars, orders, other_regulators

_NAMES = ("magnetization", "susceptibility")
_LISTED = 8
"""A warning lists up to this many sources, and gives the range of more."""
_AS_GIVEN = (
    "The equation is solved as it is given. If it approximates a theory, that error is not "
    "estimated: LPA, for one, can be wrong many times over in deep wells below two dimensions."
)


def weigh(search: Search, exact: dict[str, float], wanted: bool | str) -> Findings:
    """Estimate the truncation's error, or say why not. `exact` are the errors that are known."""
    problem, equation = search.problem, search.problem.equation
    subject = f"The error of {equation.method_label} itself"
    if equation.higher_order() and wanted is True:
        return orders.weigh(search, wanted)
    if equation.higher_order() and equation.dim >= 2:
        note = f"{subject} is not estimated. estimate_truncation=true does so, by the next order."
        return Findings(metrics={"truncation_note": note})
    if not problem.scheme.estimates_truncation:
        if equation.is_truncated:
            note = f"{subject} is not estimated: with a cutoff, the regulator is part of the model."
            return Findings(metrics={"truncation_note": note})
        return Findings(metrics={} if equation.is_vetted else {"truncation_note": _AS_GIVEN})
    instead = equation.beyond_truncation(bool(exact))
    if exact and wanted is not True:
        solvers = relative_errors(search.kept.observables, search.judge.kept.observables)
        large = (
            max(exact[name] - solvers[name] for name in _NAMES) > problem.tolerance["truncation"]
        )
        note = f"{subject} is not in the brackets. The exact result shows it."
        note += f" It is large. {instead}" if large else ""
    elif not wanted:
        note = f"{subject} is not estimated (estimate_truncation=false)."
    else:
        return _estimated(search, subject, instead)
    return Findings(metrics={"truncation_note": note.strip()})


def _estimated(search: Search, subject: str, instead: str) -> Findings:
    problem, judge = search.problem, search.judge
    equation, found = problem.equation, judge.kept.observables
    errors, note = np.zeros((2, len(found["source"]))), f"{subject} is 0: here it is exact."
    cause, flows = "the results depend too much on the regulator", None
    solve = below_two_dimensions.solve if equation.has_cutoff else other_regulators.solve
    if equation.is_truncated and (flows := solve(judge)):
        errors = error_bars.relative(flows, found)
        note = f"{subject} {_how_estimated(equation, flows)}"
        if equation.volume == np.inf:
            note += " The pressure has no such estimate: its digits are the solver's."
    elif equation.is_truncated:
        cause = "the flow with another regulator failed"
        errors, note = errors + np.inf, f"{subject} is unknown, since {cause}."
    by_source, warnings = dict(zip(_NAMES, errors)), []
    if unknown := _without_bar(by_source, found["source"]):
        warnings.append(
            f"{subject} is unknown for {unknown}, since {cause}. There is no error bar there: the "
            f"digits shown are the solver's, and the theory's may all differ. {instead}".strip()
        )
    largest = {name: e[np.isfinite(e)].max(initial=0.0) for name, e in by_source.items()}
    name, allowed = max(_NAMES, key=largest.__getitem__), problem.tolerance["truncation"]
    if largest[name] > allowed:
        warnings.append(
            f"{subject} may be {largest[name]:.2g} of the {name}, above tolerance.truncation = "
            f"{allowed:g}. {'' if warnings else instead}".strip()
        )
    by_source |= error_bars.of_masses(errors, found, flows.pole_shift if flows else 0.0)
    if np.any(is_off := (by_source.get("mass_radial", 0.0) > allowed) & (errors[1] <= allowed)):
        warnings.append(
            f"The masses{at_sources(found['source'], is_off)} are curvatures of U, and the gap in "
            f"the spectrum may lie below them by more than tolerance.truncation = {allowed:g}. "
            "U is far from a parabola there, as when a second well has a level of its own."
        )
    if equation.volume == np.inf:  # Programs read this name, though no rule gives it a number.
        by_source["pressure"] = np.full(len(found["source"]), np.nan)
    largest = {name: float(e.max()) for name, e in by_source.items()}
    return Findings(
        {f"observables/{name}_truncation": e for name, e in by_source.items()},
        metrics={"truncation": largest, "truncation_note": note},
        warnings=warnings,
    )


def _how_estimated(equation: PotentialEquation, flows: other_regulators.Flows) -> str:
    """How the estimate is made, and whether it was tested on theories like this one."""
    how = "is estimated from a change of regulator, by a rule that"
    tested = f"{how} was tested against exact results in one dimension."
    untested = f"{how} was tested only in one dimension, {{}}. Here it is an untested transfer."
    has_temperature = getattr(equation, "temperature", None) is not None
    is_chain = getattr(equation, "dim", None) == 1 and not has_temperature
    if not equation.has_cutoff:
        if is_chain and equation.n_components == 1:
            return tested
        return untested.format("with one component and no temperature")
    if flows.of_cutoff is None:
        return untested.format("at a high cutoff") + (
            " This cutoff changes the results, so it counts as a part of the model. The estimate "
            "is that of LPA with Litim's regulator at this cutoff."
        )
    is_tested = is_chain and equation.n_components >= 1
    rule = tested if is_tested else untested.format("with one component or more")
    return f"{rule} It includes what is left of the cutoff's effect."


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
