"""Building a problem's pieces from a resolved config, and refusing what cannot work."""

import importlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import Field

import frgrun
from frgrun.checks import references
from frgrun.config.adapters import adapted_equation, adapted_kernel
from frgrun.config.limits import check_size
from frgrun.config.typed import check_entries, construct
from frgrun.engine import start
from frgrun.engine.problem import Flow, Problem
from frgrun.engine.scheme import choose
from frgrun.equations import Model
from frgrun.equations.base import FixedPointOfFlow, PotentialEquation
from frgrun.errors import ConfigError, suggestion
from frgrun.features import Features, FieldValue, Fourier, Lattice
from frgrun.kernels import Prior
from frgrun.parameters import Positive
from frgrun.regulators import Regulator, Scaled, freezes_zero_mode
from frgrun.samplers import Sampler
from frgrun.solvers import Newton, Solver

_GROUPS: dict[str, tuple[str, tuple[type, ...]]] = {
    "features": ("frgrun.features", (Features,)),
    "regulator": ("frgrun.regulators", (Regulator,)),
    "equation": ("frgrun.equations", (frgrun.Equation, frgrun.PotentialModel, Model)),
    "kernel": ("frgrun.kernels", (frgrun.Kernel, Prior)),
    "sampler": ("frgrun.samplers", (Sampler,)),
    "test": ("frgrun.samplers", (Sampler,)),
    "solver": ("frgrun.solvers", (Solver,)),
}
"""For each piece, the package that holds frgrun's own, and the classes that it may derive from."""
_SPACES: dict[type[Features], str] = {
    FieldValue: "in this equation a field is one number. Leave it at its default, lattice.",
    Lattice: "this equation lives on a lattice. Use features=lattice.",
    Fourier: "this equation needs fourier, hartley or pointwise. For a lattice, use "
    "equation=wetterich_lattice_fields.",
}
"""What to say if an equation that lives on these is given other `features`."""

_Piece = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Derivative:
    """The keys `derivative.*`. frgrun fills in the `followers`; see `varied`."""

    by: str | None = None
    order: Annotated[int, Field(ge=1, le=4)] = 1
    followers: dict[str, dict[str, str]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The top level of a config."""

    equation: _Piece
    features: _Piece
    regulator: _Piece
    kernel: _Piece
    sampler: _Piece
    solver: _Piece
    flow: _Piece
    test: _Piece | None = None
    tolerance: dict[str, Positive | None] = field(default_factory=dict)
    derivative: _Piece = field(default_factory=dict)
    references: list[str] | None = None
    monte_carlo_sweeps: Annotated[int, Field(ge=10, le=10**9)] | None = None
    estimate_truncation: Literal["auto", True, False] = False
    seed: Annotated[int, Field(ge=0)] = 0
    plots: bool = True
    overwrite: bool = False

    @property
    def wanted_derivative(self) -> Derivative:
        return construct(Derivative, "derivative", self.derivative)


def build(config: Mapping[str, Any], trust: bool) -> tuple[Problem, Settings]:
    """The problem of a run that is about to start. Foreign pieces need `trust`."""
    problem, settings = assemble(config, trust)
    check_size(problem)
    problem.scheme.check_bare_action()
    if settings.flow.get("kappa_uv", 0) is None:
        problem = replace(problem, flow=start.raised(problem))
    problem = replace(problem, sampler=problem.sampler.settled(problem.equation))
    chosen = references.choose(problem.equation, problem.flow.kappa_ir, settings.references)
    return replace(problem, references=chosen), settings


def users_pieces(config: Mapping[str, Any]) -> set[str]:
    """The groups whose `_target_` lies outside frgrun."""
    targets = {key: config[key].get("_target_") for key in _GROUPS if config.get(key)}
    return {key for key, target in targets.items() if not str(target).startswith("frgrun.")}


def as_used(config: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """The config to store: with what `build` chose, where the user left the choice to it."""
    scales = {"kappa_uv": problem.flow.kappa_uv, "kappa_nominal": problem.flow.kappa_nominal}
    sampler = config["sampler"] | problem.sampler.choices()
    return config | {"flow": config["flow"] | scales, "sampler": sampler}


def assemble(config: Mapping[str, Any], trust: bool) -> tuple[Problem, Settings]:
    """The pieces alone, as a stored run needs them."""
    settings = construct(Settings, "", config)
    classes = {
        key: _target(key, config[key], trust) for key in _GROUPS if config.get(key) is not None
    }

    def entries(key: str) -> dict[str, Any]:
        return {name: value for name, value in config[key].items() if name != "_target_"}

    def piece(key: str, **supplied: Any) -> Any:
        return construct(classes[key], key, entries(key), **supplied)

    own = issubclass(classes["equation"], Model)
    is_potential_model = not own and issubclass(classes["equation"], frgrun.PotentialModel)
    space = classes["equation"].space if own else FieldValue if is_potential_model else None
    _check_space(space, classes["features"])
    # The lattice copies its size from the equation, so a bad size is to be blamed there first.
    supplied = ("features", "regulator", *["scales"] * own)
    keys = check_entries(classes["equation"], "equation", entries("equation"), supplied)
    features = space() if space and issubclass(space, FieldValue) else piece("features")
    regulator = _regulator(classes["regulator"], entries("regulator"))
    if users_pieces(config) & {"equation", "regulator"} == {"regulator"}:
        # The equation may try the regulator out. An error in its formula is then no bad key.
        equation = classes["equation"](**keys, features=features, regulator=regulator)
    elif is_potential_model:  # It gets the regulator only if it has a field of that name.
        has_one = "regulator" in inspect.signature(classes["equation"]).parameters
        model = piece("equation", **({"regulator": regulator} if has_one else {}))
        equation = adapted_equation(model, features=features, regulator=regulator)
    else:
        equation = adapted_equation(piece("equation", features=features, regulator=regulator))
    is_users_flow = isinstance(equation, PotentialEquation) and not equation.is_vetted
    if is_users_flow and issubclass(classes["solver"], Newton):
        equation = FixedPointOfFlow(features=features, regulator=regulator, flow=equation)
    if equation.has_zero_mode and freezes_zero_mode(regulator):
        raise ConfigError(
            "regulator.shape is infinite at y = 0, so in a finite volume the constant mode would "
            "stay frozen at every scale. Use a shape with a finite value there."
        )
    flow = _flow(equation, settings.flow)
    equation = equation.with_flow_ends(flow.nominal, flow.kappa_ir)
    kernel = adapted_kernel(piece("kernel"))
    for key in {"sampler", "test"} & set(classes):
        classes[key].check(equation)
    problem = Problem(
        equation=equation,
        scheme_type=choose(equation, kernel),
        kernel=kernel,
        sampler=piece("sampler"),
        solver=piece("solver"),
        flow=flow,
        test=piece("test") if "test" in classes else None,
        seed=settings.seed,
        tolerance=_tolerance(equation, settings.tolerance),
    )
    problem.scheme.check()
    if kernel.assumes_even and not equation.even:
        raise ConfigError(
            f"kernel: {type(kernel).__name__} assumes an even potential, and equation.potential "
            "is not even. kernel=matern does not assume it."
        )
    problem.solver.check(equation, kernel)
    return problem, settings


def _check_space(space: type[Features] | None, given: type[Features]) -> None:
    """A field that is one number takes the default, a lattice, and makes no use of it."""
    space = FieldValue if space and issubclass(space, FieldValue) else space
    if space and not issubclass(given, Lattice if space is FieldValue else space):
        raise ConfigError(f"features: {_SPACES[space]}")


@dataclass(frozen=True)
class _Strength:
    strength: Positive = 1.0


def _regulator(cls: type[Regulator], entries: dict[str, Any]) -> Regulator:
    """`strength` multiplies any regulator, but for one that has a key of that name itself."""
    own = inspect.signature(cls).parameters.get("strength")
    if own and own.default is own.empty:
        entries.setdefault("strength", 1.0)
    if own or "strength" not in entries:
        return construct(cls, "regulator", entries)
    strength = construct(_Strength, "regulator", {"strength": entries.pop("strength")}).strength
    plain = construct(cls, "regulator", entries)
    return plain if strength == 1 else Scaled(plain, strength)


def _flow(equation: Model, entries: dict[str, Any]) -> Flow:
    """With no first scale given it is the nominal one, until `build` raises it."""
    if entries.get("kappa_uv", 0) is None:
        if not (nominal := entries.get("kappa_nominal") or equation.nominal_start):
            raise ConfigError("flow.kappa_uv is part of this equation's problem. Give a number.")
        entries = entries | {"kappa_uv": nominal}
    return construct(Flow, "flow", entries)


def _target(key: str, entries: Mapping[str, Any], trust: bool) -> Any:
    target, (home, bases) = entries.get("_target_"), _GROUPS[key]
    if not isinstance(target, str) or "." not in target:
        raise ConfigError(f"{key}._target_ must name a class, as in my_module.MyClass.")
    module, _, name = target.rpartition(".")
    if home not in (module, module.rpartition(".")[0]) and not trust:
        raise ConfigError(
            f"{key}._target_ = {target} is not one of frgrun's own pieces, and importing it would "
            "run its code. If you trust this file, pass --trust (trust=True in Python)."
        )
    try:
        found = getattr(importlib.import_module(module), name)
    except Exception as error:
        raise ConfigError(
            f"{key}._target_ = {target} cannot be imported ({type(error).__name__}: {error}). "
            "Its file belongs in the --config-dir, in the current folder or on PYTHONPATH."
        ) from error
    if not (isinstance(found, type) and issubclass(found, bases)):
        wanted = bases[0].__name__ + " or PotentialModel" * (key == "equation")
        raise ConfigError(f"{key}._target_ = {target} must be a subclass of frgrun's {wanted}.")
    return found


def _tolerance(equation: Model, given: Mapping[str, float | None]) -> dict[str, float]:
    defaults = equation.tolerances()
    chosen = {name: value for name, value in given.items() if value is not None}
    for name in chosen.keys() - defaults.keys():
        raise ConfigError(f"tolerance.{name} is not estimated here. {suggestion(name, defaults)}")
    return defaults | chosen
