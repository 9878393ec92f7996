"""Searching the ranges, with SciPy's root finders. A search that fails says what it found."""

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
_CLOSE, _SHARP, _JUMP = 2e-4, 1e-5, 3e-3
"""The search for a critical point ends at the first part of the ends' distance, or at a bracket of
the second part of the range. If more than the third part of the distance is left, it jumps."""
_STARTS, _STEPS, _DIFFERENCE, _FAR = 4, 20, 1e-3, 1e3
"""Of a fit: its starts, the steps from each, that of its Jacobian, and a failed trial's miss."""
_SAME = 0.01
"""Two starts whose misses agree to this have found one minimum, and end the fit."""


class _Halt(Exception):
    """A trial has met the target, or has failed."""


def meet(trials: Trials) -> Trial:
    """The trial that meets the targets."""
    if len(trials.goal.targets) > 1:
        return _fit(trials)
    low, high = _narrowed(trials, _NARROWEST, _AIM)
    if (best := trials.best()).met:
        return best
    raise FlowError(f"It jumps across the target: {low.text()}, and {high.text()}.")


def critical_point(trials: Trials) -> tuple[float, float]:
    """Its share of the range from the finer level, and from the coarser."""
    for share in (0.0, 1.0):
        trials([share])
    aim = _CLOSE * max((abs(trial.misses[0]) for trial in trials.finished), default=0.0)
    low, _ = _narrowed(trials, _SHARP, aim)
    if abs((best := trials.best()).misses[0]) > aim / _CLOSE * _JUMP:
        ((key, value),) = low.values.items()
        raise FlowError(
            f"The magnetization jumps at {key} = {value:.6g}. So the transition there is of first "
            "order, and has no critical point."
        )
    others = (trial for trial in trials.finished if abs(trial.misses[0]) > 3 * aim)
    other = min(others, key=lambda trial: abs(trial.misses[0]))
    slope = (other.misses[0] - best.misses[0]) / (other.shares[0] - best.shares[0])
    fine = coarse = best.shares[0] - best.misses[0] / slope
    trials.level += 1
    for _ in range(_DETOURS):  # Newton's method, with the coarser level's slope.
        if (trial := trials([fine])).failure:
            raise FlowError(f"On a finer grid {trial.text()}")
        fine -= trial.misses[0] / slope
        if abs(trial.misses[0]) <= aim:
            break
    return fine, coarse


def _bracket(trials: Trials) -> tuple[Trial, Trial] | None:
    ordered = sorted(trials.finished, key=lambda trial: trial.shares)
    return next(((a, b) for a, b in pairwise(ordered) if a.misses[0] * b.misses[0] <= 0), None)


def _narrowed(trials: Trials, width: float, aim: float = 0.0) -> tuple[Trial, Trial]:
    """The last bracket of Brent's method, which goes around failed trials."""

    def miss(share: float) -> float:
        if not abs(found := trials([share]).misses[0]) > aim:
            raise _Halt
        return float(found)

    for share in (0.0, 1.0, *_LOOKS):
        if not _bracket(trials) and abs(trials([share]).misses[0]) <= aim:
            return trials.best(), trials.best()
    for look in _LOOKS[1 : 1 + _DETOURS]:
        if not (bracket := _bracket(trials)):
            raise FlowError(_no_root(trials))
        ends = bracket
        (a,), (b,) = (end.shares for end in ends)
        with suppress(_Halt):
            brentq(miss, a, b, xtol=width, disp=False)
            return _bracket(trials) or ends
        if abs(trials.best().misses[0]) <= aim:
            return ends
        trials([a + look * (b - a)])
    low, high = _bracket(trials) or ends
    raise FlowError(f"Trials fail around the target: {low.text()}, and {high.text()}.")


def _no_root(trials: Trials) -> str:
    nearest, (name,) = trials.best(), trials.best().found
    found = [trial.found[name] for trial in trials.finished]
    seen = f"{name} runs from {min(found):.6g} to {max(found):.6g}"
    if not trials.goal.targets:
        seen = f"every one is in the {'symmetric' if found[0] > 0 else 'broken'} phase"
    return (
        f"The range holds no root: over the {len(found)} trials that finished, {seen}. Nearest, "
        f"{nearest.text()}. Widen or move the range."
    )


def _fit(trials: Trials) -> Trial:
    """By least squares inside the ranges: from their centre, and then from other points."""

    def misses(place: np.ndarray) -> np.ndarray:
        if np.abs(found := trials(place - 1).misses).max() < 10 * _AIM:
            raise _Halt
        return np.asarray(np.nan_to_num(found, nan=_FAR))

    rng, count = np.random.default_rng(0), len(trials.goal.ranges)
    least = np.inf
    for start in [np.full(count, 0.5), *rng.uniform(0.1, 0.9, (_STARTS - 1, count))]:
        made = len(trials.finished)
        with suppress(_Halt):
            # SciPy's differences are relative, so the shares are moved away from 0.
            options = {"diff_step": _DIFFERENCE, "xtol": 1e-7, "ftol": 1e-3, "gtol": 1e-14}
            least_squares(misses, start + 1, bounds=(1, 2), max_nfev=_STEPS, **options)
        if not trials.finished:
            continue
        if (best := trials.best()).met:
            return best
        own = min(np.linalg.norm(trial.misses) for trial in trials.finished[made:] or [best])
        if abs(own - least) < _SAME * own and len(trials.finished) > made + 2 * count:
            break
        least = float(np.linalg.norm(best.misses))
    raise FlowError(
        f"No values in the ranges meet all targets. Nearest, {trials.best().text()}. Widen the "
        "ranges, or vary another key."
    )
