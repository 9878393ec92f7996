"""The choice of the ultraviolet scale at which the flow starts.

Gamma equals the bare action only as kappa -> infinity. A start at a finite kappa omits the
fluctuations above it, so the first scale is raised until that error is negligible.
"""

from dataclasses import replace

import numpy as np

from frgrun.engine.problem import Flow, Problem
from frgrun.equations.base import Interacting, PotentialEquation
from frgrun.regulators import value_and_rate
from frgrun.windows import window

_TOLERANCE_SHARE = 0.1
"""The part of the run's tolerance that the start may use up."""
_HIGHEST_KAPPA = 1e50
"""The limit of the search. The squares of kappa and of the rates must stay far from overflow."""


def raised(problem: Problem) -> Flow:
    """The problem's flow, with `kappa_uv` raised if need be to the first power of ten that is high
    enough. The stored scales and Gamma's additive constant stay as they were."""
    flow, allowed = problem.flow, _TOLERANCE_SHARE * min(problem.tolerance.values())
    if flow.kappa_ir > (kappa := flow.kappa_uv):
        return flow
    while kappa < _HIGHEST_KAPPA and problem.scheme.start_error(kappa) > allowed:
        kappa = 10.0 ** (np.floor(np.log10(kappa) + 1e-9) + 1)
    return replace(flow, kappa_uv=float(kappa), kappa_nominal=flow.nominal)


def missed_mass(equation: PotentialEquation | Interacting, kappa: float) -> float:
    """The relative error of starting a lattice flow from the bare action at `kappa`.

    The omitted loop is about max |V''| / r, for the bare potential V and the regulator r of the
    least regulated mode.
    """
    phi, step = np.linspace(*window(equation), 4001, retstep=True)
    curvature = np.abs(np.diff(equation.bare(phi), 2)).max() / step**2  # Differences see kinks.
    ends = np.array([0.0, equation.features.eigenvalues.max()])
    weakest = value_and_rate(equation.regulator, kappa, ends)[0].min()
    return float(curvature / weakest) if weakest > 0 else np.inf
