"""What the user asked for: overrides and config folders, before Hydra has seen them.

This module imports no library, so a misspelt choice is refused at once.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from frgrun.config import CONFIGS, GROUPS
from frgrun.errors import ConfigError, suggestion

_FORMULA = re.compile(r"(equation\.(?:potential|rate)|regulator\.shape)=([^'\",]+)")
_PARAMETER = re.compile(
    r"\+*(equation\.(?:(?:parameters|observables)\.\w+|(?:couplings|functions)\.\w+\.\w+))="
    r"(?!(?:range|choice|sort|shuffle|int|float)\()([^'\",]*[(^][^'\",]*)"
)
_INFINITY = re.compile(r"\+*(equation\.parameters\.\w+)=\s*([-+]?)(?:\.?inf|infinity|∞)\s*", re.I)
USERS_NAMES = tuple(
    f"equation.{name}" for name in ("parameters", "couplings", "functions", "observables")
)
"""Below these keys, the user chooses the names."""
_OPTIONAL = (*USERS_NAMES, "regulator.strength", "tolerance.", "derivative.")
"""Keys that may be set although the config lacks them."""
_RANGE = re.compile(r"(\+*equation\.sources)=\s*((?:linspace|geomspace|logspace)\s*\([^()]*\))")


@dataclass(frozen=True)
class Request:
    """A primary config, folders to search first, and overrides."""

    overrides: Sequence[str] = ()
    config_dirs: Sequence[str] = ()
    config_name: str = "config"

    @property
    def hydra_overrides(self) -> list[str]:
        return [_in_hydras_grammar(override) for override in self.overrides]


def _in_hydras_grammar(override: str) -> str:
    """An override with the '+' and the quotes that Hydra needs and the user may leave out.

    A parameter of the user's own needs no '+'. A range, or a formula without commas, needs no
    quotes. `range(...)` is left alone: it is Hydra's own, and stands for a sweep.
    """
    if found := _INFINITY.fullmatch(override):  # Of its spellings, Hydra knows only `inf`.
        return f"++{found[1]}={found[2]}inf"
    if found := _PARAMETER.fullmatch(override):
        return f'++{found[1]}="{found[2]}"'
    if found := _FORMULA.fullmatch(override) or _RANGE.fullmatch(override):
        return f'{found[1]}="{found[2]}"'
    return f"++{override}" if override.startswith(_OPTIONAL) else override


def key_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def no_such_choice(group: str, choice: str, options: Sequence[str]) -> ConfigError:
    return ConfigError(f"{group}={choice} does not exist. {suggestion(choice, options)}")


def refuse_unknown_choices(request: Request) -> None:
    """Raise for a choice like kernel=typo. Hydra would too, but it takes a while to start."""
    if request.config_dirs or not all("=" in word for word in request.overrides):
        return
    if any("searchpath" in word for word in request.overrides):
        return
    for group, choice in dict(word.split("=", 1) for word in request.overrides).items():
        if group in GROUPS and choice.isidentifier() and choice.lower() != "null":
            options = [path.stem for path in (CONFIGS / group).glob("*.yaml")]
            if choice not in options:
                raise no_such_choice(group, choice, options)
