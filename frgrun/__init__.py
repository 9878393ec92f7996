"""FRG flows and functional PDEs by Gaussian-process collocation.

The names in `__all__` are the public interface. They load on first use, so that `frgrun --help`
does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from frgrun.equations.base.public import Equation, PotentialModel, TwoPointModel
    from frgrun.errors import (
        AccuracyWarning,
        AnsatzWarning,
        ConfigError,
        FileError,
        FlowError,
        FrgrunError,
        NoEffectWarning,
    )
    from frgrun.kernels.public import Kernel
    from frgrun.regulators import Regulator
    from frgrun.runs.calls import solve, sweep, tune
    from frgrun.runs.launch import run
    from frgrun.runs.run import Run, load
    from frgrun.runs.sweeps.scan import Sweep

__version__ = "0.4.0"
"""The one place that holds the number. The build reads it from here."""

__all__ = [
    "AccuracyWarning",
    "AnsatzWarning",
    "ConfigError",
    "Equation",
    "FileError",
    "FlowError",
    "FrgrunError",
    "Kernel",
    "NoEffectWarning",
    "PotentialModel",
    "Regulator",
    "Run",
    "Sweep",
    "TwoPointModel",
    "load",
    "run",
    "solve",
    "sweep",
    "tune",
]

_HOMES = {
    "AccuracyWarning": "errors",
    "AnsatzWarning": "errors",
    "ConfigError": "errors",
    "Equation": "equations.base.public",
    "FileError": "errors",
    "FlowError": "errors",
    "FrgrunError": "errors",
    "Kernel": "kernels.public",
    "NoEffectWarning": "errors",
    "PotentialModel": "equations.base.public",
    "TwoPointModel": "equations.base.public",
    "Regulator": "regulators",
    "Run": "runs.run",
    "Sweep": "runs.sweeps.scan",
    "load": "runs.run",
    "run": "runs.launch",
    "solve": "runs.calls",
    "sweep": "runs.calls",
    "tune": "runs.calls",
}


def __dir__() -> list[str]:
    """For completion in a notebook."""
    return sorted({*__all__, *globals()})


if not TYPE_CHECKING:  # A type checker would otherwise take any misspelt name for granted.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'frgrun' has no attribute '{name}'")
        return getattr(import_module(f"frgrun.{_HOMES[name]}"), name)
