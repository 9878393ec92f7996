"""Choosing a first scale at which the bare action is the flow's true start."""

from dataclasses import replace

import numpy as np

from frgrun.engine.problem import Flow, Problem
from frgrun.equations.base import Interacting, PotentialEquation
from frgrun.regulators import value_and_rate
from frgrun.windows import window

_SHARE = 0.1
"""The part of the run's tolerance that the start may use up."""
_HIGHEST = 1e50
"""Its square and a rate's must stay far from overflow."""


def raised(problem: Problem) -> Flow:
    """The same stored scales and constant of Gamma, from the problem's own first scale, or else
    from the first power of ten that is high enough."""
    flow, allowed = problem.flow, _SHARE * min(problem.tolerance.values())
    if flow.kappa_ir > (kappa := flow.kappa_uv):
        return flow
    while kappa < _HIGHEST and problem.scheme.start_error(kappa) > allowed:
        kappa = 10.0 ** (np.floor(np.log10(kappa) + 1e-9) + 1)
    return replace(flow, kappa_uv=float(kappa), kappa_nominal=flow.nominal)


def missed_mass(equation: PotentialEquation | Interacting, kappa: float) -> float:
    """On a lattice, the bare action at `kappa` lacks the loop above it: about V'' / r."""
    phi, step = np.linspace(*window(equation), 4001, retstep=True)
    curvature = np.abs(np.diff(equation.bare(phi), 2)).max() / step**2  # Differences see kinks.
    ends = np.array([0.0, equation.features.eigenvalues.max()])
    weakest = value_and_rate(equation.regulator, kappa, ends)[0].min()
    return float(curvature / weakest) if weakest > 0 else np.inf
