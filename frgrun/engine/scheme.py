"""A scheme is one way to discretise an equation. This is all that the rest of frgrun knows of it.

It has three parts, by who asks: a problem sees its `Discretisation`, the search its `GridSequence`,
and the checks the estimates of errors that `Scheme` adds. Each scheme is a folder in
`frgrun/schemes`, whose `__init__.py` defines a subclass of `Scheme`.
"""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cache, cached_property
from typing import ClassVar, Generic, Protocol

import numpy as np

from frgrun.discovery import subclasses
from frgrun.engine.discretisation import Discretisation
from frgrun.engine.findings import Findings
from frgrun.engine.flow import integrate
from frgrun.engine.grids import GridSequence
from frgrun.engine.problem import E, Problem, asinh_spaced
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Trajectory
from frgrun.equations import Model
from frgrun.errors import ConfigError
from frgrun.kernels.base import Anchors, Prior
from frgrun.results.metrics import Datasets
from frgrun.samplers import Sampler
from frgrun.solvers import Integrator, Solver
from frgrun.solvers.base import Projection

STOP_EARLIER = "To stop before this scale, raise flow.kappa_ir."
_FEW_PROBES = 17
"""For schemes in which each probe is costly."""


class RowBars(Protocol):
    """The absolute errors of a stored run's answers, as (field,), at the scale `kappa`."""

    def of_values(self, fields: np.ndarray, kappa: float) -> np.ndarray: ...

    def of_gradients(self, fields: np.ndarray, kappa: float) -> np.ndarray:
        """One for all entries of a gradient."""

    def sizes(self, fields: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        """What the errors of the values, or of the gradients, are relative to."""


class Scheme(Discretisation, GridSequence, Generic[E]):
    """The defaults suit a flow on one set of fields that the sampler draws."""

    precedence: ClassVar[int] = 0
    """Of the schemes that serve a problem, the one with the highest is taken."""

    def __init__(self, problem: Problem[E]) -> None:
        self.problem, self.equation = problem, problem.equation

    # Which problems it takes.

    @staticmethod
    @abstractmethod
    def serves(equation: Model, kernel: Prior) -> bool: ...

    @staticmethod
    def wrote(anchors: Anchors) -> bool:
        """Whether a stored run with these anchors can be its own."""
        return True

    def check(self) -> None:
        self._check_solver(Integrator)

    def successor(self, taught: Model) -> "type[Scheme]":
        before, now = (choose(each, self.problem.kernel) for each in (self.equation, taught))
        return type(self) if now is before else now

    def _check_solver(self, kind: type[Solver]) -> None:
        if not isinstance(self.problem.solver, kind):
            raise ConfigError(
                "solver: equation=fixed_point takes solver=newton. Of the flows only your own do, "
                "as with equation=potential_flow."
            )

    # Solving.

    @cached_property
    def samplers(self) -> tuple[Sampler, Sampler | None]:
        return self.problem.sampler, self.problem.test

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        yield self._drawn(self.samplers[0].count(self.equation))

    def _drawn(self, n_fields: int) -> Solution:
        rng = self.problem.rng("collocation")
        return Solution(self.problem, self.samplers[0].draw(self.equation, rng, n_fields))

    @property
    def scales(self) -> np.ndarray:
        return self.problem.flow.scales

    @cached_property
    def probes(self) -> np.ndarray:
        return asinh_spaced(self.problem.flow.kappa_uv, self.problem.flow.kappa_ir, _FEW_PROBES)

    def solve(
        self,
        surrogate: Surrogate,
        trajectory: Trajectory,
        projection: Projection | None,
    ) -> None:
        initial = surrogate.project(surrogate.collocation.initial())
        integrate(
            surrogate, self.problem.solver, initial, self.scales, trajectory,
            probes=self.probes, projection=projection,
        )  # fmt: skip
        if trajectory.failure and not trajectory.unforeseen:
            trajectory.failure += f" {self._after_stop(trajectory, len(surrogate.fields))}"

    # How wrong the results are.

    @abstractmethod
    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        """The solver's errors, after a search that succeeded. `held_out` are further fields."""

    def weigh_truncation(
        self, search: Search, exact: dict[str, float], wanted: bool | str
    ) -> Findings:
        """The error of the approximation itself, after `examine`. `exact` are the errors against an
        exact reference, if there is one, and `wanted` is the key `estimate_truncation`."""
        return Findings()

    def row_bars(self, surrogate: Surrogate, datasets: Datasets) -> RowBars | None:
        """For a stored run with these datasets, if the scheme has its own errors for each field."""
        return None

    # What to change after a failure.

    def _after_stop(self, trajectory: Trajectory, n_fields: int) -> str:
        """For a flow that could not go on."""
        if trajectory.ill_posed:
            return STOP_EARLIER
        if trajectory.steps == 0 and trajectory.at_pole:
            return (
                "Raise flow.kappa_uv until the regulator outweighs the bare action's negative "
                "curvature. If it does, too few fields determine the surrogate: raise sampler.n."
            )
        return f"{self._after_stall(trajectory, n_fields)} {STOP_EARLIER}"

    def _after_stall(self, trajectory: Trajectory, n_fields: int) -> str:
        """For such a flow that could start, and whose equation is not at fault."""
        if trajectory.steps >= self.problem.solver.max_steps and not trajectory.at_pole:
            return "Raise solver.max_steps, or loosen solver.rtol and solver.atol."
        return self._against_poles(trajectory, n_fields)

    def _against_poles(self, trajectory: Trajectory, n_fields: int) -> str:
        return self.refinement(n_fields)


def scheme_of(problem: Problem) -> Scheme:
    """The whole of it, of which the problem knows only the first part."""
    assert isinstance(problem.scheme, Scheme)
    return problem.scheme


def choose(equation: Model, kernel: Prior, stored: Anchors | None = None) -> type[Scheme]:
    """The scheme for this pair; for a stored run, one that can have `stored` its anchors."""
    for candidate in _all_schemes():
        if candidate.serves(equation, kernel) and (stored is None or candidate.wrote(stored)):
            return candidate
    raise ConfigError("equation._target_ must be a subclass of frgrun.Equation.")


@cache
def _all_schemes() -> list[type[Scheme]]:
    return sorted(subclasses(Scheme, "frgrun.schemes"), key=lambda scheme: -scheme.precedence)
