"""What a flow leaves out by ending at kappa_ir > 0, where some of the regulator is left.

A scheme says only what it knows of lower scales: the observables there, or a bound on their moves,
or nothing. What follows from that for the error budget, `metrics.json` and the warnings is the same
for all schemes, and is decided here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.checks.budget import Entry, Errors, add_up
from frgrun.checks.solver_alone import solver_alone
from frgrun.engine.findings import Findings
from frgrun.engine.problem import Flow, Problem
from frgrun.engine.solution import Solution
from frgrun.equations.base.quantities import MAGNETIZATION, SOURCES
from frgrun.regulators import value_and_rate
from frgrun.results.metrics import Datasets
from frgrun.results.observed import Observed, deviations, relative_errors

_NEGLIGIBLE = 1e-2
"""If a bound puts the error below this part of the tolerance, it is not measured."""
_FAR = 0.1
"""A magnetization that would move by more than this part of itself may belong to another phase."""


@dataclass(frozen=True)
class Further:
    """The observables `now`, at the last scale, and those of a flow that went on `below` it."""

    now: Observed
    below: Datasets
    kappa: float = 0.0
    """The scale that those below stand for."""
    rougher: Datasets | None = None
    """The same from a coarser grid, if it is in doubt that the longer flow resolves them."""
    remark: str = ""
    """A sentence for the run's note, such as why the flow stops short of kappa = 0."""

    @cached_property
    def moves(self) -> dict[str, np.ndarray]:
        """The changes of the results, entry by entry, relative to their present sizes. One that is
        0 now counts as changing by at most 1."""
        moves = deviations(self.below, self.now)
        return {k: np.where(self.now[k] == 0, np.minimum(v, 1), v) for k, v in moves.items()}


def with_last_scale(
    entries: list[Entry],
    solution: Solution,
    *,
    look_further: Callable[[], Further | None] | None = None,
    bound: Errors | None = None,
    leaves_more_open: bool = False,
) -> Findings:
    """The total of a budget's `entries` and the last scale's, and all that is said of that scale.

    `look_further` is called only if the last scale matters, and gives None if it fails. A scheme
    that cannot afford it may give a `bound`. If the last scale counts as an error, or the run
    `leaves_more_open` such as a truncation's, the total of the `entries` alone is stated too.
    """
    problem = solution.problem
    if look_further is None:
        found, errors, matters = _by_pace(solution), bound, _stops_early(problem.flow)
        has_entry = bound is not None
    elif matters := _matters(solution):
        further, has_entry = look_further(), True
        found, errors = _by_moves(problem, further), _moves(problem, further) if further else None
    else:
        found, errors, has_entry = Findings(), None, False
    is_an_error = has_entry and not problem.equation.ends_by_definition
    if leaves_more_open or (is_an_error and matters):
        found += solver_alone(entries, solution)
    own = [_early_end(problem.flow, errors)] if is_an_error else []
    return found + add_up(entries + own, solution)


def phase_changes(problem: Problem, further: Further) -> list[str]:
    """Warnings that the phase may change below the last scale. At a source other than 0 only an
    infinite volume has phases."""
    if (name := MAGNETIZATION.name) not in further.moves:
        return []
    now, below, kappa = further.now[name], further.below[name], problem.flow.kappa_ir
    remedy = "For the phase of the theory itself, set flow.kappa_ir=0."
    if further.kappa:
        remedy = f"Lower flow.kappa_ir to {further.kappa:g} or less."
    if np.any(changed := (further.now[SOURCES.name] == 0) & ((now == 0) != (below == 0))):
        here, there = ("ordered", "symmetric") if now[changed][0] else ("symmetric", "ordered")
        return [
            f"At the last scale, kappa = {kappa:g}, the theory looks {here}, but it is {there} "
            f"as kappa goes to {further.kappa:g}. {remedy}"
        ]
    if not problem.equation.has_zero_mode and np.any(far := further.moves[name] > _FAR):
        return [
            f"The phase may change below the last scale, kappa = {kappa:g}: the magnetization"
            f"{further.now.where(name, far)} would move from {now[far][0]:.3g} to "
            f"{below[far][0]:.3g}. {remedy}"
        ]
    return []


def _stops_early(flow: Flow) -> bool:
    return not flow.reaches_zero and flow.kappa_ir < flow.kappa_uv


def _matters(solution: Solution) -> bool:
    """Whether the moves are worth measuring. Even a last scale that stands for 0 leaves some of the
    regulator. That acts as a mass squared, and is compared with the least eigenvalue of Gamma^(2) +
    R."""
    problem, kappa = solution.problem, solution.problem.flow.kappa_ir
    if _stops_early(problem.flow):
        return True
    if kappa == 0 or kappa > problem.flow.kappa_uv or problem.equation.ends_by_definition:
        return False
    equation, state = problem.equation, solution.trajectory.states[-1]
    left = value_and_rate(equation.regulator, kappa, equation.features.eigenvalues)[0].max()
    softest = solution.surrogate.collocation.smallest_eigenvalues(kappa, state).min()
    return not left < _NEGLIGIBLE * min(problem.tolerance.values()) * softest < np.inf


def _early_end(flow: Flow, errors: Errors | None) -> Entry:
    cause = f"the flow ends at kappa = {flow.kappa_ir:g}, before the regulator has vanished"
    return Entry(errors, cause, "For the results of the theory itself, set flow.kappa_ir=0.")


def _moves(problem: Problem, further: Further) -> dict[str, np.ndarray]:
    """Without the results that are meant to be of the last scale, as an anomalous dimension is."""
    return {k: v for k, v in further.moves.items() if k not in problem.equation.contents.of_scale}


def _by_moves(problem: Problem, further: Further | None) -> Findings:
    if not further:
        sentence = "How far they would still move is unknown: the flow could not be continued."
        return _report(problem.flow, sentence)
    moves = {name: float(np.max(move)) for name, move in _moves(problem, further).items()}
    unresolved = _unresolved(moves, further, problem.tolerance)
    moves = {name: move for name, move in moves.items() if name not in unresolved}
    sentences = []
    if moves:
        name = next((name for name, move in moves.items() if move), next(iter(moves)))
        way = f"On the way to kappa = {further.kappa:g}"
        sentences.append(f"{way} the {name} would move by {moves[name]:.1e} of itself.")
    if further.remark:
        sentences.append(further.remark)
    if unresolved:
        sentences.append(f"The longer flow does not resolve the move of: {', '.join(unresolved)}.")
    warnings = [] if MAGNETIZATION.name in unresolved else phase_changes(problem, further)
    return _report(problem.flow, " ".join(sentences), would_move=moves) + Findings(
        warnings=warnings
    )


def _unresolved(
    moves: dict[str, float], further: Further, tolerance: dict[str, float]
) -> list[str]:
    """The results on whose moves two longer flows disagree, unless these are too small to matter.
    A result without a tolerance gets half of the loosest."""
    if further.rougher is None:
        return []
    noise = relative_errors(further.rougher, further.now.alike(further.below))
    loosest = max(tolerance.get(name, 0.0) for name in moves)
    return [
        name
        for name, move in moves.items()
        if not (noise[name] < min(move, 1) / 2 or move < tolerance.get(name, loosest / 2))
    ]


def _by_pace(solution: Solution) -> Findings:
    """For a flow that is too costly to continue: kappa dGamma/dkappa relative to Gamma."""
    flow, surrogate = solution.problem.flow, solution.surrogate
    if not _stops_early(flow):
        return Findings()
    rates = surrogate.collocation.rates(flow.kappa_ir, solution.trajectory.states[-1])
    values = surrogate.values(solution.fields, solution.weights[-1:])[0]
    size = np.std if surrogate.equation.arbitrary_constant else np.linalg.norm
    pace = float(flow.kappa_ir * size(rates) / (size(values) + 1e-300))
    sentence = f"There the functional still changes by {pace:.2g} of itself per e-fold of kappa."
    return _report(flow, sentence, pace=pace)


def _report(flow: Flow, sentence: str, **entries: Any) -> Findings:
    """The entry `last_scale` of `metrics.json`. The `sentence` says what is left out."""
    if not _stops_early(flow):
        return Findings()
    note = f"The results are those at the last scale, kappa = {flow.kappa_ir:g}. {sentence}"
    return Findings(metrics={"last_scale": {"kappa": flow.kappa_ir, **entries, "note": note}})
