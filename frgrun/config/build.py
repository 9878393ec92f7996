"""Building a problem's pieces from a resolved config, and refusing what cannot work."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from frgrun.checks import references
from frgrun.config.adapters import adapted_equation, adapted_kernel, filled_in, space_of
from frgrun.config.limits import check_size
from frgrun.config.pieces import GROUPS, Piece
from frgrun.config.pressure import Stationary, of_the_pressure
from frgrun.config.typed import construct
from frgrun.engine import start
from frgrun.engine.problem import Flow, Problem, added_results
from frgrun.engine.scheme import choose
from frgrun.equations import Model
from frgrun.equations.base import FixedPointOfFlow, PotentialEquation
from frgrun.equations.base.two_point import TwoPoint
from frgrun.errors import ConfigError, suggestion
from frgrun.features import Features, FieldValue, Fourier, Lattice
from frgrun.parameters import Positive
from frgrun.regulators import Regulator, Scaled, freezes_zero_mode
from frgrun.results.declared import Declarations
from frgrun.solvers import Newton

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
    title: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    test: _Piece | None = None
    tolerance: dict[str, Positive | None] = field(default_factory=dict)
    derivative: _Piece = field(default_factory=dict)
    stationary: _Piece = field(default_factory=dict)
    thermodynamics: _Piece = field(default_factory=dict)
    two_point: _Piece = field(default_factory=dict)
    references: list[str] | None = None
    monte_carlo_sweeps: Annotated[int, Field(ge=10, le=10**9)] | None = None
    estimate_truncation: Literal["auto", True, False] = False
    seed: Annotated[int, Field(ge=0)] = 0
    plots: bool = True
    overwrite: bool = False

    @property
    def wanted_derivative(self) -> Derivative:
        return construct(Derivative, "derivative", self.derivative)

    @property
    def wanted_stationary(self) -> Stationary:
        return construct(Stationary, "stationary", self.stationary)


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


def rebuilt_equation(config: Mapping[str, Any], problem: Problem) -> Model:
    """That of a config which differs from the `problem`'s only in the keys of its equation."""
    equation = _equation(_pieces(config, trust=True), pieces_of_users=users_pieces(config))
    return equation.with_flow_ends(problem.flow.nominal, problem.flow.kappa_ir)


def users_pieces(config: Mapping[str, Any]) -> set[str]:
    """The groups whose `_target_` lies outside frgrun."""
    targets = {key: config[key].get("_target_") for key in GROUPS if config.get(key)}
    return {key for key, target in targets.items() if not str(target).startswith("frgrun.")}


def as_used(config: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """The config to store: with what `build` chose, where the user left the choice to it."""
    scales = {"kappa_uv": problem.flow.kappa_uv, "kappa_nominal": problem.flow.kappa_nominal}
    sampler = config["sampler"] | problem.sampler.choices()
    return config | {"flow": config["flow"] | scales, "sampler": sampler}


def assemble(config: Mapping[str, Any], trust: bool) -> tuple[Problem, Settings]:
    """The pieces alone, as a stored run needs them."""
    settings = construct(Settings, "", config)
    pieces = _pieces(config, trust)
    equation = _equation(pieces, pieces_of_users=users_pieces(config))
    regulator = equation.regulator
    if equation.has_zero_mode and freezes_zero_mode(regulator):
        raise ConfigError(
            "regulator.shape is infinite at y = 0, so in a finite volume the constant mode would "
            "stay frozen at every scale. Use a shape with a finite value there."
        )
    flow = _flow(equation, settings.flow)
    equation = equation.with_flow_ends(flow.nominal, flow.kappa_ir)
    kernel = adapted_kernel(pieces["kernel"].made())
    for key in {"sampler", "test"} & set(pieces):
        pieces[key].cls.check(equation)
    matter, mean_fields = of_the_pressure(equation, config)
    frequencies = construct(TwoPoint, "two_point", settings.two_point)
    two_point = frequencies if frequencies.is_wanted else None
    if two_point and (flow.kappa_ir > flow.kappa_uv or issubclass(pieces["solver"].cls, Newton)):
        raise ConfigError("two_point needs a flow towards smaller kappa.")
    added = added_results(equation, matter, mean_fields, two_point)
    problem = Problem(
        equation=equation,
        scheme_type=choose(equation, kernel),
        kernel=kernel,
        sampler=pieces["sampler"].made(),
        solver=pieces["solver"].made(),
        flow=flow,
        test=pieces["test"].made() if "test" in pieces else None,
        seed=settings.seed,
        tolerance=_tolerance(equation.tolerances() | Declarations(*added).tolerances, settings),
        matter=matter,
        named_mean_fields=mean_fields,
        two_point=two_point,
    )
    problem.scheme.check()
    if kernel.assumes_even and not equation.even:
        raise ConfigError(
            f"kernel: {type(kernel).__name__} assumes an even potential, and equation.potential "
            "is not even. kernel=matern does not assume it."
        )
    problem.solver.check(equation, kernel)
    return problem, settings


def _pieces(config: Mapping[str, Any], trust: bool) -> dict[str, Piece]:
    return {key: Piece(key, config[key], trust) for key in GROUPS if config.get(key) is not None}


def _equation(pieces: Mapping[str, Piece], pieces_of_users: set[str]) -> Model:
    """The equation as the engine takes it, with its features and its regulator."""
    given = pieces["equation"]
    space = space_of(given.cls)
    _check_space(space, pieces["features"].cls)
    # The lattice copies its size from the equation, so a bad size is to be blamed there first.
    keys = given.checked(filled_in(given.cls))
    features = space() if space and _is_constant(space) else pieces["features"].made()
    supplied: dict[str, Any] = {"features": features, "regulator": _regulator(pieces["regulator"])}
    if pieces_of_users & {"equation", "regulator"} == {"regulator"}:
        # The equation may try the regulator out. An error in its formula is then no bad key.
        equation = given.cls(**keys, **supplied)
    else:
        taken = {name: supplied[name] for name in filled_in(given.cls) if name in supplied}
        on_sites = isinstance(features, Lattice) and getattr(
            pieces["kernel"].cls, "is_on_sites", False
        )
        equation = adapted_equation(given.made(**taken), on_sites, **supplied)
    is_users_flow = isinstance(equation, PotentialEquation) and not equation.is_vetted
    if is_users_flow and issubclass(pieces["solver"].cls, Newton):
        return FixedPointOfFlow(flow=equation, **supplied)
    return equation


def _is_constant(space: type[Features]) -> bool:
    """Whether its fields do not vary in space, so that the key `features` says nothing of them."""
    return issubclass(space, FieldValue)


def _check_space(space: type[Features] | None, given: type[Features]) -> None:
    """A constant field takes the default, a lattice, and makes no use of it."""
    if space and _is_constant(space) and not issubclass(given, Lattice):
        raise ConfigError(f"features: {_SPACES[FieldValue]}")
    if space and not _is_constant(space) and not issubclass(given, space):
        raise ConfigError(f"features: {_SPACES[space]}")


@dataclass(frozen=True)
class _Strength:
    strength: Positive = 1.0


def _regulator(given: Piece) -> Regulator:
    """`strength` multiplies any regulator, but for one that has a key of that name itself."""
    own = inspect.signature(given.cls).parameters.get("strength")
    if own and own.default is own.empty:
        given.entries.setdefault("strength", 1.0)
    if given.has_key("strength") or "strength" not in given.entries:
        return given.made()
    entry = {"strength": given.entries.pop("strength")}
    strength = construct(_Strength, "regulator", entry).strength
    return given.made() if strength == 1 else Scaled(given.made(), strength)


def _flow(equation: Model, entries: dict[str, Any]) -> Flow:
    """With no first scale given it is the nominal one, until `build` raises it."""
    if entries.get("kappa_uv", 0) is None:
        if not (nominal := entries.get("kappa_nominal") or equation.nominal_start):
            raise ConfigError("flow.kappa_uv is part of this equation's problem. Give a number.")
        entries = entries | {"kappa_uv": nominal}
    return construct(Flow, "flow", entries)


def _tolerance(defaults: dict[str, float], settings: Settings) -> dict[str, float]:
    chosen = {name: value for name, value in settings.tolerance.items() if value is not None}
    for name in chosen.keys() - defaults.keys():
        raise ConfigError(f"tolerance.{name} is not estimated here. {suggestion(name, defaults)}")
    return defaults | chosen
