"""A potential of two fields, by collocation of its Legendre transform on a grid of sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from frgrun.checks.budget import second_grid
from frgrun.checks.last_scale import with_last_scale
from frgrun.engine.findings import Findings
from frgrun.engine.scheme import Scheme
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Trajectory
from frgrun.equations.base import Model, PairEquation
from frgrun.equations.base.lessons import Span
from frgrun.errors import ConfigError
from frgrun.kernels import Matern, Prior
from frgrun.results.observed import Observed, deviations
from frgrun.samplers import ConstantGrid, Sampler
from frgrun.schemes.sources import errors, start
from frgrun.schemes.sources.grids import grid
from frgrun.schemes.sources.surrogate import PairSurrogate
from frgrun.solvers import Newton, Radau
from frgrun.windows.two_fields import Range, ranges

_COUNTS = (20, 28, 40, 56, 80, 112)
"""Nodes from the middle of each axis to its end, on the grids in turn."""
_MOST_NODES = 13_000
"""Unless `sampler.n` asks for more. A grid of this size takes about half a minute."""
_FEWER = 1.4
"""A given count is compared with one that is smaller by this factor."""
_STRETCH = 0.15
"""The window grows as this power of the count, so that two grids differ by its error too."""
_CRAMPED, _WIDER, _MOST_WIDENINGS = 0.8, 1.6, 4
"""If a minimum lies beyond this part of the window, that is widened by the factor, up to so many
times."""
_FLOATS_PER_NODE = 900
"""Most are in the sparse factors of the Jacobian."""
_SHARED = 0.15
"""Two grids can share this part of the tolerance: the integrator's error, and the first scale's."""
_IF_KINKED = 1 / (_FEWER - 1)
"""With a kink or a step in V the error may fall only as the spacing. It is then this multiple of
the change between two grids."""
_MOST_FAILURES = 3
_SHOW_FLAT = 2
"""After more than so many grids, a susceptibility that still grows is infinite."""


class InSourcesScheme(Scheme[PairEquation]):
    name = "sources"
    description = "the Legendre transform on a tensor grid of sources, with product Matern stencils"
    surrogate_type = PairSurrogate

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, PairEquation)

    def check(self) -> None:
        problem = self.problem
        if isinstance(problem.solver, Newton):
            raise ConfigError(
                "solver=newton finds a fixed point, and two fields have no fixed points yet. For "
                "their flow, leave out solver."
            )
        if not isinstance(problem.solver, Radau):
            raise ConfigError("solver: two fields have a sparse Jacobian. Use solver=bdf or radau.")
        if not isinstance(problem.kernel, Matern):
            raise ConfigError("kernel: a potential of two fields needs kernel=matern.")
        if problem.test or not (
            isinstance(problem.sampler, ConstantGrid) and problem.sampler.signed
        ):
            raise ConfigError(
                "sampler: two fields need sampler=constant_grid, signed, and no test."
            )

    def check_bare_action(self) -> None:
        if self.equation.has_cutoff:
            start.check_convex(self.equation, self._ranges, self.problem.flow.kappa_uv)

    def floats(self, n_fields: int) -> float:
        asked = self.problem.sampler.n
        nodes = self._quadrants * float(asked) ** 2 if asked else _MOST_NODES
        return nodes * (_FLOATS_PER_NODE + 8 * self.problem.flow.n_scales)

    @property
    def _quadrants(self) -> int:
        """Of the plane of the fields, that hold unknowns."""
        return int(2 ** self.equation.symmetric.count(False))

    def idle_keys(self) -> dict[str, str]:
        unused = "kernel.mean kernel.rank sampler.preferred_window"
        idle = dict.fromkeys(unused.split(), "a potential of two fields does not use it")
        if self._ranges == self._needed:
            idle["sampler.window"] = "the potential needs a wider window, and got it"
        return idle

    @cached_property
    def samplers(self) -> tuple[Sampler, None]:
        return _BetweenNodes(), None

    @cached_property
    def probes(self) -> np.ndarray:
        return self.scales

    @cached_property
    def _ranges(self) -> list[Range]:
        """A given window can only widen them. A narrower one would be wrong on every grid alike."""
        edge = (self.problem.sampler.bounds or (0.0, 0.0))[1]
        return [
            each.widened(max(1.0, (edge + abs(each.field)) / each.field_reach) if edge else 1.0)
            for each in self._needed
        ]

    @cached_property
    def _needed(self) -> list[Range]:
        return ranges(self.equation)

    @property
    def window(self) -> tuple[Span, ...]:
        return tuple(each.span for each in self._ranges)

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        counts = [count for count in _COUNTS if self._quadrants * count**2 <= _MOST_NODES]
        found, scout = self._ranges, None
        if asked := self.problem.sampler.n:
            counts = sorted({min(_COUNTS[0], fewer := round(asked / _FEWER)), fewer, asked})
        failures, widenings = 0, 0
        while counts and failures < _MOST_FAILURES:
            stretch = (counts[0] / _COUNTS[0]) ** _STRETCH
            stretched = [each.widened(stretch) for each in found]
            yield (solution := grid(self.problem, counts[0], stretched, scout))
            if len(finished) > _SHOW_FLAT and not asked and errors.is_flat(*finished[-2:]).all():
                return
            failures = failures + 1 if solution.trajectory.failure else 0
            scout = scout if failures else solution
            is_cramped = not failures and errors.places(solution).max(axis=0) > _CRAMPED
            if np.any(is_cramped) and (widenings := widenings + 1) <= _MOST_WIDENINGS:
                finished.clear()
                found = [each.widened(_WIDER) for each in found]
            else:
                counts.pop(0)

    def count(self, solution: Solution) -> int:
        surrogate: Any = solution.surrogate
        return int(surrogate.axes[0].count)

    def changes(self, coarse: Observed, fine: Observed) -> dict[str, np.ndarray]:
        """With what two grids cannot show. For the values it is the change of U at the minimum,
        relative to what that is made of."""
        work = np.abs(fine["source"] * fine["magnetization"]).sum(axis=1)
        size = np.abs(fine["pressure"]) + work + self.equation.loop_size(self.equation.scales[0])
        found = deviations(coarse, fine)
        found["values"] = np.abs(coarse["pressure"] - fine["pressure"]) / size
        factor = _IF_KINKED if self._is_kinked else 1.0
        allowed = errors.tolerances(self.problem.tolerance, fine)
        return {name: factor * change + _SHARED * allowed[name] for name, change in found.items()}

    @cached_property
    def _is_kinked(self) -> bool:
        return start.has_kink(self.equation, self._ranges)

    def start_error(self, kappa: float) -> float:
        return 0.0 if self.equation.has_cutoff else start.error(self.equation, self._ranges, kappa)

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        look_further = partial(errors.below_last_scale, search)
        found = with_last_scale(errors.budget(search), search.kept, look_further=look_further)
        return found + second_grid(search)

    def weigh_truncation(
        self, search: Search, exact: dict[str, float], wanted: bool | str
    ) -> Findings:
        note = (
            "The error of LPA itself is not estimated for two fields. In deep wells below two "
            "dimensions it can be many times the result."
        )
        return Findings(metrics={"truncation_note": note} if self.equation.is_truncated else {})

    def refinement(self, n_fields: int) -> str:
        if self.problem.sampler.n:
            return "Raise sampler.n, or leave it out."
        finer = f"Set sampler.n to {round(_FEWER * (n_fields / self._quadrants) ** 0.5)} or more."
        easier = " A larger source or flow.kappa_ir helps too, or a step away from a transition."
        return finer + easier if self.equation.has_cutoff else finer

    def refinement_for_rows(self, n_fields: int, are_sources: bool) -> str:
        return "They lie near the grid's edge, or where U is nearly flat. Run again with " + (
            "these among equation.sources." if are_sources else "a larger source, or sampler.n."
        )

    def _against_poles(self, trajectory: Trajectory, n_fields: int) -> str:
        return (
            "If equation.rate has a pole other than the loop's, or is undefined there, change it."
        )


@dataclass(frozen=True, kw_only=True)
class _BetweenNodes(ConstantGrid):
    def held_out(self, equation: Model, rng: Any, fields: np.ndarray) -> np.ndarray:
        """A few fields in the inner half of the window, which every scale covers."""
        low, high = fields.min(axis=0), fields.max(axis=0)
        centre = np.where(low == 0, 0.0, (low + high) / 2)
        shares = np.stack(np.meshgrid(*[np.linspace(0.05, 0.5, 5)] * 2), axis=-1).reshape(-1, 2)
        return np.asarray(centre + shares * (high - centre))
