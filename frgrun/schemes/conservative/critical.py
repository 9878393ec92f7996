"""How far a theory is from its critical point, as a number that a root finder can use.

The test is the response to a tiny source c with the regulator gone: the magnetization m, and the
susceptibility chi. The exponent c chi / m = d ln m / d ln c is 1 in the symmetric phase and near 0
in the ordered one. At the critical point it is 1 / delta, where in LPA and d dimensions the
critical exponent delta is (d + 2) / (d - 2).
"""

from dataclasses import replace
from typing import NamedTuple

from frgrun.engine.audit import audit
from frgrun.engine.problem import Problem
from frgrun.engine.search import MOST_REVISIONS, Search
from frgrun.equations.base import PotentialEquation
from frgrun.equations.base.lessons import Lessons
from frgrun.errors import ConfigError, FlowError
from frgrun.schemes.conservative.grids import GridPlan
from frgrun.schemes.conservative.long_distances import long_distances
from frgrun.windows import edge_sources, window

_SOURCE, _SMALLER, _FINER = 1e-6, 10.0, 1.5
"""`_SOURCE` is c, as a part of the source at the window's edge. Each further level of the search
divides c by `_SMALLER`, and multiplies the grid's density by `_FINER`."""
_LEAST = 1e-3
"""Without fluctuations, the window would shrink to nothing at the critical point. So it is made to
hold at least this part of the usual source."""
_NU = 0.7
"""Roughly the correlation length's exponent nu in three dimensions. It only makes the distance
nearly linear in the parameters, and does not move its zero."""
_ATTEMPTS = 3
"""Grids that are tried before a trial counts as failed."""


class Probe(NamedTuple):
    """The response to the tiny source. All but `magnetization` are positive in the symmetric phase,
    negative in the ordered one, and 0 between them."""

    magnetization: float
    excess: float
    """delta c chi / m - 1. It is small only where the source rounds a continuous transition."""
    distance: float
    """Nearly linear in the parameters outside that rounding, by Widom's scaling."""
    close_distance: float
    """`excess` / chi, which is nearly linear inside that rounding."""


def check(problem: Problem) -> None:
    equation = problem.equation
    if not (
        isinstance(equation, PotentialEquation)
        and equation.volume == float("inf")
        and equation.even
    ):
        raise ConfigError(
            "--until critical needs an even potential in infinite volume: only there can a "
            "symmetry break. Use equation=wetterich_infinite; equation.lattice=true is a lattice."
        )
    if (dim := long_distances(equation).dim) <= 2:
        raise ConfigError(
            f"--until critical: at long distances this field fluctuates in {dim:g} dimensions, and "
            "LPA has no critical point in two dimensions or less."
        )


def natural_source(problem: Problem) -> float:
    """The source at the edge of the window that the theory has with no sources of its own."""
    return float(edge_sources(replace(problem.equation, sources=[0.0]))[1])


def tiny_source(edge_source: float, level: int) -> float:
    return float(_SOURCE * edge_source / _SMALLER**level)


def probe(problem: Problem, level: int, usual_source: float) -> Probe:
    """`usual_source` is the `natural_source` away from the critical point."""
    problem = problem.to_the_limit()
    for _ in range(1 + MOST_REVISIONS):
        check(problem)
        equation = replace(problem.equation, sources=[_LEAST * usual_source])
        edge_source, edge = edge_sources(equation)[1], window(equation)[1]
        source = tiny_source(edge_source, level)
        posed = replace(problem, equation=replace(equation, sources=[source]))
        if not isinstance(found := _respond(posed, level), Lessons):
            break
        problem = problem.taught(found)
    else:
        raise FlowError("The minimum leaves each wider window of fields.")
    m, chi = found

    dim = min(long_distances(equation).dim, 4.0)
    nu = 0.5 if dim == 4 else _NU / min(dim - 2, 1.0)
    beta, gamma, delta = nu * (dim / 2 - 1), 2 * nu, (dim + 2) / (dim - 2)
    exponent = source * chi / m
    if (excess := delta * exponent - 1) > 0:
        distance = (source / m) ** (1 / gamma) * (delta - 1 / exponent) / (delta - 1)
    else:  # The equation of state's amplitude at the window's edge gives both sides one unit.
        unit = (edge_source / edge) ** (1 / gamma)
        distance = unit * (m / edge) ** (1 / beta) * excess / (1 - exponent)
    return Probe(m, excess, float(distance), excess / chi)


def _respond(problem: Problem, level: int) -> tuple[float, float] | Lessons:
    """m and chi, from the first grid on which the flow gets through; or else what that grid must
    not assume."""
    if problem.equation.leaves_flat_part:
        kept = Search(problem, level, lambda search: len(search.finished) > level).solve()
        if failure := kept.trajectory.failure:
            raise FlowError(failure)
        return kept.observables["magnetization"][0], kept.observables["susceptibility"][0]
    plan = GridPlan.first(problem)
    plan = replace(plan, density=plan.density * _FINER**level)
    for _ in range(_ATTEMPTS):
        (solution := plan.grid(None)).solve()
        if (lessons := audit(solution, problem.scheme.window).lessons).adds_to(
            problem.equation.premises
        ):
            return lessons
        if not solution.trajectory.failure:
            m, chi = (solution.observables[k][0] for k in ("magnetization", "susceptibility"))
            if m > 0 and chi > 0:
                return float(m), float(chi)
        plan = plan.after(solution)
    raise FlowError(solution.trajectory.failure or "The response to a tiny source is unresolved.")
