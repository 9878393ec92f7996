"""`derivative.by=KEY`: the derivatives of a run's observables by one of its keys."""

from functools import partial
from typing import Any

import numpy as np

from frgrun.config.build import Derivative, assemble
from frgrun.config.varied import Config, changed, followers, leaves
from frgrun.engine.findings import Findings, in_group
from frgrun.engine.neighbours import Neighbours
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.equations.base.derived import Changes
from frgrun.errors import ConfigError, suggestion
from frgrun.numerics.differences import Derivatives, Functions, differentiate
from frgrun.results import metrics

_OF_THE_MODEL = ("equation.", "regulator.", "flow.kappa_uv", "flow.kappa_ir")
_SOURCES = "equation.sources"
_FIRST_STEP, _STEP_AT_ZERO = 0.02, 0.002
"""As a part of the key's value; and if that is 0."""
_POINTS = {1: 7, 2: 7, 3: 11, 4: 11}
"""In a stencil, by the highest order."""
_ACCURACY = np.array([[1e-5], [2e-4], [5e-4], [2e-3]])
"""(order, 1): the relative errors at which no better step is sought."""
_USELESS, _VANISHES = 0.1, 1e-7
"""No number is given if its error is above `_USELESS` times itself, unless it is also below
`_VANISHES` times its natural size."""


def posed(config: Config, changes: Changes) -> Problem:
    """The run's problem with some keys changed. Its pieces have been trusted already."""
    return assemble(changed(config, changes), trust=True)[0]


class ByKey:
    """The key's value at the distance t from the run's is value + t `unit`. All sources move at
    once, and each has its own unit. A key that cannot vary is refused here, before any work."""

    def __init__(
        self, config: Config, problem: Problem, wanted: Derivative, given: set[str]
    ) -> None:
        self._order, key = wanted.order, str(wanted.by)
        # A user's class need not have its defaults in the config.
        defaults = dict(leaves(problem.equation.describe_model()[1], "equation."))
        self._key, known = (
            key,
            {k: v for k, v in defaults.items() if k == key} | dict(leaves(config)),
        )
        if key == _SOURCES and type(known.get(key)) not in (int, float):
            known[key] = np.asarray(getattr(problem.equation, "source", [])).tolist() or None
        if key not in known:
            real = [k for k, v in known.items() if k.startswith(_OF_THE_MODEL) and type(v) is float]
            raise ConfigError(f"derivative.by={key} is not a key. {suggestion(key, real)}")
        if not key.startswith(_OF_THE_MODEL):
            raise ConfigError(
                f"derivative.by={key}: that key says how the model is solved, and is no part of "
                "it. Take one of equation.* or regulator.*, flow.kappa_uv or flow.kappa_ir."
            )
        numbers = known[key] if key == _SOURCES and isinstance(known[key], list) else [known[key]]
        if not all(type(each) in (int, float) and np.isfinite(each) for each in numbers):
            raise ConfigError(
                f"derivative.by={key} must be a real number, and it is {known[key]!r}. Give it one."
            )
        self._value = np.array(known[key], float)
        self._unit = np.where(self._value, np.abs(self._value), _STEP_AT_ZERO / _FIRST_STEP)
        # The nominal start that frgrun has filled in must move with the first scale.
        frees_nominal = key == "flow.kappa_uv" and "flow.kappa_nominal" not in given
        self._beside: dict[str, Any] = {"flow.kappa_nominal": None} if frees_nominal else {}
        is_of_sources = key.startswith(_SOURCES) and not wanted.followers
        self._same_flow = is_of_sources and problem.equation.flows_without_sources
        errors = []
        for side in (1, -1):
            try:
                posed(config, self._at(side * 1e-6))
                return
            except ConfigError as error:
                errors.append(error)
        raise ConfigError(f"derivative.by={key}: that key cannot vary continuously. {errors[0]}")

    def _at(self, t: float) -> Changes:
        return self._beside | {self._key: (self._value + t * self._unit).tolist()}

    def findings(self, search: Search, neighbours: Neighbours, known: Findings) -> Findings:
        """`known` are the run's estimates of its own errors."""
        observables = search.kept.observables
        if not (results := metrics.results(observables)):
            return Findings(warnings=["derivative.by has no effect: this run has no observables."])
        sizes = metrics.sizes(observables)
        by_source = {k: known.datasets.get(f"observables/{k}_estimate") for k in results}
        estimates = known.estimates | {k: v for k, v in by_source.items() if v is not None}
        relative = _flat(results, estimates)

        def read(equation: Any, found: metrics.Datasets) -> np.ndarray:
            return _flat(results, metrics.results(found))

        functions = Functions(
            lambda points: neighbours.sample([self._at(t) for t in points], read, self._same_flow),
            lambda t: neighbours.exists(self._at(t)),
            relative * _flat(results, sizes),
            neighbours.noisy_part,
            max(1.0, 1 / self._unit.max()),
        )
        order = self._order
        if found := differentiate(functions, order, _POINTS[order], _FIRST_STEP, _ACCURACY[:order]):
            # With one grid, all that is known is how wrong the observables themselves may be.
            size = np.abs(found.values) if search.second else np.abs(found.values) + found.natural
            found = found._replace(errors=found.errors + relative * size)
            return self._report(results, found, neighbours.remedy)
        unknown = np.full((self._order, len(relative)), np.nan)
        warning = (
            f"There are no derivatives by {self._key}: the flows beside this one failed. "
            f"{neighbours.failure}"
        )
        return Findings(metrics=self._entries(results, unknown, unknown), warnings=[warning])

    def _report(self, results: metrics.Datasets, found: Derivatives, remedy: str) -> Findings:
        allowed = np.maximum(_USELESS * np.abs(found.values), _VANISHES * found.natural)
        is_lost = ~(found.errors <= allowed)
        is_finite = np.isfinite(_flat(results, results))
        causes = {
            "It is infinite or undefined itself.": ~is_finite,
            "It jumps or has a kink there, as at a phase transition, or too near to resolve. Move "
            f"{self._key} to either side.": is_finite & found.met_a_jump,
            f"The solver's error and noise outweigh it. {remedy}": is_finite & ~found.met_a_jump,
        }
        warnings = [
            f"No derivative by {self._key} is given for {_named(results, lost)}. {cause}"
            for cause, applies in causes.items()
            if np.any(lost := is_lost & applies)
        ]
        values, errors = np.where(is_lost, np.nan, [found.values, found.errors])
        return Findings(metrics=self._entries(results, values, errors), warnings=warnings)

    def _entries(self, results: metrics.Datasets, *parts: np.ndarray) -> dict[str, Any]:
        """Of `metrics.json`, from the values and the errors by t."""

        def by_key(rows: np.ndarray) -> list[Any]:
            # A result that is one number does not depend on the sources.
            unit = self._unit if rows.shape[1:] == self._unit.shape else self._unit.flat[0]
            return [(row / unit**order).tolist() for order, row in enumerate(rows, 1)]

        values, errors = ({k: by_key(v) for k, v in _by_name(results, x).items()} for x in parts)
        return {"derivatives_by": self._key, "derivatives": values, "derivatives_error": errors}


def neighbours_of(search: Search, config: Config) -> Neighbours:
    return Neighbours(search, partial(posed, config), followers(config))


def derived_findings(search: Search, neighbours: Neighbours) -> Findings:
    """The equation's own results that are derivatives, as further observables."""
    problem, found = search.problem, search.kept.observables
    values, errors, left_out, warnings = problem.equation.derived(
        neighbours, found, problem.tolerance
    )
    sizes = metrics.sizes(found | values)
    relative = {name: error / sizes[name] for name, error in errors.items()}
    datasets = values | {f"{name}_estimate": error for name, error in relative.items()}
    estimates = {name: float(np.fmax.reduce(error)) for name, error in relative.items()}
    return Findings(in_group("observables", datasets), estimates, {"left_out": left_out}, warnings)


def _flat(results: metrics.Datasets, found: Any) -> np.ndarray:
    """(function,): the entries of `found` for each of the `results` in turn."""
    parts = (found.get(name, np.nan) + np.zeros(np.shape(like)) for name, like in results.items())
    return np.concatenate([np.ravel(part) for part in parts])


def _by_name(results: metrics.Datasets, rows: np.ndarray) -> dict[str, np.ndarray]:
    """From (order, function) to name -> (order, ...)."""
    parts = np.split(rows, np.cumsum([np.size(each) for each in results.values()])[:-1], axis=1)
    return {k: part.reshape(-1, *np.shape(v)) for (k, v), part in zip(results.items(), parts)}


def _named(results: metrics.Datasets, chosen: np.ndarray) -> str:
    """The observables in the mask `chosen`, each with the orders and how many sources."""
    found = []
    for name, mask in _by_name(results, chosen).items():
        mask = mask.reshape(len(mask), -1)
        orders, count = np.flatnonzero(mask.any(axis=1)), mask.any(axis=0).sum()
        notes = [f"order {', '.join(str(k + 1) for k in orders)}"] * (len(orders) < len(mask))
        notes += [f"at {count} of {mask.shape[1]} sources"] * bool(count < mask.shape[1])
        found += [name + f" ({'; '.join(notes)})" * bool(notes)] * bool(count)
    return ", ".join(found)
