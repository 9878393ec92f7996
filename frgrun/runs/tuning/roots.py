"""Searching the ranges for targets, with SciPy's root finders. A search claims only what its
trials show, and one that fails says what it found."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, least_squares

from frgrun.errors import FlowError
from frgrun.runs.tuning.trials import Trial, Trials

_AIM, _NARROWEST = 1e-7, 1e-8
"""A search ends at this relative miss, or at a bracket of this part of the range."""
_LOOKS = (0.5, 0.25, 0.75, 0.125, 0.875, 0.375, 0.625, 0.03, 0.97)
"""Where to look between two ends that do not bracket a root, or at which a trial failed."""
_DETOURS = 4
"""How often a search goes around a failed trial."""
_STARTS, _STEPS, _DIFFERENCE, _FAR = 4, 20, 1e-3, 1e3
"""Of a fit: its starts, the steps from each, that of its Jacobian, and a failed trial's miss."""
_SAME = 0.01
"""Two starts whose misses agree to this have found one minimum, and end the fit."""
_WIDE_DIFFERENCE, _ILL_CONDITIONED = 1e-2, 100.0
"""Where noise or a condition number above the second leaves a Jacobian in doubt, it is taken again
by central differences, with the first as the step."""


class _Halt(Exception):
    """A trial is close enough, or has failed."""


def meet(trials: Trials) -> Trial:
    """The trial that meets the targets."""
    if len(trials.goal.targets) > 1:
        return _fit(trials)
    if not (ends := bracket(trials)):
        raise FlowError(_no_root(trials))
    low, high = narrowed(trials, ends, _NARROWEST, lambda t: abs(trials.misses(t)[0]) <= _AIM)
    if trials.meets(best := trials.best(between=ends)):
        return best
    raise FlowError(f"It jumps across the target: {low.text()}, and {high.text()}.")


def bracket(trials: Trials) -> tuple[Trial, Trial] | None:
    """Two trials on opposite sides of the target, each by more than its own error."""
    for share in (0.0, 1.0, *_LOOKS):
        trials([share])
        if found := _change_of_sign([t for t in trials.finished if t.is_clear]):
            return found
    return None


def narrowed(
    trials: Trials, ends: tuple[Trial, Trial], width: float, close: Callable[[Trial], bool]
) -> tuple[Trial, Trial]:
    """The bracket of Brent's method, once it has that `width` or a trial is `close` enough. It
    goes around failed trials."""

    def miss(share: float) -> float:
        if (trial := trials([share])).failure or close(trial):
            raise _Halt
        return float(trial.offsets[0])

    for look in _LOOKS[1 : 1 + _DETOURS]:
        (a,), (b,) = (end.shares for end in ends)
        with suppress(_Halt):
            brentq(miss, a, b, xtol=width, disp=False)
            return _change_of_sign(trials.between(ends)) or ends
        if any(map(close, trials.between(ends))):
            return ends
        trials([a + look * (b - a)])
        ends = _change_of_sign(trials.between(ends)) or ends
    raise FlowError(f"Trials fail around the target: {ends[0].text()}, and {ends[1].text()}.")


def sensitivities(trials: Trials, best: Trial) -> np.ndarray:
    """(key, target): how far each key would move for a unit change of each target."""
    place, unit = np.array(best.shares), np.eye(len(best.shares))
    noise = np.nan_to_num(best.errors) / trials.sizes + _AIM
    inwards = np.where(place < 0.5, _DIFFERENCE, -_DIFFERENCE)
    one_sided = [(place, place + step) for step in inwards * unit]
    central = [(place - step, place + step) for step in _WIDE_DIFFERENCE * unit]
    for pairs, trusted in ((one_sided, _DIFFERENCE / 3), (central, 0.5)):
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
    """By least squares inside the ranges: from their centre, and then from other points."""

    def misses(place: np.ndarray) -> np.ndarray:
        if np.abs(found := trials.misses(trials(place - 1))).max() < 10 * _AIM:
            raise _Halt
        return np.asarray(np.nan_to_num(found, nan=_FAR))

    rng, count = np.random.default_rng(0), len(trials.goal.ranges)
    if not all(target.value for target in trials.goal.targets):
        for share in (0.0, 1.0):  # These show the size of an observable whose target is 0.
            trials([share] * count)
    least = np.inf
    for start in [np.full(count, 0.5), *rng.uniform(0.1, 0.9, (_STARTS - 1, count))]:
        made = len(trials.finished)
        with suppress(_Halt):
            # SciPy's differences are relative, so the shares are moved away from 0.
            options = {"diff_step": _DIFFERENCE, "xtol": 1e-7, "ftol": 1e-3, "gtol": 1e-14}
            least_squares(misses, start + 1, bounds=(1, 2), max_nfev=_STEPS, **options)
        if not trials.finished:
            continue
        if trials.meets(best := trials.best()):
            return best
        own = min(np.linalg.norm(trials.misses(t)) for t in trials.finished[made:] or [best])
        if abs(own - least) < _SAME * own and len(trials.finished) > made + 2 * count:
            break
        least = float(np.linalg.norm(trials.misses(best)))
    raise FlowError(
        f"No values in the ranges meet all targets. Nearest, {trials.best().text()}. Widen the "
        "ranges, or vary another key."
    )
