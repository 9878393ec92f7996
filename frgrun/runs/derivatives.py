"""The results that need flows at nearby parameters: the derivatives by `derivative.by`, and
thermodynamics."""

from functools import partial
from typing import Any

import numpy as np

from frgrun.config.varied import Config, followers
from frgrun.engine.findings import Findings, in_group
from frgrun.engine.neighbours import Neighbours
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.equations.base.pressure_jet import State
from frgrun.equations.base.thermodynamics import thermodynamics
from frgrun.errors import ConfigError
from frgrun.numerics.differences import Derivatives, Functions, differentiate
from frgrun.results import metrics
from frgrun.results.observables import SOLVER_ALONE
from frgrun.results.observed import Observed
from frgrun.runs.varied_key import VariedKey, posed

_FIRST_STEP, _STEP_AT_ZERO = 0.02, 0.002
"""As a part of the key's value; and if that is 0."""
_POINTS = {1: 7, 2: 7, 3: 11, 4: 11}
"""In a stencil, by the highest order."""
_ACCURACY = np.array([[1e-5], [2e-4], [5e-4], [2e-3]])
"""(order, 1): the relative errors at which no better step is sought."""
_ROUND_OFF = 1e-7
"""No observable is taken to be freer of noise than this, whatever its estimate."""
_USELESS, _VANISHES = 0.1, 1e-4
"""No number is given if its error is above `_USELESS` times itself, unless it is also below
`_VANISHES` times its natural size."""
_NEARLY_ZERO, _NO_OVERFLOW = 1e-9, 2e-3
"""In a user's model the vacuum has the first part of the temperature. If its exp(E / T) overflows
there, it has the second part of the cutoff."""


def derivatives_by(
    key: VariedKey, order: int, observables: Observed, neighbours: Neighbours, known: Findings
) -> Findings:
    """`known` are the run's estimates of its own errors."""
    if not (results := observables.results):
        return Findings(warnings=["derivative.by has no effect: this run has no observables."])
    by_source = {name: known.datasets.get(f"observables/{name}_estimate") for name in results}
    sizes = observables.sizes
    # What the last scale leaves open is no error of a derivative at that scale.
    by_source |= {k: np.array(v) / sizes[k] for k, v in known.metrics.get(SOLVER_ALONE, {}).items()}
    relative = _flat(
        results, known.estimates | {k: v for k, v in by_source.items() if v is not None}
    )

    def read(equation: Any, found: metrics.Datasets) -> np.ndarray:
        return _flat(results, found)

    share_the_flow = key.leaves_the_flow(neighbours.problem)
    functions = Functions(
        lambda points: neighbours.sample(list(map(key.moved, points)), read, share_the_flow),
        lambda t: neighbours.exists(key.moved(t)),
        np.maximum(relative, _ROUND_OFF) * _flat(results, sizes),
        neighbours.noisy_part,
        reach=max(key.size, 1.0),
        are_cheap=share_the_flow,
    )
    step = _FIRST_STEP * key.size or _STEP_AT_ZERO
    if found := differentiate(functions, order, _POINTS[order], step, _ACCURACY[:order]):
        # With one grid, all that is known is how wrong the observables themselves may be.
        size = (
            np.abs(found.values)
            if neighbours.has_two_grids
            else np.abs(found.values) + found.natural
        )
        errors = found.errors + (relative + neighbours.least_error) * size
        is_lost = ~(
            errors <= np.maximum(_USELESS * np.abs(found.values), _VANISHES * found.natural)
        )
        parts = np.where(is_lost, np.nan, [found.values, errors])
        warnings = _why_lost(key.name, observables, found, is_lost, neighbours.remedy)
    else:
        parts = np.full((2, order, len(relative)), np.nan)
        warnings = [
            f"There are no derivatives by {key.name}: the flows beside this one failed. "
            f"{neighbours.failure}"
        ]
    values, bounds = ({k: v.tolist() for k, v in _by_name(results, x).items()} for x in parts)
    entries = {"derivatives_by": key.name, "derivatives": values, "derivatives_error": bounds}
    return Findings(metrics=entries, warnings=warnings)


def _why_lost(
    key: str, observables: Observed, found: Derivatives, is_lost: np.ndarray, remedy: str
) -> list[str]:
    results = observables.results
    is_finite = np.isfinite(_flat(results, results))
    causes = {
        "It is infinite or undefined itself.": ~is_finite,
        "It jumps or has a kink there, as at a phase transition, or too near to resolve. Move "
        f"{key} to either side.": is_finite & found.met_a_jump,
        f"The solver's error and noise outweigh it. {remedy}": is_finite & ~found.met_a_jump,
    }
    return [
        f"No derivative by {key} is given for {_named(observables, lost)}. {cause}"
        for cause, applies in causes.items()
        if np.any(lost := is_lost & applies)
    ]


def neighbours_of(search: Search, config: Config) -> Neighbours:
    return Neighbours(search, partial(posed, config, search.problem), followers(config))


def state_of(config: Config, problem: Problem) -> State | None:
    """For its thermodynamics, if that is wanted. A key that cannot vary is refused."""
    if not (matter := problem.matter):
        return None
    temperature, mu = (
        float(VariedKey(key, config, problem, set(), f"thermodynamics.{name}").value)
        if key
        else 0.0
        for name, key in (("temperature", matter.temperature), ("mu", matter.mu))
    )
    if temperature < 0:
        raise ConfigError(f"{matter.temperature} is a temperature, and must not be negative.")
    if problem.equation.is_vetted or not temperature:
        return State(matter, temperature, mu)
    warmest = _NO_OVERFLOW * max(problem.flow.kappa_uv, problem.flow.kappa_ir)
    zeros = _NEARLY_ZERO * temperature, *([warmest] if warmest < temperature / 10 else [])
    return State(matter, temperature, mu, zeros)


def thermodynamic_findings(
    state: State, found: Observed, neighbours: Neighbours, tolerance: dict[str, float]
) -> Findings:
    """As further observables."""
    values, errors, left_out, warnings, vacuum = thermodynamics(neighbours, state, found, tolerance)
    sizes = (found | values).sizes
    relative = {name: error / sizes[name] for name, error in errors.items()}
    datasets = values | {f"{name}_estimate": error for name, error in relative.items()}
    estimates = {name: float(np.nanmax(v)) for name, v in relative.items() if not np.isnan(v).all()}
    keys: dict[str, Any] = {"keys": state.keys, "temperature": state.temperature, "mu": state.mu}
    keys |= {"density": state.matter.density[0], "massless": dict(state.matter.massless)}
    entries: dict[str, Any] = {"thermodynamics": keys, "left_out": left_out}
    if vacuum:
        listed = ", ".join(f"{key} = {value:.6g}" for key, value in vacuum.items())
        keys["vacuum"] = dict(vacuum)
        entries["thermodynamics_note"] = f"In the vacuum, whose pressure is subtracted: {listed}."
    return Findings(in_group("observables", datasets), estimates, entries, warnings)


def _flat(results: metrics.Datasets, found: Any) -> np.ndarray:
    """(function,): the entries of `found` for each of the `results` in turn."""
    parts = (found.get(name, np.nan) + np.zeros(np.shape(like)) for name, like in results.items())
    return np.concatenate([np.ravel(part) for part in parts])


def _by_name(results: metrics.Datasets, rows: np.ndarray) -> dict[str, np.ndarray]:
    """From (order, function) to name -> (order, ...)."""
    parts = np.split(rows, np.cumsum([np.size(each) for each in results.values()])[:-1], axis=1)
    return {k: part.reshape(-1, *np.shape(v)) for (k, v), part in zip(results.items(), parts)}


def _named(observables: Observed, chosen: np.ndarray) -> str:
    """The observables in the mask `chosen`, each with its orders and sources."""
    found = []
    for name, mask in _by_name(observables.results, chosen).items():
        if len(orders := np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1)) + 1):
            which = f" (order {', '.join(map(str, orders))})" if len(orders) < len(mask) else ""
            found.append(name + which + observables.where(name, mask.any(axis=0)))
    return "; ".join(found)
