"""Integrating one such flow by itself."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frgrun.engine.flow import integrate
from frgrun.engine.trajectory import Trajectory
from frgrun.solvers import Solver
from frgrun.solvers.collocation import Collocation

_MOST_STEPS = 5000
"""A flow needs about 600. One that needs more than this is not resolved."""


@dataclass
class _Alone:
    equation: Any
    collocation: Collocation
    fields: Any = None
    patience: int = 200

    def project(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def weights(self, state: np.ndarray) -> np.ndarray:
        return state


def flown(
    equation: Any,
    flow: Collocation,
    solver: Solver,
    scales: np.ndarray,
    probes: np.ndarray | None = None,
    state: np.ndarray | None = None,
) -> Trajectory:
    """From a `state` at the first of the `scales`, or else from the flow's start."""
    bounded, found = replace(solver, max_steps=min(solver.max_steps, _MOST_STEPS)), Trajectory()
    first = flow.initial() if state is None else state
    integrate(_Alone(equation, flow), bounded, first, scales, found, probes=probes)
    return found
