"""FRG flows and functional PDEs by Gaussian-process collocation.

The names in `__all__` are the public interface. They load on first use, so that `frgrun --help`
does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from frgrun.equations.base.public import Equation, PotentialModel
    from frgrun.errors import AccuracyWarning, FrgrunError
    from frgrun.kernels.public import Kernel
    from frgrun.regulators import Regulator
    from frgrun.runs.launch import run
    from frgrun.runs.stored import Run, load

__version__ = "0.3.0"
"""The one place that holds the number. The build reads it from here."""

__all__ = [
    "AccuracyWarning",
    "Equation",
    "FrgrunError",
    "Kernel",
    "PotentialModel",
    "Regulator",
    "Run",
    "load",
    "run",
]

_HOMES = {
    "AccuracyWarning": "errors",
    "Equation": "equations.base.public",
    "FrgrunError": "errors",
    "Kernel": "kernels.public",
    "PotentialModel": "equations.base.public",
    "Regulator": "regulators",
    "Run": "runs.stored",
    "load": "runs.stored",
    "run": "runs.launch",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'frgrun' has no attribute '{name}'")
    return getattr(import_module(f"frgrun.{_HOMES[name]}"), name)
