"""Text that spells a number or a switch (a boolean), and the keys at which it is read as one."""

import re
from functools import cache
from typing import Any

from frgrun.config import CONFIGS

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}
_NON_TEXT_KEY = re.compile(r"^ *(\w+): +(?:[-+.\d\[$]|(?:null|true|false|auto)\b)", re.MULTILINE)
"""A line of YAML that gives a key a number, a list, an interpolation, a switch, null or auto."""


def number_or_switch(value: Any) -> Any:
    """What text such as .5e3, 1.0D-3 or yes stands for, in lists too. All else is unchanged."""
    if isinstance(value, list):
        return [number_or_switch(item) for item in value]
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return int(value) if value.isdigit() else float(value.lower().replace("d", "e"))
    return _SWITCHES.get(value.lower(), value) if isinstance(value, str) else value


def takes_no_text(key: str) -> bool:
    """Whether frgrun's own configs give a key of that name a number, a switch or a list."""
    return key.startswith("equation.parameters.") or key.rpartition(".")[2] in _numeric_names()


@cache
def _numeric_names() -> set[str]:
    texts = (path.read_text(encoding="utf-8") for path in CONFIGS.rglob("*.yaml"))
    return {name for text in texts for name in _NON_TEXT_KEY.findall(text)}
