"""The truncation's error along a flow, from the distance between two orders of the expansion.

With one regulator and one cutoff they solve the same theory. The higher order's error is taken as
their distance, and the lower order's as twice that. One result can agree
by chance, so each also gets a part of the largest distance among m, chi and the lightest mass. The
constants were chosen on random quantum oscillators, and `make truncation` tests them on others.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from frgrun.engine.findings import Findings
from frgrun.engine.scheme import choose
from frgrun.engine.search import Search
from frgrun.equations.base import PotentialEquation
from frgrun.errors import ConfigError, FlowError
from frgrun.kernels import Matern
from frgrun.regulators import split_strength
from frgrun.results.metrics import at_sources
from frgrun.results.observed import Observed
from frgrun.samplers import ConstantGrid
from frgrun.schemes.potential import below_two_dimensions

_OF_THE_LARGEST = 0.1
_TESTED_STRENGTHS = 0.5, 5.0
_NO_BAR = 0.4
"""Beyond this largest distance between logarithms, the expansion does not converge."""
_OF_POLE_SHIFT, _NO_GAP = 1 / 3, 0.5
"""The part of LPA's bound on the distance from the gap that the second order keeps; and the bound
beyond which a mass has no bar."""
_MARGIN = 1.25
"""The factor of safety on the cutoff's effect."""
_UNASKED_EFFORT = 0.3
"""As a part of a search's usual budget."""


def weigh(search: Search, wanted: bool | str) -> Findings:
    """For an equation that has a lower order, or else a higher one."""
    problem, found = search.problem, search.kept.observables
    equation = problem.equation
    subject, is_higher = (
        f"The error of {equation.method_label} itself",
        bool(equation.lower_order()),
    )
    other = equation.lower_order() or equation.higher_order()
    if not wanted:
        note = f"{subject} is not estimated (estimate_truncation=false)."
        return Findings(metrics={"truncation_note": note})
    try:
        second = _solved(search, other, 1.0 if wanted is True else _UNASKED_EFFORT)
    except (ConfigError, FlowError) as error:
        note = f"{subject} is unknown, since {other.method_label} failed."
        errors = dict.fromkeys(found.results, np.full(len(found["source"]), np.inf))
        return _findings(errors, note, [f"{note} There is no error bar. {error}"])
    errors, has_cutoff = _errors(*((second, search) if is_higher else (search, second)), is_higher)
    errors = {name: each for name, each in errors.items() if name in found}
    note = f"{subject} is estimated from its distance to {other.method_label}, by a rule that was "
    is_usual = _TESTED_STRENGTHS[0] <= split_strength(equation.regulator)[1] <= _TESTED_STRENGTHS[1]
    if equation.dim == 1 and equation.n_components >= 1 and is_usual and not has_cutoff:
        note += "tested against exact results for quantum oscillators."
    else:
        note += (
            "tested only for oscillators with usual regulators. Here it is an untested transfer."
        )
    if has_cutoff:
        note += " The cutoff and the regulator count as a part of the model."
    warnings, allowed = [], problem.tolerance["truncation"]
    if np.any(lacking := np.any(np.isinf([*errors.values()]), axis=0)):
        names = ", ".join(name for name, each in errors.items() if np.isinf(each).any())
        warnings.append(
            f"{subject} is unknown{at_sources(found['source'], lacking)}, for: {names}. The orders "
            "differ too much, as in deep wells or at a critical point, or a second well has a "
            "level of its own. There is no error bar there: the digits shown are the solver's, and "
            "the theory's may all differ."
        )
    largest = {name: each[np.isfinite(each)].max(initial=0.0) for name, each in errors.items()}
    if largest[name := max(largest, key=largest.__getitem__)] > allowed:
        warnings.append(
            f"{subject} may be {largest[name]:.2g} of the {name}, above tolerance.truncation = "
            f"{allowed:g}."
        )
    return _findings(errors, note, warnings)


def _solved(search: Search, equation: PotentialEquation, effort: float) -> Search:
    own: dict[str, Any] = {"kernel": Matern(), "sampler": ConstantGrid(), "nearby": ()}
    problem = search.problem.variant(equation=equation, tolerance=equation.tolerances(), **own)
    problem = replace(problem, scheme_type=choose(equation, problem.kernel))
    problem.scheme.check_bare_action()
    if failure := (other := Search(problem, effort=effort)).solve().trajectory.failure:
        raise FlowError(failure)
    return other


def _errors(lower: Search, higher: Search, is_higher: bool) -> tuple[dict[str, np.ndarray], bool]:
    """The relative ones by source, infinite for no bar; and whether the cutoff is in the model."""
    first, second = lower.kept.observables, higher.kept.observables
    names = [name for name in first.results if name != "pressure"]
    unsure = (lower if is_higher else higher).changes or {}
    apart = {name: _distance(first[name], second[name]) + unsure.get(name, 0.0) for name in names}
    lightest = "mass_goldstone" if "mass_goldstone" in names else "mass_radial"
    largest = np.fmax.reduce([apart[k] for k in ("magnetization", "susceptibility", lightest)])
    apart |= _of_higher_alone(second, apart)
    share = 1 if is_higher else 2
    errors = {name: share * each + _OF_THE_LARGEST * largest for name, each in apart.items()}
    of_cutoff = None
    if (equation := lower.problem.equation).dim < 2:
        shift = below_two_dimensions.distance_from_gap(lower.kept, equation)
        shift = np.where(shift < _NO_GAP, shift, np.inf)
        for name in errors.keys() & {lightest, "correlation_length"}:
            errors[name] = np.maximum(errors[name], shift * (_OF_POLE_SHIFT if is_higher else 1))
        if (of_cutoff := below_two_dimensions.effect_of_cutoff(lower.kept, equation)) is not None:
            errors = {name: each + _MARGIN * of_cutoff.max(axis=0) for name, each in errors.items()}
    found = {k: np.expm1(np.where(largest < _NO_BAR, each, np.inf)) for k, each in errors.items()}
    return found, of_cutoff is None


def _of_higher_alone(found: Observed, apart: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """In the lower order Z is 1, and the length is the inverse of the radial mass."""
    return {"Z": _distance(found["Z"], 1.0), "correlation_length": apart["mass_radial"]}


def _distance(first: np.ndarray, second: np.ndarray | float) -> np.ndarray:
    """Between logarithms. m can be 0, and chi infinite."""
    with np.errstate(all="ignore"):
        return np.where(first == second, 0.0, np.abs(np.log(np.abs(first / second))))


def _findings(errors: dict[str, np.ndarray], note: str, warnings: list[str]) -> Findings:
    """Programs read the pressure's entry, though no rule gives it a number."""
    errors = errors | {"pressure": np.nan * errors["magnetization"]}
    largest = {name: float(each.max()) for name, each in errors.items()}
    return Findings(
        {f"observables/{name}_truncation": each for name, each in errors.items()},
        metrics={"truncation": largest, "truncation_note": f"{note} The pressure has no such bar."},
        warnings=warnings,
    )
