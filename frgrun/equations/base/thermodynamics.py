"""The equation of state of any model, and its cumulants, from the pressure p(T, mu).

    n = dp/dmu      s = dp/dT      energy = T s + mu n - p      chi_k = T^(k-4) d^k p / dmu^k

The speed of sound is dp/d(energy) at a fixed s / n. With second derivatives written as indices, its
square is

    (n^2 p_TT - 2 s n p_Tmu + s^2 p_mumu) / [(energy + p) (p_TT p_mumu - p_Tmu^2)]

That is s / (T p_TT) where there is no density, and n / (mu p_mumu) at T = 0. `pressure_jet` takes
the derivatives.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from frgrun.equations.base import stability
from frgrun.equations.base.derived import Derived, Nearby
from frgrun.equations.base.matter import CUMULANTS
from frgrun.equations.base.pressure_jet import USELESS, Jet, State, pressure_jet
from frgrun.errors import FlowError
from frgrun.results.metrics import Datasets, at_sources

_SPOILT, _SPOILT_CUMULANT = 0.05, 0.1
"""A run warns if what is left out would move a result by the first part of itself. chi3 and chi4
change sign, so they must move by the second part of chi2 as well."""
_LEAST_ERROR = 1e-5
"""Two grids can agree by chance more closely than this."""
_AT_THE_LIMIT = f"frgrun vouches for no error below {_LEAST_ERROR:g} here, so raise that tolerance."
_TIGHTER, _MOST_PRECISE = 3e-3, 1e-5
"""The factor on the integrator's tolerance in each further try, and the least that gets one."""
_VAGUE = 100.0
"""No number is given whose error is `USELESS`, and above this multiple of a negligible one."""

_ByName = dict[str, np.ndarray]


@np.errstate(all="ignore")
def thermodynamics(
    nearby: Nearby, state: State, found: Datasets, tolerance: dict[str, float]
) -> Derived:
    """At the `state`, whose observables were `found`."""
    jet, met_a_jump, state = _best_jet(nearby, state, np.abs(found["pressure"]), tolerance)
    matter, centre = state.matter, {name: each[0, 0] for name, each in jet.items()}
    negligible, remedy = _negligible(state), _remedy(nearby, state)

    def results(p: _ByName) -> _ByName:
        return _results(p, state)

    def margins(p: _ByName) -> _ByName:
        return stability.margins(p, state, results(p)["sound_speed_squared"])

    warnings = stability.violations(margins(centre), _errors(margins, jet), found["source"])
    values, errors, is_lost = results(centre), _errors(results, jet), {}
    for name, value in values.items():
        error = errors[name]
        is_lost[name] = ~(error <= np.fmax(USELESS * np.abs(value), _VAGUE * negligible[name]))
        values[name], errors[name] = np.where(is_lost[name], np.nan, [value, error])
        if np.any(over := errors[name] > np.fmax(tolerance[name] * abs(value), negligible[name])):
            advice = remedy if tolerance[name] > _LEAST_ERROR else _AT_THE_LIMIT
            warnings.append(
                f"The relative error of the {name}{at_sources(found['source'], over)} may be "
                f"{np.abs(error / value)[over].max():.2g}, above tolerance.{name} = "
                f"{tolerance[name]:g}. {advice}"
            )
    warnings += _lost(is_lost, met_a_jump, state, found["source"], remedy)
    left_out = {}
    for part, (what, text) in enumerate(matter.left_out.items(), 1):
        moves = _moves(results, jet, {name: each[0, part] for name, each in jet.items()})
        moves = {name: np.where(is_lost[name], np.nan, move) for name, move in moves.items()}
        relative = {k: (moves[k] / np.abs(v))[np.abs(v) > errors[k]] for k, v in values.items()}
        left_out[what] = {name: float(each.max()) for name, each in relative.items() if len(each)}
        warnings += _spoilt(text, left_out[what], moves, values, negligible)
    return Derived(values, errors, left_out, warnings, state.vacuum)


def _best_jet(
    nearby: Nearby, state: State, whole: np.ndarray, tolerance: dict[str, float]
) -> tuple[Jet, np.ndarray, State]:
    """The integrator's tolerance suits U, of which the thermal part may be tiny. So it is tightened
    while that brings the results nearer to their own."""

    def excess(jet: Jet, met_a_jump: np.ndarray, state: State) -> float:
        if met_a_jump.any() or (state.is_cold and state.matter.has_antiparticles):
            return 0.0  # No tighter tolerance would help.
        errors, negligible = _errors(partial(_results, state=state), jet), _negligible(state)
        values = _results({name: each[0, 0] for name, each in jet.items()}, state)
        allowed = {k: np.fmax(tolerance[k] * np.abs(v), negligible[k]) for k, v in values.items()}
        ratios = [errors[k] / allowed[k] for k in errors]
        return float(np.fmax.reduce(ratios, axis=None, initial=0.0))

    best = pressure_jet(nearby, state, whole)
    while (before := excess(*best)) > 1 and (precision := nearby.precision) > _MOST_PRECISE:
        nearby.precision *= _TIGHTER
        with suppress(FlowError):
            if excess(*(found := pressure_jet(nearby, state, whole))) < before / 2:
                best = found
                continue
        nearby.precision = precision
        break
    return best


def _results(p: _ByName, state: State) -> _ByName:
    n, s, temperature, mu = p["mu"], p["T"], state.temperature, state.mu
    enthalpy = temperature * s + mu * n
    if temperature and not state.is_neutral:
        top = n * n * p["TT"] - 2 * s * n * p["Tmu"] + s * s * p["mumu"]
        speed = top / (enthalpy * (p["TT"] * p["mumu"] - p["Tmu"] ** 2))
    else:
        speed = s / (temperature * p["TT"]) if temperature else n / (mu * p["mumu"])
    chis = (
        p[name] * (temperature ** (k - 4) / state.matter.per_charge**k if temperature else np.nan)
        for k, name in enumerate(["mumu", "mu3", "mu4"], 2)
    )
    return _by_name(state, p["p"], n, s, enthalpy - p["p"], *chis, speed)


def _negligible(state: State) -> _ByName:
    """The absolute error that is too small to mention, for each result. Without it, one that
    vanishes or changes sign would always count as inaccurate."""
    pressure, chi = state.small_pressure, state.small_cumulant
    density = 4 * pressure / state.energy
    return _by_name(state, pressure, density, density, 3 * pressure, chi, chi, chi, 0.0)


def _by_name(state: State, *values: np.ndarray | float) -> _ByName:
    """From all eight results, those that this matter has."""
    names = "thermal_pressure", state.matter.density[0], "entropy_density", "energy_density"
    found = dict(zip((*names, *CUMULANTS, "sound_speed_squared"), values, strict=True))
    return {each.name: np.asarray(found[each.name]) for each in state.matter.results()}


def _moves(function: Callable[[_ByName], _ByName], jet: Jet, shifts: _ByName) -> _ByName:
    """How far a `function` of the pressure's derivatives moves if those have these `shifts`."""
    centre = {name: each[0, 0] for name, each in jet.items()}
    moved = function({name: value + shifts.get(name, 0.0) for name, value in centre.items()})
    return {name: np.abs(moved[name] - value) for name, value in function(centre).items()}


def _errors(function: Callable[[_ByName], _ByName], jet: Jet) -> _ByName:
    """The absolute errors of a `function` of the pressure's derivatives."""
    parts = [_moves(function, jet, {name: each[1, 0]}) for name, each in jet.items()]
    return {
        name: sum(part[name] for part in parts) + _LEAST_ERROR * np.abs(value)
        for name, value in function({name: each[0, 0] for name, each in jet.items()}).items()
    }


# What a run says.


def _remedy(nearby: Nearby, state: State) -> str:
    """For a result that is not accurate enough. A finer grid is advised only if it can help."""
    if state.is_drowned:
        return (
            "The pressure holds a constant that is so much larger than its thermal part that "
            "round-off limits this. Lower flow.kappa_uv, or take the constant out of the rate."
        )
    if state.is_cold and state.matter.has_antiparticles:
        return (
            "The sharp Fermi surface of cold matter limits the accuracy of derivatives, and frgrun "
            "knows no setting that is sure to improve it."
        )
    if nearby.precision < 1:
        return (
            "The thermal part of the pressure is so small that the integrator limits its accuracy, "
            "and frgrun has already tightened that."
        )
    return nearby.remedy


def _spoilt(
    text: str, relative: dict[str, float], moves: _ByName, values: _ByName, least: _ByName
) -> list[str]:
    """The warning `text`, if what is left out moves any result too far."""
    floors = least | {
        name: _SPOILT_CUMULANT * values["chi2"] + least[name]
        for name in values.keys() & CUMULANTS[1:]
    }
    spoilt = [k for k, move in relative.items() if move > _SPOILT and np.any(moves[k] > floors[k])]
    if not spoilt:
        return []
    them, move = "them" if len(spoilt) > 1 else "it", max(relative[name] for name in spoilt)
    return [text.format(names=", ".join(spoilt), them=them, move=f"{move:.0%}")]


def _lost(
    is_lost: _ByName, met_a_jump: np.ndarray, state: State, source: np.ndarray, remedy: str
) -> list[str]:
    """Warnings that name the results for which no number is given, with the cause."""
    by_cause: dict[str, list[str]] = {}
    either = " or ".join(state.keys)
    for name, lost in is_lost.items():
        if name in CUMULANTS and not state.temperature:
            cause = f"The cumulants are in units of T. Set {state.matter.temperature} above 0."
        elif not (state.temperature or state.mu):
            cause = "This is the vacuum, which holds no matter."
        elif np.any(lost & met_a_jump):
            cause = (
                "The pressure has a kink here, as on a line of first order, or too near to "
                f"resolve. Move {either} to either side."
            )
        else:
            cause = (
                "The solver's error outweighs it. Where there is almost no matter, only a higher "
                f"{either} helps. Elsewhere: {remedy}"
            )
        if lost.any():
            by_cause.setdefault(cause, []).append(name + at_sources(source, lost))
    return [f"No number is given for {', '.join(v)}. {cause}" for cause, v in by_cause.items()]
