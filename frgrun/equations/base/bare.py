"""What equations say about the user's potential V, and about a cutoff.

A `theory` here is any equation with the keys `m2`, `lam`, `potential` and `parameters`.
"""

from collections.abc import Collection
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from frgrun.errors import ConfigError
from frgrun.inputs.potential import PHI4
from frgrun.inputs.ranges import expand
from frgrun.loops.shell import is_scaling
from frgrun.parameters import Real
from frgrun.regulators import is_litim

Sources = Annotated[list[Real], Field(min_length=1), BeforeValidator(expand)] | None
"""The type of the key `equation.sources`."""
PAPERS_SOURCES = np.logspace(-4, 0.4, 18)
_MANY_COMPONENTS = 100


def named_parameters(theory: Any) -> dict[str, float | str]:
    """All that the theory's formulas may refer to."""
    return {"m2": theory.m2, "lam": theory.lam, **theory.parameters}


def used_parameters(theory: Any, used: set[str]) -> dict[str, float | str]:
    """The parameters with the `used` names, as they are `shown`."""
    return {name: shown(value) for name, value in named_parameters(theory).items() if name in used}


def shown(parameter: float | str) -> float | str:
    """JSON has no infinity."""
    return str(parameter) if parameter in (np.inf, -np.inf) else parameter


def unused_keys(theory: Any, used: set[str], given: set[str]) -> list[str]:
    """The keys of the parameters that the user has set, and that are not among the `used` names."""
    keys = {name: f"equation.{name}" for name in ("m2", "lam") if f"equation.{name}" in given}
    keys |= {name: f"equation.parameters.{name}" for name in theory.parameters}
    return [key for name, key in keys.items() if name not in used]


def describe(theory: Any) -> tuple[str, dict[str, Any]]:
    used = used_parameters(theory, theory.bare.names)
    if theory.bare.text == PHI4:
        return "phi^4 theory", used
    return "Scalar theory", {"V": theory.bare.text, **used}


def doubts(
    theory: Any, kappa_uv: float, kappa_ir: float, given: set[str], used: Collection[str] = ()
) -> list[str]:
    """`used` are the parameters in its other formulas."""
    found = [
        f"{key} has no effect: the potential {theory.bare.text} does not use it."
        for key in unused_keys(theory, {*theory.bare.names, *used}, given)
    ]
    if kappa_ir > kappa_uv:
        found.append(
            "An interacting flow towards larger kappa is ill posed: errors grow without bound. "
            "Make flow.kappa_uv the larger scale."
        )
    return found


def regulator_in_units(theory: Any, cutoff: float) -> list[str]:
    """Below a cutoff the regulator is part of the model, and so is any unit that it holds. With a
    cutoff of 1, that unit is the cutoff itself."""
    if cutoff == 1 or not (theory.has_cutoff and theory.uses_regulator):
        return []
    if is_scaling(theory.regulator):
        return []
    return [
        "This regulator is not kappa^2 times a function of q^2 / kappa^2, so the results depend "
        "on the unit in which kappa is given. For one that does not, use regulator.alpha=1, or "
        "type its shape with regulator=formula."
    ]


def check_components(theory: Any) -> None:
    if theory.n_components != 1 and not theory.bare.even:
        raise ConfigError(
            "equation.potential must be even in phi, the length of the O(N) vector, "
            "when equation.n_components is not 1."
        )


def check_real_frequencies(theory: Any) -> None:
    if not is_litim(theory.regulator):
        raise ConfigError(
            "two_point needs regulator=litim, with the strength 1. Its loops are written for "
            "modes that all have one energy."
        )


def shock_at_large_n(n_components: float) -> str | None:
    """Why a flow in a finite volume may fail."""
    if n_components <= _MANY_COMPONENTS:
        return None
    return (
        f"Above about {_MANY_COMPONENTS} components, a potential that is not convex can form a "
        "shock in U' that is too sharp for frgrun. Lower equation.n_components."
    )


def cutoff_remark(cutoff: float, has_limit: bool = False, unit: str = "") -> str:
    """`has_limit` says whether the results converge as the cutoff grows. If the cutoff is their
    `unit`, that symbol is named."""
    symbol = f" {unit}" if unit else ""
    if has_limit:
        return (
            f"Below two dimensions the theory needs no cutoff{symbol}. The results tend to a limit "
            f"as flow.kappa_uv, now {cutoff:g}, grows: see 'The cutoff' in docs/infinite-volume.md."
        )
    return (
        f"The cutoff{symbol}, flow.kappa_uv = {cutoff:g}, is part of this model, and the results "
        "depend on it: see 'The cutoff' in docs/infinite-volume.md."
    )


def above_cutoff(energies: dict[str, float], cutoff: float, hint: str) -> list[str]:
    """Warnings for those keys, such as a temperature, that should lie below the cutoff."""
    return [
        f"equation.{key} = {value:g} is above the cutoff, flow.kappa_uv = {cutoff:g}, so most of "
        f"the modes that it would excite are missing. {hint}"
        for key, value in energies.items()
        if abs(value) > cutoff
    ]
