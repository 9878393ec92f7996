"""A functional on fields that vary in space. The equation's formula runs through JAX, on each of a
set of random fields, so any equation can take this scheme."""

import numpy as np

from frgrun import autodiff
from frgrun.checks.last_scale import with_last_scale
from frgrun.checks.residual import Residual, assess
from frgrun.engine.findings import Findings
from frgrun.engine.scheme import Scheme
from frgrun.engine.search import Search
from frgrun.engine.trajectory import Trajectory
from frgrun.equations.base import Equation, Interacting, Model
from frgrun.errors import ConfigError
from frgrun.kernels import Prior, Quadratic
from frgrun.results.metrics import Datasets, pointwise_errors
from frgrun.schemes.functional.expansion import Expansion
from frgrun.schemes.functional.local import LocalSurrogate
from frgrun.schemes.functional.modes import QuadraticSurrogate, WholeFieldSurrogate


class OnFields(Scheme[Equation]):
    """It has one set of fields, so its errors come from the equation's residual on others."""

    name = "functional"
    description = "the whole functional, conditioned on its values at random fields"

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, Equation)

    @property
    def surrogate_type(self) -> type[Expansion]:
        if isinstance(self.equation, Interacting):
            return LocalSurrogate
        is_quadratic = isinstance(self.problem.kernel, Quadratic)
        return QuadraticSurrogate if is_quadratic else WholeFieldSurrogate

    def check(self) -> None:
        self.surrogate_type.check(self.equation, self.problem.kernel)
        if isinstance(self.equation, Interacting) and self.problem.kernel.mean == "zero":
            raise ConfigError(
                "kernel.mean: the gradient term must be in the prior mean. Use bare or kinetic."
            )
        super().check()

    def floats(self, n_fields: int) -> float:
        kernel, n_scales = self.problem.kernel, self.problem.flow.n_scales
        return self.surrogate_type.floats(self.equation, kernel, n_fields, n_scales)

    def idle_keys(self) -> dict[str, str]:
        return {"kernel.neighbours": "only flows on constant fields condition on nearby nodes"}

    def start_up(self) -> None:
        autodiff.start_up()

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        along_flow = Residual(search.kept).along_flow(held_out)
        return assess(search.kept, along_flow, of_values=True) + with_last_scale([], search.kept)

    def value_errors(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        """For an interacting theory the paper's: pointwise, over the scales and test fields."""
        if not isinstance(self.equation, Interacting):
            return super().value_errors(found, truth)
        errors = pointwise_errors(found["test/values"], truth["test/values"])
        return {
            "median": float(np.nanmedian(errors)),
            "largest_at_last_scale": float(np.nanmax(errors[-1])),
        }

    def refinement(self, n_fields: int) -> str:
        return "Raise sampler.n, tighten solver.rtol, or try another kernel or its parameters."

    def _against_poles(self, trajectory: Trajectory, n_fields: int) -> str:
        posed = (
            "Check that the equation is defined and well posed in this direction of kappa, or "
            "loosen solver.rtol. "
        )
        coarse = "If the surrogate is too coarse, raise sampler.n or kernel.nugget."
        return coarse if trajectory.at_pole else posed + coarse
