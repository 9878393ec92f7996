"""How far a theory is from its critical point, as a number that a root finder can use."""

from dataclasses import replace
from typing import cast

import numpy as np

from frgrun.engine.focus import Focus
from frgrun.engine.problem import Problem
from frgrun.equations.infinite_volume import InfiniteVolume
from frgrun.errors import ConfigError, FlowError

_SOURCE, _SMALLER, _FINER = 1e-9, 10.0, 1.5
"""As a part of the window's sources; and the factors on it and the grid for the second level."""
_NU = 0.7
"""A rough exponent. It only makes the distance nearly linear, and does not move its zero."""
_ATTEMPTS = 3


def check(problem: Problem) -> None:
    equation = problem.equation
    if not (isinstance(equation, InfiniteVolume) and equation.even):
        raise ConfigError(
            "--until critical needs an even potential in infinite volume: only there can a "
            "symmetry break. Use equation=wetterich_infinite; equation.lattice=true is a lattice."
        )
    if equation.scaling_dim <= 2:
        raise ConfigError("--until critical: LPA has no critical point in two dimensions or less.")


def distance(problem: Problem, level: int) -> float:
    """Positive in the symmetric phase, and negative in the broken one.

    At a tiny source c, the exponent c chi / m is 1 in the first, near 0 in the second, and
    1 / delta = (d - 2) / (d + 2) between them. Widom's scaling turns it into a distance.
    """
    equation = cast(InfiniteVolume, problem.equation)
    source = _SOURCE * equation.edge_sources()[1] / _SMALLER**level
    equation, flow = replace(equation, sources=[source]), replace(problem.flow, n_scales=2)
    focus = Focus.first(replace(problem, equation=equation, flow=flow))
    focus = replace(focus, density=focus.density * _FINER**level)
    for _ in range(_ATTEMPTS):
        (solution := focus.laid(None)).solve()
        if not solution.trajectory.failure:
            break
        focus = focus.after(solution)
    else:
        raise FlowError(solution.trajectory.failure)
    m, chi = (float(solution.observables[k][0]) for k in ("magnetization", "susceptibility"))
    dim = min(equation.scaling_dim, 4.0)
    delta, exponent = (dim + 2) / (dim - 2), source * chi / m
    beta, gamma = np.array([dim / 2 - 1, 2]) * (0.5 if dim == 4 else _NU)
    if delta * exponent > 1:
        return float((source / m) ** (1 / gamma) * (delta - 1 / exponent) / (delta - 1))
    # The equation of state's amplitude, here and at the critical point, gives both sides one unit.
    unit = (equation.edge_sources()[1] / equation.window()[1] ** delta) ** (1 / gamma)
    return float(unit * m ** (1 / beta) * (delta * exponent - 1) / (1 - exponent))
