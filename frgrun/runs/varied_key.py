"""A key that a run changes by itself: whether it can vary, and the config's changes if it does."""

from dataclasses import replace
from typing import Any

import numpy as np

from frgrun.config.build import assemble, rebuilt_equation
from frgrun.config.varied import Config, changed, followers, leaves
from frgrun.engine.problem import Problem
from frgrun.equations.base.derived import Changes
from frgrun.errors import ConfigError, suggestion

_OF_THE_MODEL = ("equation.", "regulator.", "flow.kappa_uv", "flow.kappa_ir")
_SOURCES = "equation.sources"


def posed(config: Config, own: Problem, changes: Changes) -> Problem:
    """The run's `own` problem with some keys changed. Its pieces have been trusted already.

    If only the rates and the start of a potential change, all else stays as it was chosen.
    """
    moved, bare = changed(config, changes), own.equation.local_potential
    keys = [*changes, *(each for key in changes for each in followers(config).get(key, ()))]
    if bare is not None and all(key.startswith("equation.") for key in keys):
        problem = replace(own, equation=rebuilt_equation(moved, own))
        if (other := problem.equation.local_potential) and (
            other.even or not own.kernel.assumes_even
        ):
            if other is not bare or not problem.equation.is_vetted:  # Its pole may have moved.
                problem.scheme.check_bare_action()
            return problem
    problem = assemble(moved, trust=True)[0]
    problem.scheme.check_bare_action()
    return problem


class VariedKey:
    """A key that cannot vary is refused here, before any work. All sources move by the same amount.

    `given` are the keys that the user set, and `named_in` is the one that names this key.
    """

    def __init__(
        self, name: str, config: Config, problem: Problem, given: set[str], named_in: str
    ) -> None:
        self.name, self.value = name, np.array(_value_of(name, config, problem, named_in), float)
        self.size = float(np.abs(self.value).max())
        self._is_of_sources = name.startswith(_SOURCES) and not any(
            key.startswith(_SOURCES) for key in followers(config)
        )
        # The nominal start that frgrun has filled in must move with the first scale.
        frees_nominal = name == "flow.kappa_uv" and "flow.kappa_nominal" not in given
        self._beside: dict[str, Any] = {"flow.kappa_nominal": None} if frees_nominal else {}
        errors = []
        for side in (1, -1):
            try:
                posed(config, problem, self.moved(side * 1e-6 * (self.size or 1.0)))
                return
            except ConfigError as error:
                errors.append(error)
        raise ConfigError(f"{named_in}={name}: that key cannot vary continuously. {errors[0]}")

    def leaves_the_flow(self, solved: Problem) -> bool:
        """Whether it only says where the results are read off."""
        return self._is_of_sources and solved.equation.flows_without_sources

    def moved(self, distance: float) -> Changes:
        return self._beside | {self.name: (self.value + distance).tolist()}


def _value_of(name: str, config: Config, problem: Problem, named_in: str) -> float | list[float]:
    # A user's class need not have its defaults in the config.
    defaults = dict(leaves(problem.equation.describe_model()[1], "equation."))
    known = {key: value for key, value in defaults.items() if key == name} | dict(leaves(config))
    if len(sources := getattr(problem.equation, "source", [])) and not _is_real(
        known.get(_SOURCES)
    ):
        known[_SOURCES] = np.asarray(sources).tolist()
    idle = problem.scheme.idle_keys()
    usable = [
        key
        for key, value in known.items()
        if key.startswith(_OF_THE_MODEL) and f"{key.partition('.')[0]}.*" not in idle
        if _is_real(value) or (key == _SOURCES and isinstance(value, list))
    ]
    if name in usable:
        return known[name]  # type: ignore[no-any-return]
    if name in known and name.startswith(_OF_THE_MODEL) and not _is_real(known[name]):
        raise ConfigError(f"{named_in}={name} must be a real number, and it is {known[name]!r}.")
    what = "says how the model is solved, and is no part of it" if name in known else "is not a key"
    listed = [key for key in usable if not key.startswith(f"{_SOURCES}.")]
    raise ConfigError(f"{named_in}={name} {what}. {suggestion(name, listed)}")


def _is_real(value: Any) -> bool:
    return type(value) in (int, float) and bool(np.isfinite(value))
