"""Fixed points, by spectral collocation: Newton's method finds the zero of the collocated rates."""

from collections.abc import Iterator

import numpy as np

from frgrun.checks.budget import Entry, add_up, second_grid
from frgrun.engine.findings import Findings
from frgrun.engine.scheme import Scheme
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Progress
from frgrun.equations.base import Model, ScalingEquation
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.kernels.chebyshev import Chebyshev, Series
from frgrun.results.metrics import EXPONENTS, Datasets
from frgrun.schemes.spectral import truncation
from frgrun.schemes.spectral.collocation import ScalingCollocation
from frgrun.schemes.spectral.continuation import Point, from_known_solution
from frgrun.schemes.spectral.surrogate import ScalingSurrogate
from frgrun.solvers import Newton

_ROUGH_COUNT = 20
"""Nodes on which the fixed point is followed from where it is known."""
_COUNTS = (24, 30, 38, 48, 60)
"""Nodes on the grids that follow."""
_FEWER = 1.25
"""A given count is compared with one that is smaller by this factor."""
_ROUND_OFF = 1e-11
"""Two grids can agree by chance more closely than either is right."""
_PER_GROWTH = 14.0
"""The interval ends where the unwanted solutions have grown by exp(count^2 / this). With less, the
nodes at the edge would resolve them. So two grids' difference shows the interval's error too."""


class Spectral(Scheme[ScalingEquation]):
    name = "spectral"
    description = "Chebyshev collocation in phi^2, solved by Newton's method"
    solver_type = Newton
    surrogate_type = ScalingSurrogate
    scales = np.ones(1)
    """kappa is the unit."""

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, ScalingEquation)

    def check(self) -> None:
        if not isinstance(self.problem.kernel, Chebyshev):
            raise ConfigError("kernel: a fixed point needs kernel=chebyshev.")
        super().check()

    def floats(self, n_fields: int) -> float:
        return 2000.0 * n_fields**2

    def idle_keys(self) -> dict[str, str]:
        unused = "flow.* kernel.mean kernel.nugget sampler.window sampler.preferred_window"
        return dict.fromkeys(unused.split(), "a fixed point does not use it")

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        """Each has the solution on the one before as its guess."""
        equation, kernel, asked = self.equation, self.problem.kernel, self.problem.sampler.n
        assert isinstance(kernel, Chebyshev)
        rough = Series(kernel, _ROUGH_COUNT)
        point = from_known_solution(equation, rough, _ROUGH_COUNT**2 / _PER_GROWTH)
        for count in (round(asked / _FEWER), asked) if asked else _COUNTS:
            extent = point.extent_for(count**2 / _PER_GROWTH)
            grid = ScalingCollocation(equation, Series(kernel, count), extent)
            anchors = {"reach": np.array(extent), "guess": point.carried(grid)}
            yield (solution := Solution(self.problem, np.sqrt(2 * grid.rho)[:, None], anchors))
            if not solution.trajectory.failure:
                point = Point(grid, solution.weights[-1])

    def solve(self, solution: Solution, progress: Progress | None) -> None:
        newton, trajectory, surrogate = self.problem.solver, solution.trajectory, solution.surrogate
        assert isinstance(newton, Newton)
        state, trajectory.steps = newton.root(surrogate.collocation, surrogate.anchors["guess"])
        trajectory.states.append(surrogate.anchors["guess"] if state is None else state)
        trajectory.kappa.extend(self.scales.tolist())
        if state is None:
            trajectory.failure = (
                f"Newton's method does not converge on {len(solution.fields)} nodes; the file "
                "holds its guess. Set sampler.n to between 24 and 48, and leave solver.* alone."
            )

    def changes(self, coarse: Datasets, fine: Datasets) -> dict[str, np.ndarray]:
        """For the values, that of u' at 0, where the two grids share a point."""
        at_zero = np.abs(coarse["du_drho"][0] / fine["du_drho"][0] - 1)
        return super().changes(coarse, fine) | {"values": at_zero}

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        remedy = self.refinement(len(search.kept.fields))
        noise = {name: _ROUND_OFF for name in EXPONENTS if search.kept.observables[name]}
        entries = [
            Entry(search.changes, "two grids disagree", remedy),
            Entry(noise, "round-off allows no more", "Raise that tolerance."),
        ]
        return add_up(entries, search.kept) + second_grid(search)

    @property
    def estimates_truncation(self) -> bool:
        return self.equation.lower_order() is not None

    def weigh_truncation(
        self, search: Search, exact: dict[str, float], wanted: bool | str
    ) -> Findings:
        return truncation.weigh(search, wanted)

    def refinement(self, n_fields: int) -> str:
        return "Leave out sampler.n." if self.problem.sampler.n else self.equation.breakdown()
