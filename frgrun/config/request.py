"""What the user asked for: overrides and config folders, before Hydra has seen them.

This module imports no library, so a misspelt choice is refused at once.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from frgrun.config import CONFIGS, GROUPS, SUFFIXES
from frgrun.errors import ConfigError, suggestion

_FORMULA = re.compile(r"(equation\.(?:potential|rate)|regulator\.shape)=([^'\",]+)")
_NO_SWEEP = r"(?!(?:range|choice|sort|shuffle|int|float)\()"
_OTHER_FORMULA = re.compile(rf"(equation\.(?!sources)\w+)={_NO_SWEEP}([^'\",$[{{]*[(^][^'\",]*)")
_PARAMETER = re.compile(
    r"\+*(equation\.(?:(?:parameters|observables|conditions)\.\w+"
    r"|(?:couplings|functions|two_point)\.\w+\.\w+))="
    rf"{_NO_SWEEP}([^'\",]*[(^][^'\",]*)"
)
_INFINITY = re.compile(r"\+*(equation\.parameters\.\w+)=\s*([-+]?)(?:\.?inf|infinity|∞)\s*", re.I)
_OF_A_MODEL = ("parameters", "couplings", "functions", "observables", "conditions", "two_point")
USERS_NAMES = (*(f"equation.{name}" for name in _OF_A_MODEL), "solver.follow_from")
"""Below these keys, the user chooses the names."""
OPEN_GROUPS = ("tolerance", "derivative", "stationary", "thermodynamics", "two_point", "units")
"""A user's own root config may lack these."""
_OPTIONAL = (*USERS_NAMES, "regulator.strength", *(f"{key}." for key in OPEN_GROUPS), "title=")
"""Keys that may be set although the config lacks them."""
_TEXT = re.compile(r"\+*(title|units\.\w+)=(?!null$)([^'\",\\]+)")
"""Free text, such as a title with brackets or the unit GeV^2."""
_RANGE = re.compile(
    r"(\+*(?:equation\.sources|two_point\.frequencies))=\s*((?:linspace|geomspace|logspace)\s*\([^()]*\))"
)
_WORDS = re.compile(r"[\w ]*")
"""A choice that is no sweep, path or interpolation."""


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

    A parameter of the user's own needs no '+'. A range needs no quotes, nor does a formula or a
    title without commas. `range(...)` is left alone: it is Hydra's own, and stands for a sweep.
    """
    if found := _INFINITY.fullmatch(override):  # Of its spellings, Hydra knows only `inf`.
        return f"++{found[1]}={found[2]}inf"
    if found := _PARAMETER.fullmatch(override) or _TEXT.fullmatch(override):
        return f'++{found[1]}="{found[2]}"'
    for pattern in (_FORMULA, _RANGE, _OTHER_FORMULA):
        if found := pattern.fullmatch(override):
            return f'{found[1]}="{found[2]}"'
    return f"++{override}" if override.startswith(_OPTIONAL) else override


def key_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def no_such_choice(group: str, choice: str, options: Sequence[str]) -> ConfigError:
    problem = f"{group}={choice} does not exist" if choice else f"{group} needs a name"
    return ConfigError(f"{problem}. {suggestion(choice.lower(), options)}")


def choices_in(group: str, config_dirs: Sequence[str] = ()) -> list[str]:
    """frgrun's own, and those in the user's folders."""
    folders = [CONFIGS, *map(Path, config_dirs)]
    files = (path for top in folders for path in (top / group).glob("*"))
    return sorted({path.stem for path in files if path.suffix.lower() in SUFFIXES})


def refuse_unknown_choices(request: Request) -> None:
    """Raise for a choice like kernel=typo. Hydra would too, but it takes a while to start."""
    if request.config_dirs or not all("=" in word for word in request.overrides):
        return
    if any("searchpath" in word for word in request.overrides):
        return
    for group, choice in dict(word.split("=", 1) for word in request.overrides).items():
        is_name = group in GROUPS and _WORDS.fullmatch(choice) and choice.lower() != "null"
        if is_name and choice.strip() not in (options := choices_in(group)):
            raise no_such_choice(group, choice.strip(), options)
