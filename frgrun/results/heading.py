"""How a run's model is named, above its results and on its figure."""

from collections.abc import Mapping
from typing import Any

from frgrun.results.tables import Metrics
from frgrun.results.terminal import WIDTH

_LONGEST_WORD = 12
"""Of a parameter such as `case = III`. Longer text counts as a formula."""


def title(metrics: Metrics, hidden: tuple[str, ...] = ()) -> str:
    """The user's title. Without one: the model's name, and those of its parameters that are no
    formulas and are not `hidden`."""
    model = metrics["model"]
    shown = {k: v for k, v in _brief_parameters(model).items() if k not in hidden}
    return str(model.get("title") or _listed(model["name"], shown))


def first_line(metrics: Metrics) -> str:
    """The `title`, with only as many parameters as fit on a line."""
    line, names = title(metrics), tuple(_brief_parameters(metrics["model"]))
    if metrics["model"].get("title"):
        return line
    for count in reversed(range(len(names))):
        if len(line) > WIDTH:
            line = title(metrics, hidden=names[count:]) + ", ..."
    return line


def in_full(metrics: Metrics) -> str:
    """The model's name, with all its formulas and parameters."""
    return _listed(metrics["model"]["name"], metrics["model"]["parameters"])


def _brief_parameters(model: Mapping[str, Any]) -> dict[str, Any]:
    """Numbers and single words. A key like `dg/dkappa` names a formula, even a constant one."""
    return {
        key: value
        for key, value in model["parameters"].items()
        if key.isidentifier()
        if not isinstance(value, str) or (value.isalnum() and len(value) <= _LONGEST_WORD)
    }


def _listed(name: str, parameters: Mapping[str, Any]) -> str:
    listed = [
        f"{key} = {value:.8g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in parameters.items()
    ]
    return f"{name}: {', '.join(listed)}" if listed else name
