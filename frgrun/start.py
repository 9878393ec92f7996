"""The first scale. Starting from the bare action leaves out the loop above it, V'' / 2r a site."""

from dataclasses import replace

import numpy as np

from frgrun.equations.base import Theory
from frgrun.problem import Flow, Problem

_SHARE = 0.1
"""The part of the run's tolerance that the start may use up."""
_HIGHEST = 1e50


def bound(equation: Theory, kappa: float) -> float:
    """On the relative error of any result, from starting at `kappa`."""
    ends = np.array([0.0, equation.features.eigenvalues.max()])
    weakest = float(equation.regulator.profile(ends)(kappa)[0].min())
    return equation.steepness / weakest if weakest > 0 else np.inf


def high_enough(problem: Problem) -> float:
    """The problem's own first scale, or else the first power of ten at which the bound is met."""
    kappa, allowed = problem.flow.kappa_uv, _SHARE * min(problem.tolerance.values())
    assert isinstance(problem.equation, Theory)
    while kappa < _HIGHEST and bound(problem.equation, kappa) > allowed:
        kappa = 10.0 ** (np.floor(np.log10(kappa) + 1e-9) + 1)
    return float(kappa)


def raised(problem: Problem) -> Flow:
    """The same stored scales and constant of Gamma, from a start that does not matter."""
    flow = problem.flow
    if flow.kappa_ir > flow.kappa_uv or (kappa := high_enough(problem)) == flow.kappa_uv:
        return flow
    return replace(flow, kappa_uv=kappa, kappa_nominal=flow.nominal)
