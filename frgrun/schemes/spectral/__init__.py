"""Fixed points, by spectral collocation: Newton's method finds the zero of the collocated rates.

All share one `collocation`, `spectrum` and `surrogate`. The first guess comes by `continuation`
from a known solution, or from a user's rough `guess`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from frgrun.checks.budget import Entry, add_up, second_grid
from frgrun.engine.findings import Findings
from frgrun.engine.scheme import Scheme
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Trajectory
from frgrun.equations.base import FixedPointOfFlow, Model, ScalingEquation
from frgrun.equations.base.scaling import EXPONENTS
from frgrun.errors import ConfigError, FlowError
from frgrun.kernels import Prior
from frgrun.kernels.chebyshev import Chebyshev, Series
from frgrun.results.observed import Observed, deviations
from frgrun.schemes.spectral import guess, truncation
from frgrun.schemes.spectral.collocation import OnSeries, Point
from frgrun.schemes.spectral.continuation import from_known_solution
from frgrun.schemes.spectral.report import report
from frgrun.schemes.spectral.spectrum import ROUND_OFF
from frgrun.schemes.spectral.surrogate import SeriesSurrogate
from frgrun.solvers import Newton
from frgrun.solvers.base import Projection

_ROUGH_COUNT = 20
"""Nodes on which the fixed point is followed from where it is known."""
_COUNTS = (24, 30, 38, 48, 60)
"""Nodes on the grids that follow."""
_FEWER = 1.25
"""A given count is compared with one that is smaller by this factor."""
_ROUND_OFF = 1e-11
"""Two grids can agree by chance more closely than either is right."""
_OWN_COUNTS = (*_COUNTS[1:], 75, 94)
"""Nodes on the grids for a user's flow, whose potential may be steeper."""
_GAUSSIAN_COUNTS = (16, 20)
"""There the eigenfunctions are polynomials, and more nodes add only round-off."""


class Spectral(Scheme[ScalingEquation]):
    name = "spectral"
    description = "Chebyshev collocation in phi^2, solved by Newton's method"
    surrogate_type = SeriesSurrogate
    scales = np.ones(1)
    """kappa is the unit."""

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, ScalingEquation)

    def check(self) -> None:
        if not isinstance(self.problem.kernel, Chebyshev):
            raise ConfigError("kernel: a fixed point needs kernel=chebyshev.")
        self._check_solver(Newton)

    def floats(self, n_fields: int) -> float:
        return max(2000.0, 20.0 * self.equation.contents.n_functions**2) * n_fields**2

    def idle_keys(self) -> dict[str, str]:
        unused = "flow.* kernel.mean kernel.nugget sampler.window sampler.preferred_window"
        idle = dict.fromkeys(unused.split(), "a fixed point does not use it")
        if isinstance(self.equation, ScalingEquation):
            idle["solver.follow_from.*"] = "this fixed point is followed from four dimensions"
        return idle

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        """Each has the solution on the one before as its guess."""
        equation, kernel, asked = self.equation, self.problem.kernel, self.problem.sampler.n
        assert isinstance(kernel, Chebyshev)
        point = from_known_solution(equation, Series(kernel, _ROUGH_COUNT))
        for count in (round(asked / _FEWER), asked) if asked else _COUNTS:
            grid = point.grid_of(count)
            yield (solution := self._guessed(grid, point))
            if not solution.trajectory.failure:
                point = Point(grid, solution.weights[-1])

    def _guessed(self, grid: OnSeries, point: Point) -> Solution:
        anchors = {"reach": np.array(grid.extent), "guess": point.carried(grid)}
        return Solution(self.problem, np.sqrt(2 * grid.rho)[:, None], anchors)

    def solve(
        self, surrogate: Surrogate, trajectory: Trajectory, projection: Projection | None
    ) -> None:
        newton = self.problem.solver
        assert isinstance(newton, Newton)
        if (
            len(surrogate.anchors["guess"])
            != self.equation.contents.n_functions * len(surrogate.fields) + 1
        ):
            raise FlowError(
                "The functions that flow are not the same at nearby values, as at "
                "equation.n_components=1. Start just beside this value, as at 1.000001."
            )
        state, trajectory.steps = newton.root(surrogate.collocation, surrogate.anchors["guess"])
        trajectory.states.append(surrogate.anchors["guess"] if state is None else state)
        trajectory.kappa.extend(self.scales.tolist())
        if state is None:
            trajectory.failure = (
                f"Newton's method does not converge on {len(surrogate.fields)} nodes, so run.h5 "
                f"holds only its guess. {self.refinement(len(surrogate.fields))} If you have set "
                "a key of solver, leave it out."
            )

    def changes(self, coarse: Observed, fine: Observed) -> dict[str, np.ndarray]:
        """For the values, that of u' at 0, where the two grids share a point."""
        at_zero = np.abs(coarse["du_drho"][0] / fine["du_drho"][0] - 1)
        return super().changes(coarse, fine) | {"values": at_zero}

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        noise = {name: _ROUND_OFF for name in EXPONENTS if search.kept.observables[name]}
        if "chi_ratio" not in self.equation.amplitude_names:
            return self._budget(search, noise)
        coarse = search.finished[0].surrogate
        assert isinstance(coarse, SeriesSurrogate)
        cause = "the flat part of the ordered phase comes near its minimum"
        errors = coarse.departure.edge_errors()
        return self._budget(search, noise, Entry(errors, cause, self.equation.breakdown()))

    def _budget(self, search: Search, noise: dict[str, float], *further: Entry) -> Findings:
        remedy = self.refinement(len(search.kept.fields))
        entries = [
            Entry(search.changes, "two grids disagree", remedy),
            Entry(noise, "round-off allows no more", "Raise that tolerance."),
            *further,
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


class FromGuess(Spectral):
    """For a user's flow, of which no fixed point is known in advance."""

    description = "Chebyshev collocation in phi^2, solved by Newton's method from your guess"
    equation: Any

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, FixedPointOfFlow)

    def check(self) -> None:
        super().check()
        self.equation.between(self._first_parameters, 0.0)

    @property
    def _first_parameters(self) -> dict[str, float]:
        assert isinstance(self.problem.solver, Newton)
        return self.problem.solver.follow_from

    def floats(self, n_fields: int) -> float:
        nodes = min(n_fields, self.problem.sampler.n or 100)
        return 20.0 * (nodes * self.equation.contents.n_functions) ** 2

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        kernel, asked = self.problem.kernel, self.problem.sampler.n
        assert isinstance(kernel, Chebyshev)
        point = guess.followed(self.equation, kernel, self._first_parameters)
        counts = _GAUSSIAN_COUNTS * point.is_flat + _OWN_COUNTS
        for count in (round(asked / _FEWER), asked) if asked else counts:
            grid, moved = point.grid_of(count), guess.moved(point, count)
            point = moved if moved and guess.is_same(point, moved) else point
            yield (solution := self._guessed(grid, point))
            if solution.trajectory.failure:
                return
            point = Point(grid, solution.weights[-1])

    def solve(
        self, surrogate: Surrogate, trajectory: Trajectory, projection: Projection | None
    ) -> None:
        newton, grid = self.problem.solver, surrogate.collocation
        assert isinstance(newton, Newton) and isinstance(grid, OnSeries)
        before = Point(grid, surrogate.anchors["guess"])
        found = guess.solved(grid, before.state, newton)
        trajectory.states.append((found or before).state)
        trajectory.kappa.extend(self.scales.tolist())
        trajectory.steps = 1
        if not (found and guess.is_same(before, found)):
            trajectory.failure = (
                f"The solution is not confirmed on {len(grid.rho)} nodes and a longer interval; "
                f"run.h5 holds the unconfirmed one. {self.refinement(len(grid.rho))}"
            )
        elif fault := grid.fault(1.0, found.state):
            trajectory.failure = f"At the solution, {fault}."

    def changes(self, coarse: Observed, fine: Observed) -> dict[str, np.ndarray]:
        """For the values, that of U at 0, where the two grids share a point."""
        size = np.abs(fine["potential"][: len(fine["phi"]) // 2]).max() + 1e-9
        at_zero = np.abs(coarse["potential"][0] - fine["potential"][0]) / size
        return deviations(coarse, fine) | {"values": at_zero}

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        names = search.kept.observables.results.keys() - {"relevant_directions"}
        return self._budget(search, dict.fromkeys(names, ROUND_OFF)) + report(search.kept)

    def weigh_truncation(
        self, search: Search, exact: dict[str, float], wanted: bool | str
    ) -> Findings:
        return Findings()
