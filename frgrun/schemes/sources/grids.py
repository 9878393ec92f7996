"""Where the nodes of two fields go: how far the grid reaches, and what it must resolve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from frgrun.engine.problem import Problem
from frgrun.engine.solution import Solution
from frgrun.schemes.sources.axis import Axis, Stretch
from frgrun.windows.two_fields import Range, is_massive

_RESOLVED_AT = 0.42
"""The x at which the smallest field, and the smallest source, of interest lie."""
_LEAST_RATIO = 2.5
"""Of an axis's end to that value. It makes the nodes nearly evenly spaced."""
_ON_THE_WAY, _LEAST_FIELD = 0.3, 0.02
"""The least field of interest, as a part of the minimum's furthest place and of the window."""
_LEAST_CURVATURE = 0.01
_LEAST_SOURCE, _IF_FLAT = 1e-9, 1e-4
"""As parts of the range: the least source that is resolved; and that if there is none, and no
regulator, so that U may be flat."""
_AT_FIRST, _IF_MASSIVE = 1e-3, 0.05
"""The same on the first grid; and that for a massive field. Its W has no structure at the centre,
and crowded nodes would only turn its chi into noise."""
_SMOOTH = 0.5
"""W has no structure within this part of the source at which the response stops being linear."""


def grid(problem: Problem, count: int, ranges: Sequence[Range], scout: Solution | None) -> Solution:
    """With `count` nodes from the middle of each axis to its end. The `scout` is a coarser
    solution, which shows where the results lie."""
    axes, path = [], _path(scout) if scout else None
    for k, own in enumerate(ranges):
        field, source = (
            _scouted(problem, k, own, scout, path) if scout else _guessed(problem, k, ranges)
        )
        a = _stretch(own.field, own.field_reach, field)
        axes.append(
            Axis(
                count,
                problem.equation.symmetric[k],
                a,
                _stretch(own.source, own.source_reach, source),
            )
        )
    fields = np.stack(np.meshgrid(*(axis.a(axis.x) for axis in axes), indexing="ij"), axis=-1)
    anchors = {"axes": np.array([each.numbers for each in axes])}
    anchors["curvature"] = np.array(_curvature(problem, axes, scout) if scout else 1.0)
    return Solution(problem, fields.reshape(-1, 2), anchors)


def _path(scout: Solution) -> np.ndarray:
    """(scale, source, 2): the minima at a few of its scales."""
    surrogate: Any = scout.surrogate
    return np.asarray(surrogate.path(scout.weights[:: 1 + len(scout.weights) // 6]))


def _softness(problem: Problem, scout: Solution) -> np.ndarray:
    """(source, 2): d phi / dJ at the minima, along each axis."""
    own = np.abs(np.diagonal(scout.observables["susceptibility"], axis1=1, axis2=2))
    return np.asarray(1 / (1 / np.nan_to_num(own).clip(1e-100, 1e100) + _last_gap(problem)))


def _curvature(problem: Problem, axes: list[Axis], scout: Solution) -> float:
    """That of W at the minima, as a part of B's. Where it is small, so must be the integrator's
    error, for chi to keep its digits."""
    gap, least = _last_gap(problem), 1.0
    at_minima = problem.equation.source + gap * scout.observables["magnetization"]
    for axis, source, softness in zip(axes, at_minima.T, _softness(problem, scout).T):
        x = axis.place(source, gap)
        least = min(least, np.min(softness * axis.sources(x, gap)[1] / axis.a.slope(x)))
    return max(float(least), _LEAST_CURVATURE)


def _stretch(centre: float, reach: float, resolved: float) -> Stretch:
    ratio = max(reach / resolved, _LEAST_RATIO)
    rate = scipy.optimize.brentq(lambda r: np.sinh(r) / np.sinh(_RESOLVED_AT * r) - ratio, 0.01, 99)
    return Stretch(centre, reach / np.sinh(rate), rate)


def _last_gap(problem: Problem) -> float:
    return float(problem.equation.gap(max(problem.flow.kappa_ir, 1e-30))[0])


def _guessed(problem: Problem, k: int, ranges: Sequence[Range]) -> tuple[float, float]:
    """The field and the source to resolve, as distances from the axis's centre."""
    own = ranges[k]
    field, size = own.field_reach / 3, problem.equation.loop_size(problem.flow.kappa_ir)
    sources = np.abs(problem.equation.source[:, k] - own.source) + _last_gap(problem) * field
    least = np.where(is_massive(problem.equation, ranges)[:, k], _IF_MASSIVE, _AT_FIRST)
    return field, float(np.maximum(sources + size / field, least * own.source_reach).min())


def _scouted(
    problem: Problem, k: int, own: Range, scout: Solution, path: Any
) -> tuple[float, float]:
    """The same. A result is read off at J = j + gap phi."""
    equation, found, gap = problem.equation, scout.observables, _last_gap(problem)
    m, j = found["magnetization"][:, k], equation.source[:, k]
    softness = _softness(problem, scout)[:, k]
    if equation.symmetric[k]:  # Across the field, the response is softer.
        softness = np.where(m != 0, np.abs(m) / (np.abs(j + gap * m) + 1e-300), softness)
    # A negative chi at phi = 0 is noise, from nodes that crowd there already.
    is_noise = (m == 0) & (found["susceptibility"][:, k, k] < 0)
    softness = np.where(is_noise, own.field_reach / own.source_reach, softness)
    softness = np.clip(np.nan_to_num(softness), 1e-30, 1e12 * own.field_reach / own.source_reach)
    # The fluctuations stop at the scale of the mass.
    kappa = np.minimum(softness**-0.5, equation.scales[0] if equation.has_cutoff else np.inf)
    spread = np.sqrt(softness * [equation.loop_size(each) for each in kappa])
    field = max(
        (np.abs(m - own.field) + (1 + equation.n_components[k] ** 0.5) * spread).min(),
        _ON_THE_WAY * np.abs(path[..., k] - own.field).max(),
        _LEAST_FIELD * own.field_reach,
    )
    sources = np.abs(j - own.source) + gap * np.abs(m - own.field) + _SMOOTH * spread / softness
    least = np.where((j == 0) & problem.flow.reaches_zero, _IF_FLAT, _LEAST_SOURCE)
    return float(field), float(np.maximum(sources, least * own.source_reach).min())
