"""The error of ending a potential's flow at kappa_ir > 0, where some of the regulator is left.

It is measured by continuing the flow towards kappa = 0, and seeing how far the observables move.
"""

from dataclasses import dataclass, replace

import numpy as np

from frgrun.checks import last_scale
from frgrun.checks.budget import Entry, early_end
from frgrun.engine.findings import Findings
from frgrun.engine.flow import integrate
from frgrun.engine.problem import Flow
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Trajectory
from frgrun.regulators import value_and_rate
from frgrun.results.metrics import Datasets, at_sources, deviations

_NEGLIGIBLE = 1e-2
"""If a bound puts the error below this part of the tolerance, it is not measured."""
_FURTHER_STEPS = 5000
"""The most integrator steps for the continued flow. The user may have ended the flow early because
of its cost."""
_FAR = 0.1
"""A magnetization that would move by more than this part of itself may belong to another phase."""


@dataclass(frozen=True)
class Remainder:
    """The observables at the last scale, and with the regulator gone."""

    now: Datasets
    limit: Datasets

    @property
    def moves(self) -> dict[str, np.ndarray]:
        """The changes, relative to the present values, by source. An observable that is 0 now
        counts as changing by at most 1."""
        moves = deviations(self.limit, self.now)
        return {k: np.minimum(v, np.where(self.now[k] == 0, 1, np.inf)) for k, v in moves.items()}

    def phase_changes(self, kappa: float) -> list[str]:
        """Warnings that the phase may change below the last scale. At a source other than 0 only an
        infinite volume has phases, and only its results include a pressure."""
        if "magnetization" not in self.now:
            return []
        source = self.now["source"]
        now, limit = self.now["magnetization"], self.limit["magnetization"]
        remedy = "For the phase of the theory itself, set flow.kappa_ir=0."
        if np.any(changed := (source == 0) & ((now == 0) != (limit == 0))):
            here, there = ("ordered", "symmetric")[:: 1 if now[changed][0] else -1]
            return [
                f"At the last scale, kappa = {kappa:g}, the theory looks {here}, but it is {there} "
                f"as kappa goes to 0. {remedy}"
            ]
        if "pressure" in self.now and np.any(far := self.moves["magnetization"] > _FAR):
            return [
                f"The phase may change below the last scale, kappa = {kappa:g}: the magnetization"
                f"{at_sources(source, far)} would move from {now[far][0]:.3g} to "
                f"{limit[far][0]:.3g}. {remedy}"
            ]
        return []


def matters(solution: Solution) -> bool:
    """Whether the error is worth measuring. What is left of the regulator acts as a mass squared,
    which is compared with the least eigenvalue of Gamma^(2) + R."""
    problem, kappa = solution.problem, solution.problem.flow.kappa_ir
    if kappa == 0 or kappa > problem.flow.kappa_uv:
        return False
    if last_scale.stops_early(problem.flow):
        return True
    equation, state = problem.equation, solution.trajectory.states[-1]
    left = value_and_rate(equation.regulator, kappa, equation.features.eigenvalues)[0].max()
    softest = solution.surrogate.collocation.smallest_eigenvalues(kappa, state).min()
    return not left < _NEGLIGIBLE * min(problem.tolerance.values()) * softest < np.inf


def continued(solution: Solution, end: float, steps: int = _FURTHER_STEPS) -> Remainder | None:
    """The flow continued on the same grid, down to the scale `end`. None if that fails."""
    surrogate, rest = solution.surrogate, Trajectory()
    solver = replace(solution.problem.variant().solver, max_steps=steps)
    scales = np.array([solution.problem.flow.kappa_ir, end])
    integrate(surrogate, solver, solution.trajectory.states[-1], scales, rest)
    if rest.failure:
        return None
    limit = surrogate.observables(surrogate.stored(rest.states[-1][None], scales[1:])[0])
    return Remainder(solution.observables, limit)


def entry(flow: Flow, left_out: Remainder | None) -> Entry:
    return early_end(flow.kappa_ir, left_out.moves if left_out else None)


def report(flow: Flow, left_out: Remainder | None) -> Findings:
    if not left_out:
        sentence = "How far they would still move is unknown: the flow could not be continued to 0."
        return last_scale.report(flow, sentence)
    moves = {name: float(np.max(move)) for name, move in left_out.moves.items()}
    name = next((name for name, move in moves.items() if move), next(iter(moves)))
    sentence = f"On the way to kappa = 0 the {name} would move by {moves[name]:.1e} of itself."
    warnings = Findings(warnings=left_out.phase_changes(flow.kappa_ir))
    return last_scale.report(flow, sentence, would_move=moves) + warnings
