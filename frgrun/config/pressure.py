"""The keys `stationary.*` and `thermodynamics.*`, which serve any equation that has a pressure."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from frgrun.config.typed import construct
from frgrun.config.varied import full_key
from frgrun.equations import Model
from frgrun.equations.base.matter import Matter
from frgrun.equations.base.mean_field import MeanField
from frgrun.equations.base.quantities import PRESSURE, is_free_name
from frgrun.errors import ConfigError
from frgrun.parameters import Real
from frgrun.results.declared import Declarations

_MOVABLE = ("equation.", "regulator.")


def _as_list(value: Any) -> Any:
    """One entry may stand for the list that holds it."""
    return [] if value is None else value if isinstance(value, list) else [value]


@dataclass(frozen=True, kw_only=True)
class Stationary:
    by: Annotated[list[str], BeforeValidator(_as_list), Field(max_length=4)] = field(
        default_factory=list
    )
    also_from: Annotated[
        list[Annotated[list[Real], BeforeValidator(_as_list)]], BeforeValidator(_as_list)
    ] = field(default_factory=list)

    def __post_init__(self) -> None:
        if any(len(start) != len(self.by) for start in self.also_from):
            raise ConfigError(
                f"stationary.also_from is a list of starts, each with one number for each of the "
                f"{len(self.by)} keys in stationary.by, as in [[0.1,0.2],[0.9,0.9]]."
            )


@dataclass(frozen=True, kw_only=True)
class Thermodynamics:
    temperature: str | None = None
    mu: str | None = None

    def __post_init__(self) -> None:
        if self.mu and not self.temperature:
            raise ConfigError("thermodynamics.mu needs thermodynamics.temperature too.")


def of_the_pressure(
    equation: Model, config: Mapping[str, Any]
) -> tuple[Matter | None, tuple[MeanField, ...]]:
    """Its matter, if thermodynamics is wanted; and the keys of `stationary.by`."""
    by = construct(Stationary, "stationary", config.get("stationary", {})).by
    named = construct(Thermodynamics, "thermodynamics", config.get("thermodynamics", {}))
    temperature, mu = (key and full_key(key, config) for key in (named.temperature, named.mu))
    matter = equation.matter(temperature, mu)
    if not (matter or by):
        return None, ()
    declared, keys = equation.declarations(), [full_key(name, config) for name in by]
    if PRESSURE.name not in declared.results:
        raise ConfigError(
            f"{'stationary.by' if by else 'thermodynamics.temperature'} needs an equation that "
            "has a pressure: a flow in infinite volume, or of two fields."
        )
    state = list(filter(None, [matter.temperature, matter.mu])) if matter else []
    _check_keys(keys, state, config.get("derivative", {}).get("by"))
    if matter:
        if taken := [each.name for each in matter.results() if each.name in declared]:
            raise ConfigError(f"Thermodynamics adds the result {taken[0]}. Rename the model's own.")
        declared = declared.with_more(*matter.results())
    return matter, tuple(MeanField(key, _name_of(key, declared, config)) for key in keys)


def _check_keys(stationary: list[str], state: list[str], by_derivative: Any) -> None:
    for key in (*stationary, *state):
        if not key.startswith(_MOVABLE) or key.startswith("equation.sources"):
            raise ConfigError(
                f"{key} cannot be a mean field, a temperature or a chemical potential. Name a key "
                "of the equation or the regulator, other than the sources."
            )
        if [*stationary, *state].count(key) > 1:
            raise ConfigError(f"{key} is named twice in stationary.by and thermodynamics.")
    if by_derivative in stationary:
        raise ConfigError(f"{by_derivative} is in stationary.by, so it is no input to vary.")


def _name_of(key: str, declared: Declarations, config: Mapping[str, Any]) -> str:
    """Of the result that reports it. One of the equation's own mean fields keeps its name."""
    name = key.removeprefix("equation.").removeprefix("parameters.").replace(".", "_")
    is_own = name in declared.results and key == f"equation.{name}" and name in config["equation"]
    is_own = is_own and str(config["equation"]["_target_"]).startswith("frgrun.")
    is_taken = name in declared or not is_free_name(name)
    return f"stationary_{name}" if is_taken and not is_own else name
