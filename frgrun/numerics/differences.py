"""Derivatives at t = 0 of costly, slightly noisy functions of t, by finite differences.

Stencils of several steps are tried, until each derivative is accurate or no step can make it so.
Many functions are differentiated at once, and each takes the step that suits it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from frgrun.numerics.stencil import Stencil

_CHANGE, _PAST_A_JUMP, _LARGEST_CHANGE = 3.0, 8.0, 10.0
"""The factors on the step: as a rule, to get clear of a jump, and the most against noise."""
_USUAL_STEP = 1e-2
"""A step may always grow to this part of the distance on which the functions should change."""
_FAINT, _FAINT_STEP = 1e-6, 0.002
"""A relative change below the first in one step is too faint for an integrator to follow well. Then
a step of the second part of that distance is tried."""
_MOST_STENCILS, _MOST_IF_CHEAP = 6, 12
_BESIDE_VERSIONS = 0.3
"""No better step is sought if its error is below this part of the two versions' difference."""
_RIPPLES = 30.0
"""A scatter that the two versions never share is a ripple of the grid, and no kink, up to this
multiple of the function's error. That error was measured at t = 0 alone."""
_NEGLIGIBLE = 1e-5
"""As a part of a derivative's natural size."""


class Derivatives(NamedTuple):
    """Each array is (order, function), from the first order."""

    values: np.ndarray
    errors: np.ndarray
    natural: np.ndarray
    """The size that one would expect: the change over the distance in t on which the quickest
    function changes, by powers of that distance. Beside it a derivative can be known to be 0."""
    met_a_jump: np.ndarray
    """(function,): whether there is a jump or a kink of which no stencil was clear."""


@dataclass(frozen=True)
class Functions:
    """What is to be differentiated."""

    sample: Callable[[list[float]], np.ndarray | None]
    """Points -> (version, point, function), or None if they cannot be computed. The first version
    is differentiated. A second, less accurate one adds its difference to the errors."""
    exists: Callable[[float], bool]
    """Whether a point lies in their range. At its edge a stencil goes one way."""
    errors: np.ndarray
    """(function,): those of their values."""
    noisy_part: Callable[[], float]
    """The most of those errors that can be noise in the last sample."""
    reach: float
    """A distance in t on which they can be expected to change, if they do at all."""
    are_cheap: bool = False
    """Whether many stencils can be afforded."""


@np.errstate(all="ignore")
def differentiate(
    functions: Functions,
    order: int,
    n_points: int,
    step: float,
    accuracy: float | np.ndarray,
    negligible: np.ndarray | None = None,
) -> Derivatives | None:
    """Up to that `order`, starting with this `step`; None if no stencil can be computed. A stencil
    needs three more points than the order at least, and gains from more if there is much noise.

    The search ends once the step's part of each error is below the relative `accuracy`, or is
    `negligible`. Both broadcast to (order, function).
    """
    stencils, failed = list[Stencil](), np.inf
    for _ in range(_MOST_IF_CHEAP if functions.are_cheap else _MOST_STENCILS):
        offsets = _offsets(functions.exists, step, n_points)
        samples = None if offsets is None else functions.sample((step * offsets).tolist())
        if offsets is None or samples is None:
            failed = min(failed, step)
        else:
            stencils = _with_one_more(stencils, functions, Stencil(step, offsets, samples, order))
        if not stencils:
            step /= _PAST_A_JUMP
            continue
        found, of_versions = _best(stencils, functions.reach)
        floor = _NEGLIGIBLE * found.natural if negligible is None else negligible
        enough = np.maximum(accuracy * np.abs(found.values), floor)
        excess = (found.errors - of_versions) / np.fmax(enough, _BESIDE_VERSIONS * of_versions)
        excess = np.where(np.isfinite(found.natural), excess, 0.0)
        if (following := _next_step(stencils, excess, failed, functions.reach)) is None:
            break
        step = following
    return _best(stencils, functions.reach)[0] if stencils else None


def _with_one_more(stencils: list[Stencil], functions: Functions, new: Stencil) -> list[Stencil]:
    """All of them, from short to long, each told what the others show about the noise."""
    # A longer stencil has no less noise, even if it hides that behind the curve.
    seen = [each.seen_noise for each in stencils if each.step < new.step]
    new.floor = np.nan_to_num(np.max([0 * functions.errors, *seen], axis=0) / 2)
    stencils = sorted([*stencils, new], key=lambda each: each.step)
    # A scatter within a function's error can still be a kink. It is none if the function is 0, has
    # looked smooth, or scatters as much at a shorter step.
    is_harmless = [np.abs(new.samples[0]).max(axis=0) < functions.errors]
    is_harmless += [~each.is_unresolved for each in stencils]
    is_harmless += [_CHANGE * a.scatter > b.scatter for a, b in pairwise(stencils)]
    share = np.where(np.any(is_harmless, 0), 1, functions.noisy_part())
    is_of_grid = np.all([each.versions_scatter_differently for each in stencils], axis=0)
    for each in stencils:
        each.noise = functions.errors * np.where(is_of_grid, _RIPPLES, share)
    if new.variation < _FAINT or new.is_rough.any():
        return stencils
    return [each for each in stencils if not _is_faint(each, functions.reach)]


def _is_faint(stencil: Stencil, reach: float) -> bool:
    """Whether the step is so short that the functions hardly vary."""
    is_short = _CHANGE * stencil.step < _FAINT_STEP * reach
    return is_short and stencil.variation < _FAINT and not stencil.is_rough.any()


def _next_step(
    stencils: list[Stencil], excess: np.ndarray, failed: float, reach: float
) -> float | None:
    """Shorter or longer than all so far, if that may help a derivative and did so the last time;
    or one in between, if two are far apart.

    `excess` is each error over what is enough. The step stays below one that has `failed`.
    """
    shortest, longest, is_open = stencils[0], stencils[-1], excess > 1
    least = np.min([each.step_errors for each in stencils], axis=0)
    if _is_faint(longest, reach) and _FAINT_STEP * reach < failed:
        return _FAINT_STEP * reach
    if np.any(is_open & shortest.is_rough):
        return shortest.step / _PAST_A_JUMP
    if np.any(is_open & shortest.may_be_too_long & (shortest.step_errors <= least)):
        return shortest.step / _CHANGE
    for short, long in pairwise(stencils):
        is_between = is_open & short.may_be_too_short & long.may_be_too_long
        is_between &= np.minimum(short.step_errors, long.step_errors) <= least
        if long.step > 1.5 * _CHANGE * short.step and is_between.any():
            return float((short.step * long.step) ** 0.5)
    if not np.any(is_noisy := is_open & longest.may_be_too_short & (longest.step_errors <= least)):
        return None
    # Noise weighs as the step to the power of minus the order.
    roots = 1 / np.arange(1.0, len(excess) + 1)[:, None]
    wanted = longest.step * ((2 * excess) ** roots)[is_noisy].max()
    most = max(_USUAL_STEP * reach, _LARGEST_CHANGE * longest.step)
    step = float(np.clip(wanted, _CHANGE * longest.step, most))
    step = step if step < failed else (longest.step * failed) ** 0.5
    return step if step > 2 * longest.step else None


def first_points(exists: Callable[[float], bool], step: float, n_points: int) -> list[float]:
    """Those that `differentiate` samples first."""
    offsets = _offsets(exists, step, n_points)
    return [] if offsets is None else list((step * offsets).tolist())


def _offsets(exists: Callable[[float], bool], step: float, count: int) -> np.ndarray | None:
    """The `count` multiples of the step that are nearest to 0 and exist."""
    found, sides = [0], [1, -1]
    for distance in range(1, count):
        for side in sides.copy():
            if len(found) < count:
                if exists(side * distance * step):
                    found.append(side * distance)
                else:
                    sides.remove(side)
    return np.sort(np.array(found, float)) if len(found) == count else None


def _best(stencils: list[Stencil], reach: float) -> tuple[Derivatives, np.ndarray]:
    """Each derivative from the stencil with the least error; and the versions' part of that error.

    A longer stencil can pass over a narrow feature, so it must agree with the shorter ones.
    """

    def parts(each: Stencil) -> np.ndarray:
        return np.array([each.values, each.step_errors + each.version_errors, each.version_errors])

    best = parts(stencils[0])
    for stencil in stencils[1:]:
        other = parts(stencil)
        agrees = np.abs(other[0] - best[0]) <= other[1] + best[1]
        best = np.where(agrees & (other[1] < best[1]) & ~stencil.is_rough, other, best)
    errors = np.where(stencils[0].is_rough | np.isnan(best[1]), np.inf, best[1])
    natural = np.min(
        [np.where(each.is_rough, np.inf, each.natural(reach)) for each in stencils], axis=0
    )
    natural[np.isinf(natural) & stencils[0].is_rough] = 0.0
    met_a_jump = np.any([each.is_rough for each in stencils], axis=0) & stencils[0].is_unresolved
    return Derivatives(best[0], errors, natural, met_a_jump), np.nan_to_num(best[2], posinf=0.0)
