"""Independent results to compare a run with.

They take the problem's definition (its potential, regulator and parameters) and share no numerical
code with the GP path.
"""

from collections.abc import Sequence

import numpy as np

from frgrun.checks.references.base import Reference, Request
from frgrun.discovery import subclasses
from frgrun.equations import Model
from frgrun.errors import ConfigError, suggestion
from frgrun.results.metrics import EXACT

__all__ = ["Request", "choose", "compute"]


def _offered(equation: Model, kappa_ir: float) -> dict[str, type[Reference]]:
    """The references that exist for this run, by name, with the exact ones first."""
    serving = [cls for cls in subclasses(Reference, __name__) if cls.serves(equation, kappa_ir)]
    serving.sort(key=lambda cls: (cls.names[0] not in EXACT, cls.names))
    return {name: cls for cls in serving for name in cls.names}


def choose(equation: Model, kappa_ir: float, names: Sequence[str] | None) -> tuple[str, ...]:
    """The references to compute: the user's `names`, checked, or else all cheap ones."""
    offered = _offered(equation, kappa_ir)
    if names is None:
        return tuple(
            name
            for name, cls in offered.items()
            if cls.by_default(equation) and name == cls.names[0]
        )
    known = {name for cls in subclasses(Reference, __name__) for name in cls.names}
    for name in names:
        if name not in known:
            raise ConfigError(f"references: '{name}' is unknown. {suggestion(name, known)}")
        if name not in offered:
            raise ConfigError(
                f"references: {name} does not exist for this equation with these parameters and "
                f"flow.kappa_ir. Allowed: references=[{','.join(offered)}], or fewer."
            )
    return tuple(dict.fromkeys(names))


def compute(name: str, request: Request) -> dict[str, np.ndarray]:
    """The datasets of `/reference/NAME`, shifted by the constant that the run added to V."""
    found = _offered(request.equation, request.scales[-1])[name].compute(request)
    for path in found:
        if path == "potential" or path.endswith("/values"):
            sites = 1.0 if path == "potential" else request.equation.features.volume
            found[path] = found[path] + sites * request.constant
    return found
