"""What the schemes for a potential U(phi) share: error estimates, and advice when a run fails.

The discretisation error is estimated by grid refinement, as the difference of the last two grids.
Where the user's settings would give both grids the same error, the run is compared with a second
one that has frgrun's own settings. That search is called the judge.
"""

from abc import ABC
from dataclasses import replace
from functools import cached_property

import numpy as np

from frgrun.checks.budget import second_grid
from frgrun.checks.last_scale import Further, with_last_scale
from frgrun.checks.residual import Residual, assess
from frgrun.engine import start
from frgrun.engine.findings import Findings
from frgrun.engine.probes import frequent_probes
from frgrun.engine.problem import Problem
from frgrun.engine.scheme import Scheme, choose
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Trajectory
from frgrun.equations.base import PotentialEquation
from frgrun.errors import ConfigError
from frgrun.kernels import Matern
from frgrun.samplers import ConstantGrid
from frgrun.schemes.potential import budget, truncation
from frgrun.schemes.potential.continuation import continued
from frgrun.windows import window

_EDGE_DROP = 8.0
"""The window is the likely cause of an error if fields at its edge weigh more than exp(-this) in
the results."""


def left_to_itself(problem: Problem) -> Problem:
    """The same theory with the Matern kernel, which chooses its own window and grids, at half the
    tolerances."""
    halved = {name: value / 2 for name, value in problem.tolerance.items()}
    own = problem.variant(kernel=Matern(), sampler=ConstantGrid(), tolerance=halved)
    return replace(own, scheme_type=choose(own.equation, own.kernel))


class PotentialScheme(Scheme[PotentialEquation], ABC):
    """The base of the dense, banded and conservative schemes. Its defaults suit one that refines
    its own grids."""

    def check(self) -> None:
        super().check()
        if isinstance(sampler := self.problem.sampler, ConstantGrid) and not sampler.signed:
            raise ConfigError(
                "sampler: this equation needs constant_grid with sampler.signed=true."
            )
        window(self.equation)  # A potential whose fields are out of range is refused here.

    @cached_property
    def probes(self) -> np.ndarray:
        return frequent_probes(self.problem.flow, window(self.equation), per_e_fold=6)

    def start_error(self, kappa: float) -> float:
        """The error of starting the flow at `kappa`. The mass that is missed counts once for each
        site and component, since the balance between two phases depends on the whole action."""
        equation = self.equation
        return start.missed_mass(equation, kappa) * equation.volume * equation.n_components

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        solution = search.kept
        found = self.along_flow(solution, held_out)
        if not self.can_judge_itself():
            search.independent = Search(left_to_itself(self.problem))
            search.independent.solve()
        entries = budget.entries(search, *self.why_unresolved(solution))
        found += with_last_scale(
            entries,
            solution,
            look_further=lambda: self.below_last_scale(search),
            leaves_more_open=self.estimates_truncation,
        )
        return found + second_grid(search)

    def along_flow(self, solution: Solution, held_out: np.ndarray) -> Findings:
        """How well the equation holds between the nodes."""
        return assess(solution, Residual(solution).along_flow(held_out), of_values=True)

    def below_last_scale(self, search: Search) -> Further | None:
        """The observables once the regulator is gone. None if the flow cannot be continued."""
        return continued(search.kept, 0.0)

    def can_judge_itself(self) -> bool:
        """Whether the run's own grids show its error. They do not if the window is too narrow or
        the integrator too loose, since all grids share those errors."""
        return not (self.is_cramped() or self.is_loose)

    def is_cramped(self, drop: float | None = None) -> bool:
        """Whether the sampler's window cuts into the fields that matter."""
        return self.problem.sampler.cuts(window(self.equation, drop))

    @property
    def is_loose(self) -> bool:
        """Whether the integrator's tolerances are too large for the run's."""
        solver = self.problem.solver
        return max(solver.atol, 10 * solver.rtol) > 1.001 * self.problem.sufficient_atol

    @property
    def estimates_truncation(self) -> bool:
        return "truncation" in self.problem.tolerance

    def weigh_truncation(
        self, search: Search, exact: dict[str, float], wanted: bool | str
    ) -> Findings:
        return truncation.weigh(search, exact, wanted)

    # Advice to the user, for results that are inaccurate and flows that fail.

    def why_unresolved(self, solution: Solution) -> tuple[str, str]:
        """The likely cause of the difference between two grids, and its remedy."""
        if self.is_cramped(_EDGE_DROP):
            low, high = solution.fields[[0, -1], 0]
            cause = f"the field comes near the edge of the field window [{low:.3g}, {high:.3g}]"
            return cause, self.wider_window()
        return self.why_coarse(len(solution.fields))

    def why_coarse(self, n_fields: int) -> tuple[str, str]:
        if self.is_loose and not self.problem.sampler.n:
            return "the integrator's tolerances are loose", self.tighter()
        tighter = f" {self.tighter()}" if self.is_loose else ""
        return "its grid is too coarse", self.refinement(n_fields) + tighter

    def refinement(self, n_fields: int) -> str:
        if self.is_cramped():
            return self.wider_window()
        given = ", or leave it out, so that frgrun chooses" if self.problem.sampler.n else ""
        return f"Set sampler.n={2 * n_fields} or more{given}."

    def refinement_for_rows(self, n_fields: int, are_sources: bool) -> str:
        if are_sources:
            return "Run again with these among equation.sources, so that the grid resolves them."
        return (
            f"Run again. Set sampler.n={2 * n_fields} or more. Near the edge of the covered "
            "fields, add a larger source to equation.sources instead."
        )

    def wider_window(self) -> str:
        """Advice to widen the window. The value is printed rounded, so it gets a margin."""
        edge = 1.05 * max(map(abs, window(self.equation)))
        return f"Set sampler.window={edge:.3g}, or leave it out."

    def tighter(self) -> str:
        atol = self.problem.sufficient_atol
        return f"Set solver.atol={atol:.0e} and solver.rtol={atol / 10:.0e}, or less."

    @property
    def chose_its_grids(self) -> bool:
        """Whether frgrun chose the grids freely. If the flow still fails, no setting of the grid is
        to blame."""
        return self.can_judge_itself() and not self.problem.sampler.n

    def _after_stall(self, trajectory: Trajectory, n_fields: int) -> str:
        known_cause = self.chose_its_grids and self.equation.breakdown()
        return known_cause or super()._after_stall(trajectory, n_fields)

    def _against_poles(self, trajectory: Trajectory, n_fields: int) -> str:
        if self.is_loose:
            return self.tighter()
        if self.problem.sampler.n and self.can_judge_itself():
            return "Leave out sampler.n, so that frgrun chooses the grid."
        return self.refinement(n_fields)
