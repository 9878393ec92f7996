"""A flow that the user types: the rates of U, of couplings and of further functions, their starts,
and observables.

The formulas' variables are the attributes of a `loops.point.Point`, and kappa.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs.constant_part import split_constant
from frgrun.inputs.formula import Formula
from frgrun.inputs.integral import integrals_in
from frgrun.inputs.parser import Parameters, Parser, Scope, variables_of_integrals
from frgrun.inputs.poles import Poles
from frgrun.inputs.program import Program
from frgrun.inputs.switches import field_landmarks, gates, landmarks
from frgrun.inputs.trees import Tree, variables
from frgrun.parameters import RealOrFormula

_ALWAYS = ("kappa", "phi", "dU", "d2U")
"""The variables whose names no parameter may take. It wins over any other."""
_KEYS = ("m2", "lam")
"""Parameters that every potential has. A coupling may take their names, and then wins in rates."""


Flowing = dict[str, RealOrFormula]
"""The config of a coupling or a function: its `start` and its `rate`."""


def names_for(function: str) -> list[str]:
    """The variables for a function of the field and its derivatives."""
    by_phi = ["", "d", "d2", *["d3", "d4"] * (function == "U")]
    return [*(d + function for d in by_phi), f"d{function}_drho", f"d2{function}_drho2"]


class System:
    """The parsed formulas. `names` holds the parameters that they use, and `variables` is what the
    rate of U depends on. One `ConfigError` reports all their mistakes.

    With `by_flow`, the rates get several flows along their last axis but one, and a parameter may
    be an array (flow, 1). Such a system has no starts. The `own_variables` are further functions of
    the field, whose values the equation gives. Each of the `conditions` turns a parameter or an
    observable into one more coupling, and stands for its rate. A number that it had is its start.
    """

    def __init__(
        self,
        rate: str,
        parameters: Parameters,
        couplings: Mapping[str, Flowing] | None = None,
        functions: Mapping[str, Flowing] | None = None,
        observables: Mapping[str, float | str] | None = None,
        by_flow: bool = False,
        own_variables: Sequence[str] = (),
        conditions: Mapping[str, float | str] = {},
    ) -> None:
        self._by_flow, self._own_variables = by_flow, own_variables
        self._arrays: dict[str, Any] = {
            k: v for k, v in parameters.items() if isinstance(v, np.ndarray)
        }
        parameters = {k: v for k, v in parameters.items() if k not in self._arrays}
        self._couplings, self._functions = couplings or {}, functions or {}
        self._problems: list[str] = []
        self.names: set[str] = set()
        self._starts: dict[str, Formula] = {}
        rates = {"U": ("equation.rate", rate)}
        for group, entries in (("couplings", self._couplings), ("functions", self._functions)):
            for name, entry in entries.items():
                key = f"equation.{group}.{name}"
                if set(entry) != {"start", "rate"}:
                    given = ", ".join(entry) or "none"
                    self._problems.append(f"{key} needs the keys start and rate. It has {given}.")
                rates.setdefault(name, (f"{key}.rate", str(entry.get("rate", 0))))
                if not by_flow:
                    self._read_start(f"{key}.start", name, str(entry.get("start", 0)), parameters)
        measured = {k: str(text) for k, text in (observables or {}).items() if k not in conditions}
        for name, text in conditions.items():
            key, start = f"equation.conditions.{name}", parameters.pop(name, 0.0)
            if name in rates:
                self._problems.append(f"{key}: {name} flows, so it needs no condition.")
            rates[name], self._couplings = (key, str(text)), {**self._couplings, name: {}}
            self._read_start(key, name, "0" if isinstance(start, str) else repr(start), {})
        scope = self._scope(parameters, [text for _, text in rates.values()], measured)
        self.texts = {name: " ".join(text.split()) for name, (_, text) in rates.items()}
        self._rates = {name: self._read_rate(name, *entry, scope) for name, entry in rates.items()}
        self._observables = {
            name: self._parsed(f"equation.observables.{name}", text, scope).tree
            for name, text in measured.items()
        }
        self._attempt(scope.refuse_problems)
        if self._problems:
            raise ConfigError("\n".join(self._problems))

        read = set().union(*map(variables, self._rates.values()))
        for name in conditions.keys() - {each.rpartition(".")[2] for each in read}:
            raise ConfigError(f"equation.conditions.{name}: no rate or condition uses {name}.")
        for name in (name for name in conditions if not variables(self._rates[name])):
            raise ConfigError(
                f"equation.conditions.{name} is a constant. Give a formula that must vanish, such "
                f"as at_origin(z) - 1. For a fixed value, set equation.parameters.{name} instead."
            )
        self.variables = variables(self._rates["U"])
        self.integrals = integrals_in(*self._rates.values())
        self._arrays = {_as_variable(name): each for name, each in self._arrays.items()}
        self._poles = Poles(self._rates["U"], {"kappa", *self._couplings, *self._arrays})
        self._for_rates = Program(*self._rates.values())
        found = gates(
            self._rates.values(), ("kappa", "phi", "rho"), [*self._couplings, *self._functions]
        )
        self.has_gates, self._for_gates = bool(found), Program(*found)
        self._for_observables = Program(*self._observables.values())
        self._integrals_by_observable = {
            name: integrals_in(tree) for name, tree in self._observables.items()
        }

    def start(self, phi: np.ndarray) -> dict[str, Any]:
        """A number for each coupling, and an array for each function."""
        return {
            name: float(start(np.ones(()))) if name in self._couplings else start(phi)
            for name, start in self._starts.items()
        }

    def rates(self, kappa: float, at: Any, own: Mapping[str, Any] = {}) -> dict[str, Any]:
        """That of U is a pair: the part that varies with the field, and a constant."""
        point, program = (
            _values(self._for_rates, kappa, at, {**self._arrays, **own}),
            self._for_rates,
        )
        found = dict(zip(self._rates, program(point)))
        found["U"] = split_constant(
            self._rates["U"], found["U"], point, at.phi, program.exponential, self._by_flow
        )
        return found

    def observables(self, kappa: float, at: Any) -> dict[str, Any]:
        """One is NaN if it holds an integral that could not be resolved."""
        for integrals in self._integrals_by_observable.values():
            for integral in integrals:
                integral.forget()
        values = self._for_observables(_values(self._for_observables, kappa, at))
        return {
            name: value if all(each.is_settled for each in integrals) else np.nan
            for (name, integrals), value in zip(self._integrals_by_observable.items(), values)
        }

    def landmarks(self, low: float, high: float) -> np.ndarray:
        return landmarks(self._rates.values(), low, high)

    @cached_property
    def sharp_places(self) -> np.ndarray:
        """The fields at which a start or a rate may make a narrow well."""
        of_starts = (start.sharp_places for start in self._starts.values())
        return np.concatenate([field_landmarks(self._rates.values(), "phi"), *of_starts])

    def gates(self, kappa: float, at: Any, own: Mapping[str, Any] = {}) -> np.ndarray:
        """One that depends on the field is taken where half of the points have passed it."""
        values = self._for_gates(_values(self._for_gates, kappa, at, own))
        return np.array([np.median(each) if np.ndim(each) else each for each in values], float)

    def poles(self, kappa: complex, at: Any) -> list[Any]:
        """Where the rate of U is singular: for instance kappa^2, if it holds 1/(kappa^2 + d2U)."""
        running = {name: getattr(at, name) for name in self._couplings}
        return self._poles(running | self._arrays | {"kappa": np.asarray(kappa)[()]})

    def rough_poles(self, kappa: float, couplings: Mapping[str, Any]) -> list[float]:
        """The same, if each further function were constant, at its start's value beside 0."""
        poles, held = self._with_functions_held
        return [float(each) for each in poles({**couplings, **held, "kappa": np.float64(kappa)})]

    @cached_property
    def _with_functions_held(self) -> tuple[Poles, dict[str, Any]]:
        held = {name: np.float64(0.0) for each in self._functions for name in names_for(each)}
        held |= {name: self._starts[name](np.full(1, 1e-9))[0] for name in self._functions}
        return Poles(self._rates["U"], {"kappa", *self._couplings, *held}), held

    def _scope(self, parameters: Parameters, rates: list[str], measured: dict[str, str]) -> Scope:
        flowing = {*self._couplings, *self._functions}
        for name in sorted(set(parameters) & {*_ALWAYS, *flowing} - set(_KEYS)):
            self._problems.append(f"equation.parameters.{name}: that name is taken; pick another.")
        for name in sorted(self._couplings.keys() & self._functions.keys()):
            self._problems.append(f"{name} is in equation.couplings and in equation.functions.")
        of_field = ["phi", "rho", *(name for f in ("U", *self._functions) for name in names_for(f))]
        of_field += self._own_variables
        texts = [*rates, *measured.values(), *map(str, parameters.values())]
        bound = {name for text in texts for name in variables_of_integrals(text)}
        built_in: dict[str, Tree] = {"kappa": "kappa", "k": "kappa", "t": ("log", "kappa")}
        built_in |= {name: name for name in of_field}
        own = {name: _as_variable(name) for name in self._arrays} | {name: name for name in flowing}
        known = {name: tree for name, tree in built_in.items() if name not in parameters} | own
        return Scope(known, parameters, of_field, measured, bound - {*known, *parameters})

    def _read_start(self, key: str, name: str, text: str, parameters: Parameters) -> None:
        if start := self._attempt(lambda: Formula(text, parameters, key, max_order=0)):
            self._starts[name] = start
            self.names |= start.names
            if name in self._couplings and not start.is_constant:
                self._problems.append(
                    f"{key} depends on phi, and a coupling is one number. Move {name} to "
                    "equation.functions."
                )

    def _read_rate(self, name: str, key: str, text: str, scope: Scope) -> Tree:
        parsed = self._parsed(key, text, scope)
        local = variables(parsed.tree) & set(scope.of_field)
        if name in self._couplings and local:
            parsed.note(
                f"a {key.split('.')[1][:-1]} is one number, but this depends on the field through "
                f"{', '.join(sorted(local))}. Say where to take it, with at_minimum(...) or "
                "at_origin(...)."
            )
        if name == "U" and (high := local & {"d3U", "d4U"}):
            parsed.note(
                "the rate of U cannot depend on its derivatives beyond the second, such as "
                f"{min(high)}, except inside at_minimum(...) or at_origin(...)."
            )
        for variable in variables(parsed.tree):
            if "." in variable and (own := variable.partition(".")[2]) in self._own_variables:
                parsed.note(f"{own} cannot stand inside at_minimum(...) or at_origin(...).")
        return parsed.tree

    def _parsed(self, key: str, text: str, scope: Scope) -> Parser:
        parsed = Parser(key, text, scope)
        self.names |= parsed.names
        return parsed

    def _attempt(self, work: Callable[[], Any]) -> Any:
        try:
            return work()
        except ConfigError as error:
            self._problems.append(str(error))
            return None


def _values(
    program: Program, kappa: float, at: Any, arrays: Mapping[str, np.ndarray] | None = None
) -> dict[str, Any]:
    known = {"kappa": np.float64(kappa), **(arrays or {})}
    return known | {name: _getter(name)(at) for name in program.variables if name not in known}


def _as_variable(parameter: str) -> str:
    """A name that no attribute of a point has."""
    return f"#{parameter}"


_getter = cache(attrgetter)
