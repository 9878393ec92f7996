"""The softest field of a potential: a local minimum of U'' at the last scale.

A line of first order ends where U'' is 0 there, and U' equals the source. Both numbers are smooth
in the keys, although the magnetization jumps. With mean fields, U is taken with those stationary at
each value of the field.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from frgrun.config.build import as_used, build
from frgrun.config.varied import Config, changed, followers
from frgrun.engine.mean_fields import as_changes
from frgrun.engine.neighbours import Grids, Neighbours, Outcome
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.equations.base.derived import Changes
from frgrun.equations.base.lessons import Lessons, Span
from frgrun.equations.base.mean_field import MeanField
from frgrun.errors import FlowError
from frgrun.numerics.quadratic import Quadratic, offsets
from frgrun.numerics.stationary_point import FIRST_STEP, NEAR
from frgrun.runs.stationary import MeanFields
from frgrun.runs.varied_key import posed

BY_CHANCE = np.array([2e-6, 2e-5])
"""No error of the misses is taken to be below these parts of their sizes."""
_FIELDS, _REACH = 4001, 4
"""U is read at so many fields, and a dip is fitted on so many to either side."""
_SPARSER = 16.0
"""With every second field, that fit's error is larger by this factor at least."""
_EDGE, _WIDER, _MOST_WINDOWS = 0.1, 3.0, 7
"""If the dip lies in this outermost part of the fields, or beyond, their range is widened by the
factor; at most so often."""
_MOST_PASSES, _LONGEST_MOVE, _TRUSTED = 12, 200.0, 100.0
"""For the mean fields. The last two are in steps of their stencil; the last is the shift at which
their model is as wrong as none."""
_ALONG = 5.0 * np.array([1, -1, 2, -2])
"""In such steps: where the third derivative is taken, along the mean fields' way."""


class Curve(NamedTuple):
    """U less the source's term, and its two derivatives, at evenly spaced fields."""

    phi: np.ndarray
    height: np.ndarray
    excess: np.ndarray
    curvature: np.ndarray


class _NearEdge(Exception):
    """Its argument is a `Curve` whose dip lies near its edge, or beyond."""


@dataclass(frozen=True)
class Soft:
    """`misses` are U' less the source, and U''. Their `sizes` are natural ones, and their `errors`
    are absolute.

    `margin` is above 0 if the transition is taking place here: if U has two minima around this
    field, or for a U'' above 0 if its minimum lies in the dip. It says by how much the source could
    change. `depth` is how far U lies above its lowest minimum, in a natural unit. `remoteness`
    is small if that minimum is near and U'' is small, as around an end point.
    """

    field: float
    misses: np.ndarray
    sizes: np.ndarray
    margin: float
    depth: float
    remoteness: float
    errors: np.ndarray
    span: Span | None = None
    """Of the fields that the window had to be widened to."""
    mean_fields: Changes = dataclasses.field(default_factory=dict)
    way: np.ndarray | None = None
    """The mean fields' derivative by the field."""


def softest(curve: Curve, near: float) -> Soft:
    """The minimum of U'' that lies downhill from the field `near`. All fits are local, since a
    steep wall may stand beside it."""
    phi, height, excess, curvature = curve
    k, around = int(np.abs(phi - near).argmin()), np.arange(-_REACH, _REACH + 1)
    while _REACH <= k < len(phi) - _REACH and (step := around[curvature[k + around].argmin()]):
        k += int(step)
    if not _EDGE < k / len(phi) < 1 - _EDGE:
        raise _NearEdge(curve)
    fit = partial(np.polynomial.Polynomial.fit, phi[k + around])
    bend, parabola = fit(curvature[k + around], 4), fit(curvature[k + around], 2)
    closely = np.linspace(phi[k - 1], phi[k + 1], 2001)
    field, fourth = closely[bend(closely).argmin()], abs(parabola.deriv(2)(phi[k])) + 1e-300
    misses = np.array([fit(excess[k + around], 5)(field), bend(field)])
    # In a wide window a steep potential's mean curvature says little of the dip.
    is_near = np.abs(phi - field) < np.ptp(phi) / 6
    stiffness = min(
        np.ptp(excess) / np.ptp(phi), 3 * np.ptp(excess[is_near]) / np.ptp(phi[is_near])
    )
    margin = -np.inf
    width, rising = min(np.sqrt(stiffness / fourth), np.ptp(phi)), np.flatnonzero(curvature > 0)
    if misses[1] > 0:
        margin = misses[1] * min(np.sqrt(2 * misses[1] / fourth), width) - abs(misses[0])
    elif len(rising) and rising[0] < k < rising[-1]:
        before, after = rising[rising < k][-1], rising[rising > k][0]
        margin = min(excess[before : k + 1].max(), -excess[k : after + 1].min())
    depth = (height[k] - height.min()) / (stiffness * width**2)
    sizes = stiffness * np.array([width, 1])
    remoteness = abs(_minimum(curve) - field) / np.ptp(phi) + abs(misses[1]) / stiffness
    measures = float(margin), float(depth), float(remoteness)
    return Soft(float(field), misses, sizes, *measures, BY_CHANCE * sizes)


def measured(config: Config, n_grids: int, last: Soft | None) -> Soft:
    """That which continues the `last` one; or else that beside the minimum of U. The grids are the
    first `n_grids` of a run's, since chi settles on none."""
    problem, settings = build(config, trust=True)
    config = as_used(config, problem)
    mean_fields = MeanFields(config, problem, settings.wanted_stationary)
    span = last.span if last else None
    for _ in range(_MOST_WINDOWS):
        wide = problem.taught(Lessons(spans=(span,))) if span else problem
        try:
            if mean_fields.fields:
                return replace(
                    _with_mean_fields(config, wide, mean_fields, n_grids, last), span=span
                )
            search = _solved(wide, n_grids)
            curves = [_curve_of(each) for each in (search.kept, search.second) if each]
            return replace(
                _with_errors(curves, last.field if last else _minimum(curves[0])), span=span
            )
        except _NearEdge as near_edge:
            span = _widened(problem, *near_edge.args)
    raise FlowError("U'' has no dip beside the minimum of U.")


def _widened(problem: Problem, curve: Curve) -> Span:
    """A run's window is made for its minimum alone. Beyond it, U' is taken to rise as V' does."""
    ends, bare = curve.phi[[0, -1]], problem.equation.bare
    wider = ends.mean() + _WIDER * (ends - ends.mean())
    slopes = curve.excess[[0, -1]] + problem.equation.source[0] + bare(wider, 1) - bare(ends, 1)
    return Span(*wider.tolist(), *np.sort(slopes).tolist())


def _solved(problem: Problem, n_grids: int) -> Search:
    search = Search(problem, n_grids, lambda search: len(search.finished) >= n_grids)
    if failure := search.solve().trajectory.failure:
        raise FlowError(failure)
    return search


def _curve_of(solution: Solution) -> Curve:
    found, potential = solution.observables, solution.readout.potential
    phi, source = np.linspace(found["phi"][0], found["phi"][-1], _FIELDS), found["source"][0]
    return Curve(phi, potential(phi) - source * phi, potential(phi, 1) - source, potential(phi, 2))


def _minimum(curve: Curve) -> float:
    return float(curve.phi[curve.height.argmin()])


def _with_errors(curves: Sequence[Curve], near: float) -> Soft:
    """On the first curve. A second is from a coarser grid."""
    found = softest(curves[0], near)
    coarse = softest(curves[-1], found.field)
    sparse = softest(Curve(*(each[::2] for each in curves[0])), found.field)
    errors = np.abs(coarse.misses - found.misses) + np.abs(sparse.misses - found.misses) / _SPARSER
    return replace(found, errors=found.errors + errors)


def _with_mean_fields(
    config: Config, problem: Problem, of_run: MeanFields, n_grids: int, last: Soft | None
) -> Soft:
    """They are moved to where they are stationary at the softest field."""
    fields, way = of_run.fields, last.way if last else None
    values = np.array([*last.mean_fields.values()]) if last else of_run.rough_values()
    steps = FIRST_STEP * np.array([each.size for each in fields])
    moved = posed(config, problem, as_changes(fields, values)).equation
    search = _solved(replace(problem, equation=moved).taught(problem.equation.lessons), n_grids)
    config = changed(config, as_changes(fields, values))
    neighbours = Neighbours(search, partial(posed, config, search.problem), followers(config))
    near = last.field if last else float(search.kept.observables["magnetization"][0])
    grids: Grids = "coarse"
    for _ in range(_MOST_PASSES):
        relaxed = _relaxed(neighbours, fields, values, steps, way, near, grids)
        found = _with_errors([curve for curve, _ in relaxed], near)
        shifts = scipy.interpolate.make_interp_spline(relaxed[0][0].phi, relaxed[0][1], k=1)
        shift, way, near = shifts(found.field), shifts(found.field, 1) * steps, found.field
        values = values + steps * shift * min(1.0, _LONGEST_MOVE / (np.abs(shift).max() + 1e-300))
        if grids == "both" and np.abs(shift).max() <= NEAR:
            return replace(found, mean_fields=as_changes(fields, values), way=way)
        grids = "both" if np.abs(shift).max() <= 10 * NEAR else "coarse"
    raise FlowError("The mean fields have no stationary point at the softest field.")


def _relaxed(
    neighbours: Neighbours,
    fields: Sequence[MeanField],
    values: np.ndarray,
    steps: np.ndarray,
    way: np.ndarray | None,
    near: float,
    grids: Grids,
) -> list[tuple[Curve, np.ndarray]]:
    """By grid: the curve with the mean fields stationary at each field, and their shifts (field,
    key) in steps. It is right to the third order around the field `near`."""
    stencil = offsets(len(values), False)
    pace = float(np.abs(way / steps).max()) if way is not None else 0.0
    along = np.outer(_ALONG, way / steps / pace) if way is not None and pace else stencil[:0]
    points = [as_changes(fields, values + each * steps) for each in (*stencil, *along)]
    if not (solved := neighbours.outcomes(points, grids, audited=points[:1])):
        raise FlowError(neighbours.failure)
    found = []
    for outcomes in solved:
        curves = [_whole_curve(each) for each in outcomes]
        phi, (heights, excesses, curvatures) = curves[0].phi, np.swapaxes(curves, 0, 1)[1:]
        models = [
            Quadratic(values, steps, x[: len(stencil)]) for x in (heights, excesses, curvatures)
        ]
        inverses = np.linalg.pinv(models[0].hessians.T)
        shifts = -np.einsum("pij,jp->pi", inverses, models[0].slopes)
        lowest, slope, curvature = (
            at.samples[0]
            + np.einsum("pi,ip->p", shifts, at.slopes)
            + np.einsum("pi,ijp,pj->p", shifts, at.hessians, shifts) / 2
            for at in models
        )
        pull = models[1].slopes + np.einsum("ijp,pj->ip", models[1].hessians, shifts)
        curvature = curvature - np.einsum("ip,pij,jp->p", pull, inverses, pull)
        if len(along):
            up, down, far_up, far_down = heights[len(stencil) :, np.abs(phi - near).argmin()]
            third = ((far_up - far_down) / 2 - up + down) * (pace / _ALONG[0]) ** 3
            slope, curvature = (
                slope + third * (phi - near) ** 2 / 2,
                curvature + third * (phi - near),
            )
        # Far away the model is in doubt, and must not make up a lower minimum.
        lowest = lowest + np.abs(lowest - heights[0]) * np.minimum(
            np.abs(shifts).max(axis=1) / _TRUSTED, 1
        )
        found.append((Curve(phi, lowest, slope, curvature), shifts))
    return found


def _whole_curve(outcome: Outcome) -> Curve:
    """With the part of the pressure that U lacks."""
    curve, found = _curve_of(outcome.solution), outcome.found
    m = found["magnetization"]
    of_flow = found["source"] * m - outcome.solution.readout.potential(m)
    return curve._replace(height=curve.height + of_flow - outcome.equation.whole_pressure(found))
