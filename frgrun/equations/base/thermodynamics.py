"""The equation of state of quark matter, and its cumulants, from the pressure p(T, mu).

    n = dp/dmu      s = dp/dT      energy = T s + mu n - p      chi_k = T^(k-4) d^k p / d(3 mu)^k

mu is the quarks' chemical potential, so 3 mu is that of the baryon number. The speed of sound is
dp/d(energy) at a fixed s / n. With second derivatives written as indices, its square is

    (n^2 p_TT - 2 s n p_Tmu + s^2 p_mumu) / [(energy + p) (p_TT p_mumu - p_Tmu^2)]

That is s / (T p_TT) at mu = 0, and n / (mu p_mumu) at T = 0.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from frgrun.equations.base import stability
from frgrun.equations.base.derived import Changes, Derived, Nearby
from frgrun.equations.base.quantities import BY_SOURCE
from frgrun.errors import FlowError
from frgrun.numerics.differences import Functions, differentiate, first_points
from frgrun.results.declared import Declarations, Observable
from frgrun.results.metrics import Datasets, at_sources

RESULTS = tuple(
    Observable(name, BY_SOURCE, label, dimension=dimension, tolerance=tolerance)
    for name, label, dimension, tolerance in [
        ("thermal_pressure", "thermal pressure", 4, 1e-4),
        ("quark_density", "quark density n", 3, 1e-4),
        ("entropy_density", "entropy density s", 3, 1e-4),
        ("energy_density", "energy density ε", 4, 1e-4),
        ("chi2", "χ₂", 0, 1e-4),
        ("chi3", "χ₃", 0, 2e-3),
        ("chi4", "χ₄", 0, 2e-3),
        ("sound_speed_squared", "speed of sound squared", 0, 1e-4),
    ]
)
TOLERANCES = Declarations(*RESULTS).tolerances

_LEFT_OUT = {
    "cutoff": "The cutoff spoils {names}: the modes above it would change {them} by about {move}. "
    "The flow lacks the mesons there, and takes the quarks as massless. Raise flow.kappa_uv, and "
    "fit the model again with frgrun tune.",
    "last scale": "The last scale spoils {names}: the modes below it would change {them} by about "
    "{move}. Lower flow.kappa_ir.",
}
_SPOILT, _SPOILT_CUMULANT = 0.05, 0.1
"""A run warns if what is left out would move a result by the first part of itself. chi3 and chi4
change sign, so they must move by the second part of chi2 as well."""
_STEP_FOR_FOURTH, _STEP_FOR_SECOND = 0.016, 0.003
"""The first steps for derivatives up to these orders, as parts of the temperature."""
_IF_EMPTY = 18.0
"""The factor on them in a vacuum, where only round-off is to be seen."""
_WIDTH_WHEN_COLD = 0.1
"""At T = 0, this part of mu takes the temperature's place there."""
_ACCURACY = np.array([[1e-5], [3e-5], [1e-3], [1e-3]])
"""By order: the relative errors at which no better step is sought."""
_NO_MATTER, _NO_CUMULANT = 1e-4, 1e-5
"""An error is negligible below the first part of the result for massless quarks; and in a cumulant
below the second number."""
_ENOUGH = 2e-5
"""The relative error of the pressure above which the integrator is tightened."""
_PRESSURE_ERROR = 1e-5
"""A bound on that of one flow, as a part of the pressure with the vacuum's."""
_LEAST_ERROR = 1e-5
"""Two grids can agree by chance more closely than this."""
_AT_THE_LIMIT = f"frgrun vouches for no error below {_LEAST_ERROR:g} here, so raise that tolerance."
_COLD = 3.0
"""Above this mu / T, following the Fermi surface causes more error than the grid does."""
_USELESS, _VAGUE = 0.1, 100.0
"""No number is given whose error is above the first part of itself, and above the second multiple
of a negligible one."""

_ByName = dict[str, np.ndarray]
_Jet = dict[str, np.ndarray]
"""The pressure "p" and its derivatives, such as "T" and "Tmu". Each is (value or error, part,
source), where the parts are the pressure and then what is `_LEFT_OUT` of it."""


@np.errstate(all="ignore")
def thermodynamics(
    nearby: Nearby,
    pressures: Callable[[Any, Datasets], np.ndarray],
    state: tuple[float, float],
    found: Datasets,
    tolerance: dict[str, float],
) -> Derived:
    """At the `state` T, mu, whose observables were `found`. `pressures` gives, from an equation and
    its observables, (part, source): the pressure, and what is left out above the cutoff and below
    the last scale."""
    jet, met_a_jump = _jet(nearby, pressures, *state, np.abs(found["pressure"]))
    centre = {name: each[0, 0] for name, each in jet.items()}
    negligible, remedy = _negligible(*state), _remedy(nearby, *state)

    def results(p: _ByName) -> _ByName:
        return _results(p, *state)

    def margins(p: _ByName) -> _ByName:
        return stability.margins(p, state[1], results(p)["sound_speed_squared"])

    warnings = stability.violations(margins(centre), _errors(margins, jet), found["source"])
    values, errors, is_lost = results(centre), _errors(results, jet), {}
    for name, value in values.items():
        error = errors[name]
        is_lost[name] = ~(error <= np.fmax(_USELESS * np.abs(value), _VAGUE * negligible[name]))
        values[name], errors[name] = np.where(is_lost[name], np.nan, [value, error])
        if np.any(over := errors[name] > np.fmax(tolerance[name] * abs(value), negligible[name])):
            advice = remedy if tolerance[name] > _LEAST_ERROR else _AT_THE_LIMIT
            warnings.append(
                f"The relative error of the {name}{at_sources(found['source'], over)} may be "
                f"{np.abs(error / value)[over].max():.2g}, above tolerance.{name} = "
                f"{tolerance[name]:g}. {advice}"
            )
    warnings += _lost(is_lost, met_a_jump, state[0], found["source"], remedy)
    left_out = {}
    for part, (what, text) in enumerate(_LEFT_OUT.items(), 1):
        moves = _moves(results, jet, {name: each[0, part] for name, each in jet.items()})
        moves = {name: np.where(is_lost[name], np.nan, move) for name, move in moves.items()}
        relative = {k: (moves[k] / np.abs(v))[np.abs(v) > errors[k]] for k, v in values.items()}
        left_out[what] = {name: float(each.max()) for name, each in relative.items() if len(each)}
        warnings += _spoilt(text, left_out[what], moves, values["chi2"], negligible)
    return Derived(values, errors, left_out, warnings)


def _remedy(nearby: Nearby, temperature: float, mu: float) -> str:
    """For a result that is not accurate enough. A finer grid is advised only if it can help."""
    if abs(mu) > _COLD * temperature:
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


def _moves(function: Callable[[_ByName], _ByName], jet: _Jet, shifts: _ByName) -> _ByName:
    """How far a `function` of the pressure's derivatives moves if those have these `shifts`."""
    centre = {name: each[0, 0] for name, each in jet.items()}
    moved = function({name: value + shifts.get(name, 0.0) for name, value in centre.items()})
    return {name: np.abs(moved[name] - value) for name, value in function(centre).items()}


def _errors(function: Callable[[_ByName], _ByName], jet: _Jet) -> _ByName:
    """The absolute errors of a `function` of the pressure's derivatives."""
    parts = [_moves(function, jet, {name: each[1, 0]}) for name, each in jet.items()]
    return {
        name: sum(part[name] for part in parts) + _LEAST_ERROR * np.abs(value)
        for name, value in function({name: each[0, 0] for name, each in jet.items()}).items()
    }


def _spoilt(
    text: str, relative: dict[str, float], moves: _ByName, chi2: np.ndarray, least: dict[str, float]
) -> list[str]:
    """The warning `text`, if what is left out moves any result too far."""
    floors = least | dict.fromkeys(["chi3", "chi4"], _SPOILT_CUMULANT * chi2 + _NO_CUMULANT)
    spoilt = [k for k, move in relative.items() if move > _SPOILT and np.any(moves[k] > floors[k])]
    if not spoilt:
        return []
    them, move = "them" if len(spoilt) > 1 else "it", max(relative[name] for name in spoilt)
    return [text.format(names=", ".join(spoilt), them=them, move=f"{move:.0%}")]


def _jet(
    nearby: Nearby,
    pressures: Callable[[Any, Datasets], np.ndarray],
    temperature: float,
    mu: float,
    whole: np.ndarray,
) -> tuple[_Jet, np.ndarray]:
    """And, by source, whether a jump was met. `whole` is the size of the flow's own pressure."""
    here = {"equation.temperature": temperature, "equation.mu": mu}
    by_grid = _above_vacuum(nearby, pressures, here)
    error = np.abs(by_grid[0] - by_grid[-1]) + 10 * np.spacing(whole) * bool(temperature or mu)
    jet, jumps = {"p": np.array([by_grid[0], error])}, [np.zeros(len(whole), bool)]
    width = temperature or _WIDTH_WHEN_COLD * abs(mu)
    is_even = not (mu or nearby.has_followers("equation.mu"))  # Then half the flows will do.
    least = _small_derivatives(temperature, mu)
    if temperature and _stands_out(jet["p"]):
        least[:2] /= 1000  # The speed of sound is a ratio, which matters in a dilute gas too.

    def moved(by_t: float, by_mu: float, t: float) -> Changes:
        other = mu + t * by_mu
        return dict(zip(here, (temperature + t * by_t, abs(other) if is_even else other)))

    def stencil(order: int) -> tuple[float, int]:
        """Its first step, and its number of points."""
        step = width * (_STEP_FOR_SECOND if order == 2 else _STEP_FOR_FOURTH)
        return step * (1 if _stands_out(jet["p"]) else _IF_EMPTY), 2 * order + 2

    def first_flows(by_t: float, by_mu: float, order: int) -> list[Changes]:
        at = partial(moved, by_t, by_mu)
        return list(map(at, first_points(lambda t: nearby.exists(at(t)), *stencil(order))))

    def along(by_t: float, by_mu: float, order: int) -> np.ndarray:
        """(order, value or error, part, source): the derivatives in this direction."""
        at, (step, n_points) = partial(moved, by_t, by_mu), stencil(order)

        def sample(points: list[float]) -> np.ndarray | None:
            found = nearby.sample([at(t) for t in points], pressures)
            return None if found is None else found.reshape(*found.shape[:2], -1)

        # Only the pressure itself decides on the step.
        negligible = np.full((order, *by_grid[0].shape), np.inf)
        negligible[:, 0] = least[:order, None]
        errors = np.tile(_PRESSURE_ERROR * whole, len(_LEFT_OUT) + 1)
        functions = Functions(
            sample, lambda t: nearby.exists(at(t)), errors, nearby.noisy_part, width
        )
        found = differentiate(
            functions, order, n_points, step, _ACCURACY[:order], negligible.reshape(order, -1)
        )
        if found is None:
            raise _failed(nearby)
        jumps.append(found.met_a_jump[: len(whole)])
        return np.stack(found[:2], axis=1).reshape(order, 2, *by_grid[0].shape)

    if temperature and _stands_out(jet["p"]) and abs(mu) <= _COLD * temperature:
        directions = [(0.0, 1.0, 4), (1.0, 0.0, 2), *[(1.0, np.sign(mu), 2)] * bool(mu)]
        nearby.prepare([point for each in directions for point in first_flows(*each)])
    zero = np.zeros_like(jet["p"])
    jet |= dict.fromkeys(["mu", "mumu", "mu3", "mu4", "T", "TT", "Tmu"], zero)
    if width:
        jet |= zip(["mu", "mumu", "mu3", "mu4"], along(0.0, 1.0, 4 if temperature else 2))
    if temperature:
        jet |= zip(["T", "TT"], along(1.0, 0.0, 2))
    if temperature and mu and not (_stands_out(jet["mu"]) or _stands_out(jet["T"])):
        jet["Tmu"] = np.nan * zero  # Without matter there is no sound.
    elif temperature and mu:
        # Along this diagonal the Fermi surface moves the same way under both changes.
        diagonal, signs = along(1.0, np.sign(mu), 2)[1], np.array([-1, 1])[:, None, None]
        mixed = (diagonal + signs * (jet["TT"] + jet["mumu"])) / 2
        jet["Tmu"] = mixed * np.array([np.sign(mu), 1])[:, None, None]
    if is_even:
        jet["mu"] = jet["mu3"] = zero
    return jet, np.any(jumps, axis=0)


def _stands_out(derivative: np.ndarray) -> bool:
    """Whether an entry of a `_Jet` is well above its error, at any source."""
    return bool(np.any(_USELESS * np.abs(derivative[0, 0]) > derivative[1, 0]))


def _above_vacuum(
    nearby: Nearby, pressures: Callable[[Any, Datasets], np.ndarray], here: dict[str, float]
) -> np.ndarray:
    """(grid, part, source): the pressure less that at T = mu = 0.

    The integrator's tolerance suits the whole pressure, of which this may be a tiny part. So it is
    tightened, for the derivatives too, if that helps.
    """

    def solved() -> tuple[np.ndarray, float]:
        if (both := nearby.sample([here, dict.fromkeys(here, 0.0)], pressures)) is None:
            raise _failed(nearby)
        found, least = both[:, 0] - both[:, 1], _negligible(*here.values())["thermal_pressure"]
        allowed = np.maximum(_ENOUGH * np.abs(found[0, 0]), least / 10 + 1e-300)
        return found, float(np.max(np.abs(found[0, 0] - found[-1, 0]) / allowed))

    found, excess = solved()
    if excess > 1:
        nearby.precision = 0.1 / min(excess, 1e3)
        better, rest = solved()
        if rest < excess / 3:
            return better
        nearby.precision = 1.0
    return found


def _failed(nearby: Nearby) -> FlowError:
    return FlowError(f"The flows at nearby T and mu, or in the vacuum, failed. {nearby.failure}")


def _results(p: dict[str, np.ndarray], temperature: float, mu: float) -> dict[str, np.ndarray]:
    n, s = p["mu"], p["T"]
    enthalpy = temperature * s + mu * n
    if temperature and mu:
        top = n * n * p["TT"] - 2 * s * n * p["Tmu"] + s * s * p["mumu"]
        speed = top / (enthalpy * (p["TT"] * p["mumu"] - p["Tmu"] ** 2))
    else:
        speed = s / (temperature * p["TT"]) if temperature else n / (mu * p["mumu"])
    chis = (
        p[name] * (temperature ** (k - 4) / 3**k if temperature else np.nan)
        for k, name in enumerate(["mumu", "mu3", "mu4"], 2)
    )
    return dict(zip(TOLERANCES, (p["p"], n, s, enthalpy - p["p"], *chis, speed)))


def _free_pressure(temperature: float, mu: float) -> float:
    """Of two flavours and three colours of massless quarks."""
    return 7 * np.pi**2 / 30 * temperature**4 + (temperature * mu) ** 2 + mu**4 / (2 * np.pi**2)


def _negligible(temperature: float, mu: float) -> dict[str, float]:
    """The absolute error that is too small to mention, for each result. Without it, one that
    vanishes or changes sign would always count as inaccurate."""
    free, energy = _NO_MATTER * _free_pressure(temperature, mu), max(temperature, abs(mu), 1e-100)
    densities = free, 4 * free / energy, 4 * free / energy, 3 * free
    return dict(zip(TOLERANCES, (*densities, *[_NO_CUMULANT] * 3, 0.0)))


def _small_derivatives(temperature: float, mu: float) -> np.ndarray:
    """By order: an error of the pressure's derivatives that is negligible in all results."""
    orders, energy = np.arange(1, 5), max(temperature, abs(mu), 1e-50)
    small = _NO_MATTER * _free_pressure(temperature, mu) / energy**orders
    if temperature:
        small[2:] = (_NO_CUMULANT * 3.0 ** (orders - 1) * temperature ** (4 - orders))[2:]
    return small


def _lost(
    is_lost: dict[str, np.ndarray],
    met_a_jump: np.ndarray,
    temperature: float,
    source: np.ndarray,
    remedy: str,
) -> list[str]:
    """Warnings that name the results for which no number is given, with the cause."""
    by_cause: dict[str, list[str]] = {}
    for name, lost in is_lost.items():
        if name.startswith("chi") and not temperature:
            cause = "The cumulants are in units of T. Set equation.temperature above 0."
        elif np.any(lost & met_a_jump):
            cause = (
                "The pressure has a kink here, as on a line of first order, or too near to "
                "resolve. Move equation.mu or equation.temperature to either side."
            )
        else:
            cause = (
                "The solver's error outweighs it. Where there is almost no matter, only a higher "
                f"equation.temperature or equation.mu helps. Elsewhere: {remedy}"
            )
        if lost.any():
            by_cause.setdefault(cause, []).append(name + at_sources(source, lost))
    return [f"No number is given for {', '.join(v)}. {cause}" for cause, v in by_cause.items()]
