"""The outer scheme: an even potential with further functions, outside the flat part.

`collocation` has the flow on the moving `grid`, and `profile` reads it at any field. Each source is
its own flow. The result is that of the well which is followed, so this scheme cannot find a
transition of first order.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.checks.budget import Entry, second_grid
from frgrun.checks.last_scale import with_last_scale
from frgrun.engine.findings import Findings
from frgrun.engine.problem import Problem
from frgrun.engine.scheme import Scheme
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Trajectory
from frgrun.equations.base import Model, PotentialEquation
from frgrun.equations.base.by_rho import flow_by_rho
from frgrun.equations.base.lessons import Lessons
from frgrun.errors import ConfigError
from frgrun.kernels import Matern
from frgrun.kernels.base import Anchors, Prior
from frgrun.loops.by_rho import FlowByRho
from frgrun.results.observed import Observed, limit_errors, unsettled
from frgrun.schemes.outer import errors
from frgrun.schemes.outer.collocation import NEARS_THE_EDGE, OuterCollocation
from frgrun.schemes.outer.driver import flown
from frgrun.schemes.outer.surrogate import OuterSurrogate
from frgrun.schemes.potential import orders, truncation
from frgrun.solvers.base import Projection
from frgrun.windows import window

_COUNTS = (45, 68, 100, 150, 225)
_MARGINS = (0.3, 0.1, 0.03, 0.0)
"""Those of the edge, in the order in which they are tried. The last is no edge."""
_ON_THE_FIRST, _ORDER = 2e-8, 4
"""The integrator's tolerance on the first grid, and the power of the count by which it falls. So
two grids differ by its error too; as they do by that of the momenta, and of the outer end."""
_LEAST_SHARE = 0.02
"""No error is stated below this part of the tolerance. Two grids can agree so well by chance."""
_PROBES_PER_E_FOLD, _PROBED_E_FOLDS = 5, 14
_MOST_FAILURES, _FURTHER = 3, 0.9
"""A failure does not count if the flow has got further than before, by that factor on kappa."""


class Outer(Scheme[PotentialEquation]):
    name = "outer"
    description = "dU/drho outside the flat part, on polynomial stencils that move with the flow"
    surrogate_type = OuterSurrogate
    precedence = 3

    def __init__(self, problem: Problem[PotentialEquation]) -> None:
        super().__init__(problem)
        self._failed = 0
        """The number of the source whose flow failed last."""
        self._known: dict[Any, Trajectory] = {}
        """The flows so far. A new margin for one source leaves the others as they are."""

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, PotentialEquation) and equation.leaves_flat_part

    @staticmethod
    def wrote(anchors: Anchors) -> bool:
        return "margin" in anchors

    def check(self) -> None:
        if not isinstance(self.problem.kernel, Matern):
            raise ConfigError("kernel: flows in infinite volume need kernel=matern.")
        super().check()

    def check_bare_action(self) -> None:
        equation, phi = self.equation, np.linspace(0, self._end, 2001)
        couplings = np.array([*equation.contents.couplings.values()])
        least, gap = equation.bare(phi, 2).min(), self._flow.gap(equation.scales[0], couplings)
        if not least + gap > 0:
            raise ConfigError(
                f"The flow would start beyond its pole: V'' falls to {least:.4g}, and the "
                f"regulator at flow.kappa_uv gives only {gap:.4g}. Raise it, or weaken V."
            )

    def floats(self, n_fields: int) -> float:
        stored = (self.problem.flow.n_scales + len(self.probes)) * len(self.equation.source)
        return n_fields * (5e4 + 4 * stored * self.equation.contents.n_functions)

    def idle_keys(self) -> dict[str, str]:
        return {"kernel.*": "outside a flat part the stencils are polynomials"}

    @cached_property
    def _flow(self) -> FlowByRho:
        return flow_by_rho(self.equation, 4)

    @cached_property
    def _end(self) -> float:
        """The largest field."""
        return float((self.problem.sampler.bounds or window(self.equation))[1])

    @cached_property
    def probes(self) -> np.ndarray:
        first = self.problem.flow.kappa_uv
        e_folds = _PROBED_E_FOLDS + max(np.log(first), 0.0)
        return first * np.exp(-np.arange(0, e_folds, 1 / _PROBES_PER_E_FOLD))

    # Solving.

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        """A flow that fails gets the next margin if its edge is to blame, and else more nodes."""
        asked, failures, reached = self.problem.sampler.n, 0, 0.0
        tunnels = not (self._flow.can_order or self._flow.has_goldstones)
        ladders = [[0.0, 0.3] if tunnels else [*_MARGINS] for _ in self.equation.source]
        counts = [round(asked / 1.5), asked] if asked else [*_COUNTS]
        while counts and failures < _MOST_FAILURES:
            yield (solution := self._grid(counts[0], np.array([each[0] for each in ladders])))
            ladder = ladders[self._failed]
            if failure := solution.trajectory.failure:
                is_due = NEARS_THE_EDGE in failure or (failures == 1 and not ladder[0])
                if is_due and len(ladder) > 1 and not finished:
                    del ladder[0]
                    continue
                failures += not (solution.trajectory.reached or 0.0) < _FURTHER * reached
                reached = solution.trajectory.reached or 0.0
            del counts[0]

    def _grid(self, count: int, margins: np.ndarray) -> Solution:
        finer = count / _COUNTS[0]
        anchors = {
            "margin": margins,
            "n_momenta": np.array(round(3.5 + finer)),
            "enough": np.array(max(_ON_THE_FIRST / finer**_ORDER, 1e-10)),
        }
        end = self._end * (1 if self.problem.sampler.bounds else finer**0.1)
        return Solution(self.problem, np.linspace(-end, end, count)[:, None], anchors)

    def solve(
        self, surrogate: Surrogate, trajectory: Trajectory, projection: Projection | None
    ) -> None:
        """Each flow takes its own steps. The first that fails ends them all."""
        assert isinstance(surrogate, OuterSurrogate)
        parts = []
        for number, flow in enumerate(surrogate.flows):
            if trajectory.failure:  # The others get no further than it did.
                scales = self.scales[0] * np.array([1, 1 - 1e-9])
                part = flown(self.equation, flow, self.problem.solver, scales)
            else:
                part = self._flown(flow)
            parts.append(part)
            trajectory.steps = max(trajectory.steps, part.steps)
            if part.failure and not trajectory.failure:
                source, self._failed = self.equation.source[number], number
                trajectory.failure = f"At the source {source:g}: {part.failure} {self._advice}"
                trajectory.reached, trajectory.unforeseen = part.reached, part.unforeseen
        shared = [k for k in parts[0].kappa if all(k in part.kappa for part in parts)]
        trajectory.kappa.extend(shared)
        trajectory.states.extend(
            map(np.concatenate, zip(*(p.states[: len(shared)] for p in parts)))
        )
        if not self.equation.is_vetted:
            trajectory.course = [*zip(trajectory.kappa, trajectory.states)]
        if not trajectory.failure:
            trajectory.reached = shared[-1]

    def lessons(self, solution: Solution, is_last: bool) -> Lessons:
        """A model that came here by a lesson may go back, to try the whole field in earnest."""
        is_due = is_last and solution.trajectory.failure and self.equation.lessons.flat_part
        return Lessons(flat_part=2 if is_due else 0)

    def _flown(self, flow: OuterCollocation) -> Trajectory:
        if (key := (flow.layout, flow.source)) not in self._known:
            solver = self.problem.solver
            self._known[key] = flown(self.equation, flow, solver, self.scales, self.probes)
        return self._known[key]

    @property
    def _advice(self) -> str:
        if self.problem.sampler.n or self.problem.sampler.bounds:
            return "Leave out sampler.n and sampler.window, so that frgrun chooses the grid."
        lower = self.equation.lower_order()
        instead = f", or take {lower.method_label}, which gets through that" if lower else ""
        return self.equation.breakdown() or (
            "Further functions cannot be followed where U turns flat around or outside its "
            "minimum, as in deep wells in low dimensions, or beside a second well. Raise "
            f"flow.kappa_ir above that scale{instead}. A much larger source may help too."
        )

    def changes(self, coarse: Observed, fine: Observed) -> dict[str, np.ndarray]:
        return unsettled(coarse, fine)

    def refinement(self, n_fields: int) -> str:
        given = ", or leave it out, so that frgrun chooses" if self.problem.sampler.n else ""
        return f"Set sampler.n={2 * n_fields} or more{given}."

    def refinement_for_rows(self, n_fields: int, are_sources: bool) -> str:
        return "Run again, with a source among equation.sources whose minimum lies there."

    # How wrong the results are.

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        solution, tolerance = search.kept, self.problem.tolerance
        changes = search.changes and {
            name: np.maximum(change, _LEAST_SHARE * tolerance.get(name, tolerance["magnetization"]))
            for name, change in search.changes.items()
        }
        entries = [
            Entry(changes, "its grid is too coarse", self.refinement(len(solution.fields))),
            *errors.of_the_edge(search.finished[0]),
            *errors.of_the_end(search.finished[0]),
        ]
        if halts := limit_errors(solution.observables):
            cause = "the Goldstone modes are too soft to be followed to the last scale"
            entries.append(Entry(halts, cause, "Raise the source, or flow.kappa_ir."))
        found = with_last_scale(
            entries,
            solution,
            look_further=lambda: errors.below_last_scale(solution),
            leaves_more_open=self.estimates_truncation,
        )
        return (
            found
            + second_grid(search)
            + Findings(warnings=[*errors.doubts(solution, self._flow.can_order)])
        )

    @property
    def estimates_truncation(self) -> bool:
        return self.equation.lower_order() is not None

    def weigh_truncation(
        self, search: Search, exact: dict[str, float], wanted: bool | str
    ) -> Findings:
        if self.estimates_truncation:
            return orders.weigh(search, wanted)
        return truncation.weigh(search, exact, wanted)
