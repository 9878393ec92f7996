"""Root finding for `frgrun tune`: Brent's method for one target, least squares for several.

Each evaluation is a trial run, which has a numerical error and may fail. So a search claims only
what its trials show, and one that fails says what it found. A share is a position in a key's range,
from 0 to 1. A miss is an observable minus its target, relative to the target.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np
import scipy

from frgrun.errors import FlowError
from frgrun.runs.tuning.trials import Trial, Trials

_SMALL_MISS = 1e-7
"""A search ends at a miss this small."""
_MIN_WIDTH = 1e-8
"""Brent's method also ends at a bracket this narrow, in shares."""
_INNER_SHARES = (0.5, 0.25, 0.75, 0.125, 0.875, 0.375, 0.625, 0.03, 0.97)
"""Where to try between two ends that bracket no root, or between which a trial failed."""
_DETOURS = 4
"""How often a search goes around a failed trial."""
_FIT_STARTS = 4
"""The most points from which a least-squares fit is started."""
_FIT_STEPS = 20
"""The most steps from each of them."""
_ONE_SIDED_STEP = 1e-3
"""The step of one-sided finite differences, in shares."""
_FAILED_MISS = 1e3
"""The miss that a failed trial counts as, to turn the fit away from it."""
_SAME_MINIMUM = 0.01
"""Two starts whose misses agree to this fraction have found the same minimum, and end the fit."""
_CENTRAL_STEP = 1e-2
"""The step of central differences, which are taken if the one-sided Jacobian is in doubt."""
_ILL_CONDITIONED = 100.0
"""The condition number above which a one-sided Jacobian is in doubt."""


class _Halt(Exception):
    """Stops SciPy's iteration: a trial is close enough, or has failed."""


def meet(trials: Trials) -> Trial:
    """Search for the trial that meets the targets. Raises `FlowError` if there is none."""
    if len(trials.goal.targets) > 1:
        return _fit(trials)
    if not (ends := bracket(trials)):
        raise FlowError(_no_root(trials))
    low, high = narrowed(
        trials, ends, _MIN_WIDTH, lambda t: abs(trials.misses(t)[0]) <= _SMALL_MISS
    )
    if trials.meets(best := trials.best(between=ends)):
        return best
    raise FlowError(f"It jumps across the target: {low.text()}, and {high.text()}.")


def bracket(trials: Trials) -> tuple[Trial, Trial] | None:
    """Two trials on opposite sides of the target, each by more than its own error."""
    for share in (0.0, 1.0, *_INNER_SHARES):
        trials([share])
        if found := _change_of_sign([t for t in trials.finished if t.is_clear]):
            return found
    return None


def narrowed(
    trials: Trials, ends: tuple[Trial, Trial], width: float, close: Callable[[Trial], bool]
) -> tuple[Trial, Trial]:
    """Narrow the bracket `ends` by Brent's method, until it has that `width` in shares or a trial
    is `close` enough. After a failed trial the method starts again from another point."""

    def miss(share: float) -> float:
        if (trial := trials([share])).failure or close(trial):
            raise _Halt
        return float(trial.offsets[0])

    for look in _INNER_SHARES[1 : 1 + _DETOURS]:
        (a,), (b,) = (end.shares for end in ends)
        with suppress(_Halt):
            scipy.optimize.brentq(miss, a, b, xtol=width, disp=False)
            return _change_of_sign(trials.between(ends)) or ends
        if any(map(close, trials.between(ends))):
            return ends
        trials([a + look * (b - a)])
        ends = _change_of_sign(trials.between(ends)) or ends
    raise FlowError(f"Trials fail around the target: {ends[0].text()}, and {ends[1].text()}.")


def sensitivities(trials: Trials, best: Trial) -> np.ndarray:
    """(key, target): how far each key would move for a unit change of each target.

    This is the pseudo-inverse of a finite-difference Jacobian at `best`; NaN if the trials for it
    fail. Raises if the Jacobian is singular within the errors of the runs.
    """
    place, unit = np.array(best.shares), np.eye(len(best.shares))
    noise = np.nan_to_num(best.errors) / trials.sizes + _SMALL_MISS
    inwards = np.where(place < 0.5, _ONE_SIDED_STEP, -_ONE_SIDED_STEP)
    one_sided = [(place, place + step) for step in inwards * unit]
    central = [(place - step, place + step) for step in _CENTRAL_STEP * unit]
    for pairs, trusted in ((one_sided, _ONE_SIDED_STEP / 3), (central, 0.5)):
        ends = np.clip(pairs, 0, 1)
        changes = [trials.misses(trials(b)) - trials.misses(trials(a)) for a, b in ends]
        jacobian = np.transpose(changes) / np.sum(ends[:, 1] - ends[:, 0], axis=1)
        if not np.isfinite(jacobian).all():
            continue
        singular = np.linalg.svd(jacobian, compute_uv=False)
        doubtful = pairs is one_sided and singular[0] > _ILL_CONDITIONED * singular[-1]
        if np.linalg.norm(noise) < trusted * singular[-1] and not doubtful:
            paces = [each.pace(share) for each, share in zip(trials.goal.ranges, place)]
            return np.outer(paces, 1 / trials.sizes) * np.linalg.pinv(jacobian)
    if not np.isfinite(jacobian).all():
        return np.full(jacobian.T.shape, np.nan)
    raise FlowError(
        f"The targets do not determine the keys: {best.text()}, and other values in the ranges do "
        "as well, to the runs' accuracy. Choose targets that depend on the keys in different ways."
    )


def _change_of_sign(trials: list[Trial]) -> tuple[Trial, Trial] | None:
    ordered = sorted(trials, key=lambda trial: trial.shares)
    return next(((a, b) for a, b in pairwise(ordered) if a.offsets[0] * b.offsets[0] < 0), None)


def _no_root(trials: Trials) -> str:
    """The message for a range in which no bracket was found."""
    nearest, (target,) = trials.best(), trials.goal.targets
    found = [trial.found[target.label] for trial in trials.finished]
    seen = (
        f"over the {len(found)} trials that finished, {target.label} runs from {min(found):.6g} to "
        f"{max(found):.6g}. Nearest, {nearest.text()}."
    )
    if nearest.is_clear:
        return f"The range holds no root: {seen} Widen or move the range."
    remedy = "If it does so at an end, widen the range."
    if target.value == 0:
        remedy = "To find where order sets in, use --until critical."
    return f"{target.label} touches the target but does not cross it: {seen} {remedy}"


def _fit(trials: Trials) -> Trial:
    """Meet several targets by least squares: from the centre of the ranges, then random points."""

    def misses(place: np.ndarray) -> np.ndarray:
        if np.abs(found := trials.misses(trials(place - 1))).max() < 10 * _SMALL_MISS:
            raise _Halt
        return np.asarray(np.nan_to_num(found, nan=_FAILED_MISS))

    rng, count = np.random.default_rng(0), len(trials.goal.ranges)
    if not all(target.value for target in trials.goal.targets):
        for share in (0.0, 1.0):  # These show the size of an observable whose target is 0.
            trials([share] * count)
    least = np.inf
    for start in [np.full(count, 0.5), *rng.uniform(0.1, 0.9, (_FIT_STARTS - 1, count))]:
        made = len(trials.finished)
        with suppress(_Halt):
            # SciPy's differences are relative, so the shares are moved away from 0.
            options = {"diff_step": _ONE_SIDED_STEP, "xtol": 1e-7, "ftol": 1e-3, "gtol": 1e-14}
            scipy.optimize.least_squares(
                misses, start + 1, bounds=(1, 2), max_nfev=_FIT_STEPS, **options
            )
        if not trials.finished:
            continue
        if trials.meets(best := trials.best()):
            return best
        own = min(np.linalg.norm(trials.misses(t)) for t in trials.finished[made:] or [best])
        if abs(own - least) < _SAME_MINIMUM * own and len(trials.finished) > made + 2 * count:
            break
        least = float(np.linalg.norm(trials.misses(best)))
    raise FlowError(
        f"No values in the ranges meet all targets. Nearest, {trials.best().text()}. Widen the "
        "ranges, or vary another key."
    )
