"""A scheme is one way to discretise an equation. This is all that the rest of frgrun knows of it.

Each scheme is a folder in `frgrun/schemes`, whose `__init__.py` defines a subclass of `Scheme`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import numpy as np

from frgrun.discovery import subclasses
from frgrun.engine.findings import Findings
from frgrun.engine.flow import integrate
from frgrun.engine.problem import KNEE, E, Problem, asinh_spaced
from frgrun.engine.solution import Solution
from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Progress, Trajectory
from frgrun.equations import Model
from frgrun.errors import ConfigError
from frgrun.kernels.base import Anchors, Prior
from frgrun.results.metrics import Datasets, deviations, errors_by_scale
from frgrun.samplers import Sampler
from frgrun.solvers import Integrator, Solver
from frgrun.windows import window

if TYPE_CHECKING:
    from frgrun.engine.search import Search

STOP_EARLIER = "To stop before this scale, raise flow.kappa_ir."
_USUAL_WINDOW = 10.0
"""The width of the window for couplings of order one. A wider potential flows at smaller scales."""
_LEAST_E_FOLDS = 8
"""A shorter flow gets as many probes as one of this length."""
_FEW_PROBES = 17
"""For schemes in which each probe is costly."""


class Scheme(ABC, Generic[E]):
    """The defaults suit a flow on one set of fields that the sampler draws."""

    name: ClassVar[str]
    description: ClassVar[str]
    """A run prints both."""
    precedence: ClassVar[int] = 0
    """Of the schemes that serve a problem, the one with the highest is taken."""
    solver_type: ClassVar[type[Solver]] = Integrator
    probes_per_e_fold: ClassVar[int] = 0
    """How often a flow can afford to examine itself; 0 for a few times in all."""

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
        """Refuse a problem that it cannot solve, before any work."""
        if not isinstance(self.problem.solver, self.solver_type):
            raise ConfigError(
                "solver: equation=fixed_point takes solver=newton. Of the flows only your own do, "
                "as with equation=potential_flow."
            )

    def check_bare_action(self) -> None:
        """Refuse a start that its flow cannot take. Unlike `check`, no stored run is asked this."""

    @abstractmethod
    def floats(self, n_fields: int) -> float:
        """An estimate of the numbers that a run holds in memory at once."""

    def idle_keys(self) -> dict[str, str]:
        """The keys that have no effect on it, each with the reason; `group.*` for a whole group."""
        return {}

    # Solving.

    def start_up(self) -> None:
        """Load what it needs now, so that this does not count as solving."""

    @property
    @abstractmethod
    def surrogate_type(self) -> type[Surrogate]: ...

    @cached_property
    def samplers(self) -> tuple[Sampler, Sampler | None]:
        """For the collocation fields and the test fields, ready to draw."""
        return self.problem.sampler, self.problem.test

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        """Ever finer ones. Each is solved, and if that went well appended to `finished`, before
        the next is asked for."""
        yield self.drawn(self.samplers[0].count(self.equation))

    def drawn(self, n_fields: int) -> Solution:
        rng = self.problem.rng("collocation")
        return Solution(self.problem, self.samplers[0].draw(self.equation, rng, n_fields))

    def count(self, solution: Solution) -> int:
        """The `sampler.n` that its grid stands for."""
        return len(solution.fields)

    @property
    def scales(self) -> np.ndarray:
        """At which the solution is stored."""
        return self.problem.flow.scales

    @cached_property
    def probes(self) -> np.ndarray:
        """The scales at which a run examines itself, whatever it stores."""
        first, last = self.problem.flow.kappa_uv, self.problem.flow.kappa_ir
        if not (density := self.probes_per_e_fold):
            return asinh_spaced(first, last, _FEW_PROBES)
        equation: Any = self.equation
        knee = KNEE * min(1.0, _USUAL_WINDOW / np.ptp(window(equation)))
        count = max(_LEAST_E_FOLDS * density + 1, round(density * np.arcsinh(first / knee)))
        return asinh_spaced(first, last, count, knee)

    def solve(self, solution: Solution, progress: Progress | None) -> None:
        """Fill in the solution's trajectory: if the flow fails, with the cause and a remedy."""
        surrogate, trajectory = solution.surrogate, solution.trajectory
        initial = surrogate.project(surrogate.collocation.initial())
        integrate(
            surrogate, self.problem.solver, initial, self.scales, trajectory,
            probes=self.probes, projection=solution.projection, progress=progress,
        )  # fmt: skip
        if trajectory.failure:
            trajectory.failure += f" {self.after_stop(trajectory, len(solution.fields))}"

    # How wrong the results are.

    def changes(self, coarse: Datasets, fine: Datasets) -> dict[str, np.ndarray]:
        """The relative changes between two grids' observables, each by source."""
        return deviations(coarse, fine)

    def is_refinement(self, coarse: Solution, fine: Solution) -> bool:
        """Whether the `fine` grid is surely the better, so that their agreement is no accident."""
        return True

    def misses_detail(self, coarse: Solution, fine: Solution) -> bool:
        """Whether two grids differ somewhere that their observables do not show."""
        return False

    def start_error(self, kappa: float) -> float:
        """A bound on the relative error of any result, from taking the bare action at `kappa`."""
        return 0.0

    @abstractmethod
    def examine(self, search: "Search", held_out: np.ndarray) -> Findings:
        """The solver's errors, after a search that succeeded. `held_out` are further fields."""

    @property
    def estimates_truncation(self) -> bool:
        return False

    def weigh_truncation(
        self, search: "Search", exact: dict[str, float], wanted: bool | str
    ) -> Findings:
        """The error of the approximation itself, after `examine`. `exact` are the errors against an
        exact reference, if there is one, and `wanted` is the key `estimate_truncation`."""
        return Findings()

    def value_errors(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        """The errors of Gamma's values against those of a reference, if it has any."""
        return {
            ensemble: float(np.nanmean(errors_by_scale(found[path], truth[path])))
            for ensemble in ("collocation", "test")
            if (path := f"{ensemble}/values") in truth
        }

    # What to change.

    @abstractmethod
    def refinement(self, n_fields: int) -> str:
        """For a result on `n_fields` fields that is not accurate enough."""

    def refinement_for_rows(self, n_fields: int, are_sources: bool) -> str:
        """For fields or sources that a stored run does not resolve."""
        return f"Run again. {self.refinement(n_fields)}"

    def after_stop(self, trajectory: Trajectory, n_fields: int) -> str:
        """For a flow that could not go on."""
        if trajectory.ill_posed:
            return STOP_EARLIER
        if trajectory.steps == 0 and trajectory.at_pole:
            return (
                "Raise flow.kappa_uv until the regulator outweighs the bare action's negative "
                "curvature. If it does, too few fields determine the surrogate: raise sampler.n."
            )
        return f"{self.after_stall(trajectory, n_fields)} {STOP_EARLIER}"

    def after_stall(self, trajectory: Trajectory, n_fields: int) -> str:
        """For such a flow that could start, and whose equation is not at fault."""
        if trajectory.steps >= self.problem.solver.max_steps and not trajectory.at_pole:
            return "Raise solver.max_steps, or loosen solver.rtol and solver.atol."
        return self.against_poles(trajectory, n_fields)

    def against_poles(self, trajectory: Trajectory, n_fields: int) -> str:
        return self.refinement(n_fields)


def choose(equation: Model, kernel: Prior, stored: Anchors | None = None) -> type[Scheme]:
    """The scheme for this pair; for a stored run, one that can have `stored` its anchors."""
    for candidate in _all_schemes():
        if candidate.serves(equation, kernel) and (stored is None or candidate.wrote(stored)):
            return candidate
    raise ConfigError("equation._target_ must be a subclass of frgrun.Equation.")


@cache
def _all_schemes() -> list[type[Scheme]]:
    return sorted(subclasses(Scheme, "frgrun.schemes"), key=lambda scheme: -scheme.precedence)
