"""Checking on a solution what was assumed of its model in order to get it.

A user's model is first tried at made-up values: to see whether it is even, where its wells and its
pole lie, and whether it takes a complex step. But a coupling or a scale can switch any term on. So
each of these premises is checked at the moments of the solved flow. What a class reads shows by
itself, as an `Unforeseen` error.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from frgrun.engine.solution import Solution
from frgrun.equations.base.contents import SIDE_OF_MINIMUM
from frgrun.equations.base.lessons import Lessons, Span
from frgrun.equations.base.moments import Moment
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.windows.survey import Outlying, outlying_wells

_OF_EACH, _OF_ALL = 1e-11, 1e-14
"""Two values differ beyond round-off by these parts: of themselves, and of the largest one."""
_OF_TWO_CALLS = 1e-7
"""The first of those for values from two calls, between which an integral may move its nodes."""
_IN_A_REPEAT = 5
"""A repeated audit takes one of so many moments."""
_NEAR_POLE = 0.5
"""U'' is near its pole within this part of the gap."""
_TO_THE_POLE, _SETTLING = (1e-3, 1e-5, 1e-7), 0.1
"""There is no pole if, between these distances from it, the second change of the rate's slope is
below this part of the first."""
_VANISHED = 1e-12
"""As a part of the first scale squared. With a smaller gap, round-off can hide a pole."""
_CONCAVITY = 4.0
"""As a multiple of the gap that U has outgrown."""
_NEAR_EDGE, _MUCH_WIDER = 0.05, 2.5
"""If U stops rising in this outermost part of the grid, the window is widened by the factor."""
_BOTTOMLESS = (
    "Far outside the window of fields, from about phi = {} on, the flow seems to leave U unbounded "
    "below. The results are then those of a well that is only metastable. Check the terms of the "
    "rates that grow fastest with the field."
)
_INSIDE = 200
"""The points that are looked at in a flat part."""
_IN_FLAT_PART = (
    "A term of the rate digs a well at phi = {:.2g} and kappa = {:.2g}, where U is already flat. "
    "The grid cannot see into a flat part, so the results may belong to the wrong well. Raise "
    "flow.kappa_ir above that scale, or let the term act before U turns flat."
)
_TOO_NARROW = (
    "The lowest well seems to lie at phi = {}, and is narrower than a cell of the grid. So the "
    "results may belong to another well. Raise sampler.n until this warning goes, or widen it."
)


class Verdict(NamedTuple):
    """The flow must be solved again if the `lessons` are new. The `doubts` have no such cure."""

    lessons: Lessons
    doubts: list[str]


def audit(solution: Solution, window: Sequence[Span], is_repeat: bool = False) -> Verdict:
    """`window` is that for which its grid was made; empty if the scheme has none to check. A model
    that cannot be solved at all is refused with a `ConfigError`.

    If a coarser grid of the same flow has passed, this `is_repeat`. It then takes fewer moments,
    and leaves out the fields beyond the grid, which no grid changes.
    """
    trajectory, collocation = solution.trajectory, solution.surrogate.collocation
    lessons, doubts = Lessons(), list[str]()
    if trajectory.unforeseen:
        return Verdict(Lessons(reads=frozenset([trajectory.unforeseen])), doubts)
    path = trajectory.course or [*zip(trajectory.kappa, trajectory.states)][:1]
    path = path[:-1:_IN_A_REPEAT] + path[-1:] if is_repeat else path
    with np.errstate(all="ignore"):
        for course in zip(*(collocation.moments(kappa, state) for kappa, state in path)):
            lessons |= _of_start(course[0])
            if not course[0].equation.is_vetted:
                for moment in course:
                    moment.check()
                    lessons |= _of_symmetry(moment) | _of_pole(moment)
                doubts += islice(filter(None, map(_well_in_flat_part, course)), 1)
            if window:
                spans, doubt = _of_window(solution, course, window, is_repeat)
                lessons, doubts = lessons | Lessons(spans=spans), doubts + doubt
    if lessons.uneven:  # The rest was seen on a wrong solution.
        return Verdict(Lessons(uneven=lessons.uneven), [])
    return Verdict(lessons, doubts[:1])


def breaks_a_premise(solution: Solution) -> bool:
    """For a flow that only serves an estimate, which is then not given."""
    return audit(solution, ()).lessons.adds_to(solution.problem.equation.premises)


def _differ(
    here: np.ndarray, there: np.ndarray, constant: float = 0.0, precision: float = _OF_EACH
) -> bool:
    sizes = np.abs(here) + np.abs(there)
    largest = sizes[np.isfinite(sizes)].max(initial=0.0) + np.max(np.abs(constant))
    is_defined_once = np.isnan(here) != np.isnan(there)
    return bool(
        np.any(is_defined_once | (np.abs(here - there) > precision * sizes + _OF_ALL * largest))
    )


def _of_start(moment: Moment) -> Lessons:
    """The starts were probed on other fields than the nodes."""
    here, uneven = moment.start(moment.phi), set()
    for field in np.flatnonzero(moment.symmetric).tolist():
        (mirrored := moment.phi.copy())[field] *= -1
        there = moment.start(mirrored)
        if any(_differ(here[k], there[k]) and _differ(here[k], -there[k]) for k in here):
            uneven.add(field)
    return Lessons(uneven=frozenset(uneven))


def _of_symmetry(moment: Moment) -> Lessons:
    even = np.flatnonzero(moment.symmetric).tolist()
    uneven = (k for k in even if any(_differ(*images) for images in moment.mirror_images(k)))
    is_sided = any(_differ(*pair, precision=_OF_TWO_CALLS) for pair in moment.with_other_minimum())
    return Lessons(frozenset(uneven), frozenset([SIDE_OF_MINIMUM] if is_sided else []))


def _of_pole(moment: Moment) -> Lessons:
    """A scheme keeps U + gap phi^2 / 2 convex, as a loop's pole does. If the loop is switched off,
    that flattens a barrier, in which a term in the field could yet dig a well."""
    gap, usual = float(moment.gap), max(moment.equation.scales) ** 2
    is_near = moment.curvature + gap < _NEAR_POLE * gap
    if not (moment.equation.depends_on_field and is_near.any() and gap > _VANISHED * usual):
        return Lessons()
    masses = (gap * (distance - 1 + STEP) for distance in _TO_THE_POLE)
    slopes = [derivative(moment.rate_at_mass(moment.phi[:, is_near], mass)) for mass in masses]
    first, second = np.abs(np.diff(slopes, axis=0))
    has_no_pole = np.any(second <= _SETTLING * first + _OF_EACH * np.abs(slopes[0]))
    return Lessons(concavity=_CONCAVITY * max(gap, usual)) if has_no_pole else Lessons()


def _well_in_flat_part(moment: Moment) -> str | None:
    """A grid may have no nodes in a flat part, which is a parabola of the curvature -gap. That
    sinks towards its chord as the gap closes, and the loop supplies whatever this needs. But a loop
    only lowers U, so it cannot make up for a term that lowers U faster still."""
    equation = moment.equation
    if len(moment.phi) > 1 or not (equation.depends_on_field and equation.downward):
        return None
    (phi,), kappa, couplings = moment.phi, moment.kappa, moment.couplings
    gap, before = (equation.rough_gap(kappa * factor, couplings) for factor in (1, 1.01))
    for nodes in np.split(np.arange(len(phi)), 1 + np.flatnonzero(np.diff(moment.curvature < 0))):
        if not moment.curvature[nodes].min() < (_NEAR_POLE - 1) * gap:
            continue
        low, high = phi[max(nodes[0] - 1, 0)], phi[min(nodes[-1] + 1, len(phi) - 1)]
        inside = np.linspace(-high if equation.even and not nodes[0] else low, high, _INSIDE)
        rates, heavier = (moment.rate_at_mass(moment.folded(inside), m).real for m in (0.0, gap))
        digging = rates - np.linspace(rates[0], rates[-1], _INSIDE)
        sinking = (before - gap) / (0.01 * kappa) * (inside - inside[0]) * (high - inside) / 2
        if np.any(
            too_fast := digging > 2 * sinking + 4 * np.abs(rates - heavier).max() + _VANISHED
        ):
            place = inside[np.where(too_fast, digging, 0).argmax()]
            return _IN_FLAT_PART.format(abs(place) if equation.even else place, kappa)
    return None


def _of_window(
    solution: Solution, course: Sequence[Moment], window: Sequence[Span], is_repeat: bool
) -> tuple[tuple[Span, ...], list[str]]:
    """The ranges that the window must cover, if it does not; and a warning."""
    has_failed = bool(solution.trajectory.failure)
    if has_failed and not course[0].follows_minimum:
        return (), []
    spans, bottomless, too_narrow = Outlying() if is_repeat else outlying_wells(course, window)
    may_widen = not (solution.problem.sampler.bounds or course[0].equation.is_vetted)
    if may_widen and not spans and (open_edges := {k for at in course for k in _open_edges(at)}):
        spans = tuple(s.scaled(_MUCH_WIDER) if k in open_edges else s for k, s in enumerate(window))
    places = {_BOTTOMLESS: bottomless, _TOO_NARROW: too_narrow}
    return spans, [
        text.format(", ".join(f"{field:.3g}" for field in place))
        for text, place in places.items()
        if place is not None
    ]


def _open_edges(moment: Moment) -> Iterator[int]:
    """The fields along which U - source phi falls outwards near an edge of the grid, at the lowest
    point of that edge. A well is then about to leave the window."""
    for source in moment.sources:
        folded = np.asarray(np.where(moment.symmetric, np.abs(source), source))
        force = moment.slope - folded.reshape(-1, *[1] * len(source))
        for k, is_even in enumerate(moment.symmetric):
            phi, outward = _lines_along(k, moment.phi[k]), _lines_along(k, force[k])
            sideways = _lines_along(k, np.abs(np.delete(force, k, 0)).sum(axis=0))
            for side, end in ((1, -1), (-1, 0))[: 1 if is_even else 2]:
                line = np.nan_to_num(sideways[:, end], nan=np.inf).argmin()
                distance = np.maximum.accumulate(np.abs(phi[line] - phi[line, end])[::-side])
                is_near = distance <= _NEAR_EDGE * distance[-1]
                if np.any(side * outward[line, ::-side][is_near] <= 0):
                    yield k


def _lines_along(field: int, values: np.ndarray) -> np.ndarray:
    """(line, node): the `values` at the nodes, on the grid's lines along that field."""
    return np.moveaxis(values, field, -1).reshape(-1, values.shape[field])
