"""Error estimates of the conservative scheme, beside the comparison of two grids: the residual
along the flow, and what the flow leaves out below its last scale and above its first."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from frgrun.checks.last_scale import Further, phase_changes
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.equations.base import PotentialEquation
from frgrun.schemes.conservative.coupled_surrogate import CoupledSurrogate
from frgrun.schemes.conservative.grids import can_flow_in_source, graph_of, slope_surrogate
from frgrun.schemes.potential.continuation import continued
from frgrun.solvers.ode import least_scale
from frgrun.windows import window

_LEAST_KAPPA = 1e-30
"""It stands for 0, where a rate can be undefined."""
_GONE = 1e-2
"""Below its last scale, a flow is continued until the regulator is this part of the lightest mass
squared."""
_LEAST_FALL = 3.0
"""And at least until its scale has fallen by this factor."""
_CRAWLING, _TIGHTER = 400, 0.01
"""If that takes more steps than the first, it is done again with the second factor on the
integrator's tolerance."""
_TOO_LIGHT = 1e-3
"""A mass squared below this part of the last regulator needs a grid that is made for kappa = 0."""
_NO_SOURCE = 1e-12
"""As a part of the window: a source that no result can tell from 0."""
_ROUGH = {"magnetization": 1e-2, "susceptibility": 0.2}
"""The tolerances of such a grid, if its result is only a remark."""
_NEXT_GRID, _FAR_BEYOND = 2.5, 100.0
"""One more grid multiplies a search's work by about the first number."""


def along_flow(solution: Solution) -> dict[str, np.ndarray]:
    """The datasets of `/diagnostics`: at each probed scale the relative residual, the error of U
    that it adds up to, and the least U'' + gap."""
    surrogate = slope_surrogate(solution)
    states = solution.states_at(solution.problem.scheme.probes)
    scales, collocation = np.array(list(states)), surrogate.collocation
    path = list(zip(scales.clip(min=_LEAST_KAPPA).tolist(), states.values()))
    with np.errstate(all="ignore"):
        residuals, rates = np.stack([collocation.residual(*at) for at in path], axis=1)
        smallest = [collocation.smallest_eigenvalues(*at).min() for at in path]
    added_up = scipy.integrate.cumulative_trapezoid(residuals, scales, axis=0, initial=0)
    return {
        "probe": scales,
        "residual": residuals.std(axis=1) / (rates.std(axis=1) + 1e-300),
        "value_error": added_up.std(axis=1) / np.std(surrogate.coordinates.nodes**2 / 2),
        "smallest_eigenvalue": np.array(smallest),
    }


def below_last_scale(search: Search) -> Further | None:
    """The observables once the regulator is gone, in infinite volume. None if the flow cannot be
    continued."""
    solution, equation, kappa = search.kept, search.problem.equation, search.problem.flow.kappa_ir
    lightest, regulator = _lightest(solution), equation.gap(kappa)[0]
    if equation.is_autonomous:
        return None
    if lightest > _TOO_LIGHT * regulator or not can_flow_in_source(equation):
        end = kappa * min(np.sqrt(_GONE * lightest / regulator), 1 / _LEAST_FALL)
        found = _continued(search.finished[-2:][0], end)
        if equation.contents.functions or (found and not phase_changes(search.problem, found)):
            return found
    # The run's grid can hide a flat part that is yet to form, so the claim gets its own grids.
    problem = search.problem.to_the_limit()
    rough = problem.tolerance | (_ROUGH if equation.ends_by_definition else {})
    problem = replace(problem, sampler=replace(problem.sampler, n=None), tolerance=rough)
    limit = Search(problem, is_enough=partial(_shows_the_move, search)).solve()
    if limit.trajectory.failure:
        return None
    return Further(solution.observables, limit.observables)


def _shows_the_move(own: Search, limit: Search) -> bool:
    """Whether the search for the `limit` may end, because its next grid would make it dearer than
    the run's `own`. The moves must then be clearly within the tolerances, or far beyond. A change
    of phase needs a second grid."""
    if _NEXT_GRID * limit.work < own.work:
        return False
    further = Further(own.kept.observables, limit.kept.observables)
    tolerance = limit.problem.tolerance
    if len(limit.finished) < 2 and phase_changes(own.problem, further):
        return False
    excess = max(np.max(v) / tolerance[k] for k, v in further.moves.items() if k in tolerance)
    return bool(excess < 1 / 2 or excess > _FAR_BEYOND)


def _continued(solution: Solution, end: float) -> Further | None:
    """In the field, a flat part comes so near the pole that the integrator's errors can reach it.
    A flow that then crawls is quicker with a tighter tolerance."""
    anchors = solution.surrogate.anchors
    if anchors["in_source"]:
        return continued(solution, end)
    tighter = replace(solution, anchors=anchors | {"enough": _TIGHTER * anchors["enough"]})
    return continued(solution, end, _CRAWLING) or continued(tighter, end)


def _lightest(solution: Solution) -> float:
    """The least mass squared: along the field, or for an even theory across it."""
    found = solution.observables
    m, masses = np.abs(found["magnetization"]), 1 / np.abs(found["susceptibility"])
    if solution.problem.equation.even:
        masses = np.minimum(masses, np.abs(found["source"]) / np.where(m > 0, m, np.inf))
    return float(masses.min())


def wrong_inside(solution: Solution) -> list[str]:
    """The warning for a flow in the field whose flat part has passed the pole."""
    low, high = graph_of(solution).beyond_pole
    if low > high:
        return []
    m = solution.observables["magnetization"]
    results = (
        "So are the results at a source whose minimum lies there."
        if np.any((low <= m) & (m <= high))
        else "The results at the sources lie outside, and do not depend on it."
    )
    return [
        f"Between phi = {low:.3g} and {high:.3g}, U should be flat, but U'' has passed its pole. "
        f"The stored U and its derivatives are wrong there. {results} No finer grid helps; a "
        "higher flow.kappa_ir may."
    ]


def without_limit(solution: Solution) -> list[str]:
    """A flow to kappa = 0 ends at a tiny scale. A coupling that runs as a logarithm, or as a small
    power, has then not arrived."""
    surrogate, problem = solution.surrogate, solution.problem
    if problem.flow.kappa_ir or not isinstance(surrogate, CoupledSurrogate):
        return []
    kappa = least_scale(problem.equation.power)
    states = solution.trajectory.states[-1].reshape(len(surrogate.flows), -1)
    paces = [flow.still_running(kappa, state) for flow, state in zip(surrogate.flows, states)]
    return [
        f"{name} has no value at kappa = 0 that this run can give. The one shown is that at about "
        f"kappa = {kappa:.0e}, where it still changes by {pace:.1e} of itself in each e-fold. Set "
        "flow.kappa_ir to the scale at which you want it."
        for name in problem.equation.contents.results
        if (pace := max(each.get(name, 0.0) for each in paces)) * -np.log(kappa)
        > problem.tolerance[name]
    ]


def unresolved_zero_source(search: Search) -> list[str]:
    """In a broken phase, a model's own results at zero source are taken at the least source that
    the grid resolves. Their error shows only if the last two grids differ in that."""
    names, graphs = (
        search.problem.equation.contents.results,
        list(map(graph_of, search.finished[-2:])),
    )
    if not (names and 0 in search.problem.equation.source and graphs[-1].resolution):
        return []
    least = graphs[-1].resolution
    is_tiny = least < _NO_SOURCE * graphs[-1].covered[1]
    if is_tiny or least < graphs[0].resolution / 2 or not graphs[-1].limit.values[0]:
        return []
    return [
        f"At zero source, {', '.join(names)} are those at the source "
        f"{least * graphs[-1].coordinates.mean_curvature:.1e}, the least that this run resolves. "
        "Their errors do not hold that difference. Give a few small sources, and extrapolate."
    ]


def missed_source(equation: PotentialEquation, kappa: float) -> float:
    """The error of starting at `kappa` in infinite volume, relative to the smallest source.
    The one-loop integral l over higher scales would add N V''' l / 2 to the source, for N
    components."""
    phi, step = np.linspace(*window(equation), 1001, retstep=True)
    third = np.abs(np.diff(equation.bare(phi, 1), 2)).max() / step**2  # Differences see kinks too.
    if (loop := equation.loop_traits.above(kappa)) == np.inf:
        return np.inf
    smallest = np.abs(equation.source[equation.source != 0]).min(initial=1.0)
    return float(max(equation.n_components, 1) * third / 2 * loop / smallest)
