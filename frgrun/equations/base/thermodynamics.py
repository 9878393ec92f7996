"""The equation of state of quark matter, and its cumulants, from the pressure p(T, mu).

    n = dp/dmu      s = dp/dT      energy = T s + mu n - p      chi_k = T^(k-4) d^k p / d(3 mu)^k

mu is the quarks' chemical potential, so 3 mu is that of the baryon number. The speed of sound is
dp/d(energy) at a fixed s / n. With second derivatives written as indices, its square is

    (n^2 p_TT - 2 s n p_Tmu + s^2 p_mumu) / [(energy + p) (p_TT p_mumu - p_Tmu^2)]

That is s / (T p_TT) at mu = 0, and n / (mu p_mumu) at T = 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from frgrun.equations.base.derived import Changes, Derived, Nearby
from frgrun.errors import FlowError
from frgrun.numerics.differences import Functions, differentiate
from frgrun.results.metrics import Datasets, at_sources

TOLERANCES = {
    **dict.fromkeys(["thermal_pressure", "quark_density", "entropy_density"], 1e-4),
    "energy_density": 1e-4,
    "chi2": 1e-4,
    "chi3": 2e-3,
    "chi4": 2e-3,
    "sound_speed_squared": 1e-4,
}
"""The results, each with the relative error above which a run warns."""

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
_STEP_IN_MU, _STEP_IN_T = 0.025, 0.01
"""The first steps, as parts of the temperature."""
_LEAST_WIDTH = 0.01
"""For the step in mu, the temperature counts as at least this part of mu."""
_ACCURACY = np.array([[3e-6], [1e-5], [3e-4], [3e-4]])
"""By order: the relative errors at which no better step is sought."""
_EMPTY = 1e-3
"""A result below this part of its value for massless quarks need not be known to its own size."""
_PRESSURE_ERROR = 1e-5
"""A bound on that of one flow, as a part of the pressure with the vacuum's."""
_LEAST_ERROR = 3e-6
"""Two grids can agree by chance more closely than this."""
_USELESS = 0.1
"""No number is given with a larger relative error."""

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
    values = _results(centre, *state)
    sizes = _sizes(values, *state)

    def distance(shifts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        moved = _results({k: v + shifts.get(k, 0.0) for k, v in centre.items()}, *state)
        return {name: np.abs(moved[name] - value) for name, value in values.items()}

    parts = [distance({name: each[1, 0]}) for name, each in jet.items()]
    errors = {k: sum(each[k] for each in parts) + _LEAST_ERROR * abs(v) for k, v in values.items()}
    is_lost = {name: ~(errors[name] <= _USELESS * sizes[name]) for name in values}
    warnings = _lost(is_lost, met_a_jump, state[0], found["source"])
    for name, error in errors.items():
        if np.any(over := ~is_lost[name] & (error > tolerance[name] * sizes[name])):
            warnings.append(
                f"The relative error of the {name}{at_sources(found['source'], over)} may be "
                f"{(error / sizes[name])[over].max():.2g}, above tolerance.{name} = "
                f"{tolerance[name]:g}. For a finer grid, lower tolerance.magnetization."
            )
    left_out = {}
    for part, (what, text) in enumerate(_LEFT_OUT.items(), 1):
        moves = distance({name: each[0, part] for name, each in jet.items()})
        left_out[what] = {
            name: float((moves[name] / sizes[name])[~lost].max())
            for name, lost in is_lost.items()
            if not lost.all() and sizes[name].all()
        }
        spoilt = {
            name: move
            for name, move in left_out[what].items()
            if move > _SPOILT
            if name not in ("chi3", "chi4")
            or np.any(moves[name] > _SPOILT_CUMULANT * sizes["chi2"])
        }
        if spoilt:
            them, move = "them" if len(spoilt) > 1 else "it", f"{max(spoilt.values()):.0%}"
            warnings.append(text.format(names=", ".join(spoilt), them=them, move=move))
    values, errors = ({k: np.where(is_lost[k], np.nan, x[k]) for k in x} for x in (values, errors))
    return Derived(values, errors, left_out, warnings)


def _jet(
    nearby: Nearby,
    pressures: Callable[[Any, Datasets], np.ndarray],
    temperature: float,
    mu: float,
    whole: np.ndarray,
) -> tuple[_Jet, np.ndarray]:
    """And, by source, whether a jump was met. `whole` is the size of the flow's own pressure."""
    here = {"equation.temperature": temperature, "equation.mu": mu}
    both = nearby.sample([here, dict.fromkeys(here, 0.0)], pressures)
    if both is None:
        raise _failed(nearby)
    by_grid = both[:, 0] - both[:, 1]
    error = np.abs(by_grid[0] - by_grid[-1]) + 10 * np.spacing(whole) * bool(temperature or mu)
    jet, jumps = {"p": np.array([by_grid[0], error])}, [np.zeros(len(whole), bool)]
    width = max(temperature, _LEAST_WIDTH * abs(mu))

    def along(by_t: float, by_mu: float, order: int) -> np.ndarray:
        """(order, value or error, part, source): the derivatives in this direction."""

        def at(t: float) -> Changes:
            return dict(zip(here, (temperature + t * by_t, mu + t * by_mu)))

        def sample(points: list[float]) -> np.ndarray | None:
            found = nearby.sample([at(t) for t in points], pressures)
            return None if found is None else found.reshape(*found.shape[:2], -1)

        # Only the pressure itself decides on the step.
        negligible = np.full((order, *by_grid[0].shape), np.inf)
        lengths = width ** np.arange(1.0, order + 1)[:, None]
        negligible[:, 0] = _ACCURACY[:order] * _EMPTY * _free_pressure(temperature, mu) / lengths
        noise = np.tile(_PRESSURE_ERROR * whole, len(_LEFT_OUT) + 1)
        functions = Functions(sample, lambda t: nearby.exists(at(t)), lambda: nearby.noise(noise))
        step = width * (_STEP_IN_T if by_t else _STEP_IN_MU)
        found = differentiate(
            functions, order, step, _ACCURACY[:order], negligible.reshape(order, -1)
        )
        if found is None:
            raise _failed(nearby)
        jumps.append(found.met_a_jump[0, : len(whole)])
        return np.stack(found[:2], axis=1).reshape(order, 2, *by_grid[0].shape)

    zero = 0 * jet["p"]
    jet |= dict.fromkeys(["mu", "mumu", "mu3", "mu4", "T", "TT", "Tmu"], zero)
    if width:
        jet |= zip(["mu", "mumu", "mu3", "mu4"], along(0.0, 1.0, 4 if temperature else 2))
    if temperature:
        jet |= zip(["T", "TT"], along(1.0, 0.0, 2))
    if temperature and mu:
        # Along this diagonal the Fermi surface moves the same way under both changes.
        diagonal, signs = along(1.0, np.sign(mu), 2)[1], np.array([-1, 1])[:, None, None]
        mixed = (diagonal + signs * (jet["TT"] + jet["mumu"])) / 2
        jet["Tmu"] = mixed * np.array([np.sign(mu), 1])[:, None, None]
    for odd in () if mu else ("mu", "mu3"):  # They vanish, unless the potential is odd in mu.
        is_zero = np.abs(jet[odd][0]) <= jet[odd][1]
        jet[odd] = np.where(is_zero & np.isfinite(jet["mumu"][1]), 0.0, jet[odd])
    return jet, np.any(jumps, axis=0)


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


def _sizes(values: dict[str, np.ndarray], temperature: float, mu: float) -> dict[str, np.ndarray]:
    """What each error is held against. The densities vanish in a cold vacuum, and the higher
    cumulants change sign."""
    free, energy = _EMPTY * _free_pressure(temperature, mu), max(temperature, abs(mu), 1e-100)
    cumulant = np.maximum(0.1 * np.abs(values["chi2"]), _EMPTY)
    floors = (
        free,
        4 * free / energy,
        4 * free / energy,
        3 * free,
        _EMPTY,
        cumulant,
        cumulant,
        _EMPTY,
    )
    return {name: np.fmax(np.abs(values[name]), floor) for name, floor in zip(values, floors)}


def _lost(
    is_lost: dict[str, np.ndarray], met_a_jump: np.ndarray, temperature: float, source: np.ndarray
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
                "The solver's error and noise outweigh it, as they do where there is almost no "
                "matter. Raise equation.temperature, or lower tolerance.magnetization."
            )
        if lost.any():
            by_cause.setdefault(cause, []).append(name + at_sources(source, lost))
    return [f"No number is given for {', '.join(v)}. {cause}" for cause, v in by_cause.items()]
