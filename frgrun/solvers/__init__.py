"""The solvers of the collocation equations."""

from frgrun.solvers.base import Integrator, Solver
from frgrun.solvers.least_squares import LeastSquares
from frgrun.solvers.lsoda import Lsoda
from frgrun.solvers.newton import Newton
from frgrun.solvers.predictor_projector import PredictorProjector
from frgrun.solvers.radau import Bdf, Radau

__all__ = [
    "Bdf",
    "Integrator",
    "LeastSquares",
    "Lsoda",
    "Newton",
    "PredictorProjector",
    "Radau",
    "Solver",
]
