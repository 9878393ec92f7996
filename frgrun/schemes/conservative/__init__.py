"""The conservative scheme: U' flows as a conservation law, by shock-capturing finite differences.

In infinite volume and on large ordered lattices U turns flat between its minima, and U' develops
corners and shocks, at which a plain stencil fails. Read `coordinates` first, for the variables.
Then `collocation` has the discretised flow, `grids` places the nodes, and `graph` reads off the
results. `coupled` adds a model's couplings, its further `functions`, and values at `places`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from frgrun.checks.last_scale import Further
from frgrun.checks.residual import assess
from frgrun.engine.findings import Findings
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Trajectory
from frgrun.equations.base import Model, PotentialEquation
from frgrun.equations.base.faults import fault_at
from frgrun.equations.base.lessons import Lessons, Span
from frgrun.errors import ConfigError
from frgrun.kernels import Matern
from frgrun.kernels.base import Anchors, Prior
from frgrun.loops.local import Local
from frgrun.results.observed import Observed
from frgrun.schemes.conservative import errors
from frgrun.schemes.conservative.coupled_surrogate import CoupledSurrogate
from frgrun.schemes.conservative.giving_way import is_lost_in_flat_part, may_give_way, scout
from frgrun.schemes.conservative.graph import unsettled
from frgrun.schemes.conservative.grids import graph_of, refined_grids
from frgrun.schemes.conservative.long_distances import forbidden_order
from frgrun.schemes.conservative.surrogate import SlopeSurrogate
from frgrun.schemes.potential import PotentialScheme
from frgrun.solvers.base import Projection
from frgrun.solvers.ode import least_scale
from frgrun.windows import edge_sources, window

_RIPPLES = 0.1
"""Above this part of chi's tolerance, ripples at a source call for another grid."""
_FALL = 4.0
"""Ripples that fall by this factor from one grid to the next are no noise, which would grow."""


class Conservative(PotentialScheme):
    name = "conservative"
    description = "a conservation law for U', on an adapted grid of Matern stencils"
    precedence = 2
    _next_is_scout = False

    @property
    def surrogate_type(self) -> type[SlopeSurrogate]:
        return SlopeSurrogate if self.equation.contents.is_plain else CoupledSurrogate

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        """In infinite volume there is no other scheme, whatever the kernel."""
        if not isinstance(equation, PotentialEquation):
            return False
        return equation.volume == np.inf or (kernel.line_reach > 0 and equation.can_go_flat)

    @staticmethod
    def wrote(anchors: Anchors) -> bool:
        return "stiffness" in anchors

    def check(self) -> None:
        if not isinstance(self.problem.kernel, Matern):
            raise ConfigError("kernel: flows in infinite volume need kernel=matern.")
        super().check()
        least = least_scale(self.equation.power)
        if self.equation.contents.results and 0 < min(self.equation.scales) < least:
            raise ConfigError(f"flow.kappa_ir must be 0, or at least {least:g}.")

    def check_bare_action(self) -> None:
        if len(steps := self.equation.bare.steps(*window(self.equation))):
            raise ConfigError(
                f"equation.potential has a step at phi = {steps[-1]:.3g}, which a flow of U' "
                "cannot see. Make V continuous there."
            )
        if self.equation.has_cutoff:  # On a lattice the first scale is yet to be raised.
            self._check_start()

    def _check_start(self) -> None:
        equation, cutoff = self.equation, self.equation.scales[0]
        low, high = window(equation)
        if len(cusps := equation.bare.cusps(low, high)):
            raise ConfigError(
                f"equation.potential has a cusp at phi = {cusps[-1]:.4g}, where V' is infinite. "
                "Beside it V'' falls to -inf, so the flow would start beyond its pole at any "
                "flow.kappa_uv. Round it off, as (phi^2 + 0.01)^(1/3) does for (phi^2)^(1/3)."
            )
        phi, gap = np.linspace(low, high, 4001), equation.gap(cutoff)[0]
        phi = phi[np.isfinite(equation.bare(phi, 1))]  # At the kink of sqrt(phi^2), V' is 0 / 0.
        curvature = np.diff(equation.bare(phi, 1)) / np.diff(phi)  # Differences see kinks too.
        if not curvature.min() + gap > 0:
            kinks = "" if equation.bare.smooth else "Round off any concave kink. "
            raise ConfigError(
                f"The flow would start beyond its pole: V'' is {curvature.min():.4g} at phi = "
                f"{phi[curvature.argmin()]:.3g}, and the regulator at flow.kappa_uv gives only "
                f"{gap:.4g}. {kinks}Raise flow.kappa_uv, or weaken V."
            )
        phi = np.linspace(low, high, 200)
        bare = np.array([equation.bare(phi, order) for order in (1, 2)])[..., None]
        if fault := fault_at(equation, cutoff, Local(phi, (1, 2), bare)):
            raise ConfigError(f"{fault}.")

    def floats(self, n_fields: int) -> float:
        stored = 3 * self.problem.flow.n_scales + 2 * self.equation.features.n_modes
        contents = self.equation.contents
        flows = len(self.equation.source) if contents.follows_minimum else 1
        functions = contents.n_functions
        return n_fields * flows * (2000 + functions * stored + 150 * (functions**2 - 1))

    def idle_keys(self) -> dict[str, str]:
        why = "in large and infinite volumes the GP uses only kernel.nu and kernel.neighbours"
        return {f"kernel.{key}": why for key in ("length", "nugget", "mean", "rank")}

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        for solution in refined_grids(self.problem):
            is_scout = self._next_is_scout = len(finished) < 2 and may_give_way(self.problem)
            yield solution
            if is_scout and finished and self.lessons(solution, True).flat_part:
                return

    def solve(
        self, surrogate: Surrogate, trajectory: Trajectory, projection: Projection | None
    ) -> None:
        is_scout, self._next_is_scout = self._next_is_scout, False
        if is_scout:
            scout(self.problem, surrogate, trajectory)
            if not trajectory.failure or is_lost_in_flat_part(surrogate, trajectory):
                return
            vars(trajectory).update(vars(Trajectory()))
        super().solve(surrogate, trajectory, projection)

    def lessons(self, solution: Solution, is_last: bool) -> Lessons:
        is_lost = may_give_way(self.problem) and is_lost_in_flat_part(
            solution.surrogate, solution.trajectory
        )
        return Lessons(flat_part=int(is_lost))

    @property
    def window(self) -> tuple[Span, ...]:
        if self.equation.volume < np.inf:
            return ()
        return (Span(*map(float, (*window(self.equation), *edge_sources(self.equation)))),)

    def changes(self, coarse: Observed, fine: Observed) -> dict[str, np.ndarray]:
        """How far two grids differ. In place of the values of U, whose constant can be large enough
        to hide a change, U' is compared in the L2 norm."""
        inside = (coarse["phi"][0] <= fine["phi"]) & (fine["phi"] <= coarse["phi"][-1])
        before = np.interp(fine["phi"][inside], coarse["phi"], coarse["slope"])
        change = np.sqrt(np.mean((before - fine["slope"][inside]) ** 2))
        return super().changes(coarse, fine) | {"values": change / np.std(fine["slope"])}

    def is_refinement(self, coarse: Solution, fine: Solution) -> bool:
        """The error at a kink depends on where the nodes happen to fall."""
        return self.equation.bare.smooth

    def misses_detail(self, coarse: Solution, fine: Solution) -> bool:
        if self.equation.contents.functions:  # A flat part's corners would never be resolved.
            return False
        if self._has_hidden_noise(coarse, fine):
            return True
        tolerance = self.problem.tolerance["magnetization"]
        return len(unsettled(graph_of(coarse), graph_of(fine), tolerance)) > 0

    def _has_hidden_noise(self, coarse: Solution, fine: Solution) -> bool:
        """The integrator's noise, over a tiny spacing, can give two grids the same wrong chi. It
        shows as ripples. Those of the grid itself fall quickly, and the grids differ by more."""
        taken = (source := self.equation.source) != 0
        ripples = graph_of(fine).ripples(source[taken])
        if not np.any(large := ripples > _RIPPLES * self.problem.tolerance["susceptibility"]):
            return False
        before, now = (each.observables["susceptibility"][taken] for each in (coarse, fine))
        have_fallen = _FALL * ripples < graph_of(coarse).ripples(source[taken])
        are_covered = ripples * np.abs(now) < np.abs(now - before)
        return not np.all((have_fallen & are_covered)[large])

    def start_error(self, kappa: float) -> float:
        if self.equation.has_cutoff:
            return 0.0
        if self.equation.volume == np.inf:
            return errors.missed_source(self.equation, kappa)
        return super().start_error(kappa)

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        doubts = forbidden_order(search.kept) + errors.unresolved_zero_source(search)
        doubts += errors.without_limit(search.kept)
        return super().examine(search, held_out) + Findings(warnings=doubts)

    def along_flow(self, solution: Solution, held_out: np.ndarray) -> Findings:
        found = assess(solution, errors.along_flow(solution), of_values=False)
        return replace(found, warnings=errors.wrong_inside(solution) or found.warnings)

    def below_last_scale(self, search: Search) -> Further | None:
        if self.equation.volume < np.inf:
            return super().below_last_scale(search)
        return errors.below_last_scale(search)

    def refinement_for_rows(self, n_fields: int, are_sources: bool) -> str:
        advice = super().refinement_for_rows(n_fields, are_sources)
        if are_sources:
            return advice
        return f"{advice} Inside a flat part of U, only a smaller equation.sources helps."

    def _after_stall(self, trajectory: Trajectory, n_fields: int) -> str:
        if not self.chose_its_grids or self.equation.breakdown():
            return super()._after_stall(trajectory, n_fields)
        return (
            "frgrun has chosen these grids itself, and finer ones seldom cure this. Either the "
            "solution itself blows up; or the smallest of equation.sources needs too fine a "
            "detail, so raise it."
        )
