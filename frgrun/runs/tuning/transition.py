"""Searching a range for a critical point: between an ordered side and a symmetric one, where the
response to a tiny source shows critical scaling, and in the limit of no source."""

import numpy as np

from frgrun.engine.critical import Probe
from frgrun.errors import FlowError
from frgrun.runs.tuning.roots import bracket, narrowed
from frgrun.runs.tuning.trials import Trial, Trials

_SCALING = 0.15
"""A trial whose exponent is within this part of the critical one shows critical scaling."""
_ACROSS = 0.05
"""A secant's second point aims at this part of that exponent, on the other side."""
_WIDTHS = (1e-5, 1e-10)
"""As parts of the range: the bracket at which a jump is first looked for, and the narrowest."""
_FURTHER, _LEVEL = 30.0, 0.9
"""m has jumped if, beside the bracket, it is still the second part of its value at the first
multiple of the bracket's width. A power of the distance would have fallen further."""
_LEVELS, _SECANTS = 3, 7
"""How many sources are used, each smaller and on a finer grid; and the most steps for each."""
_FASTEST, _SLOWEST = 0.25, 0.9
"""Bounds on the factor by which the point's shift is taken to shrink from level to level."""


def critical_point(trials: Trials) -> tuple[float, float]:
    """The key's value there, and its uncertainty."""
    (key,), start = trials.goal.ranges, _in_scaling_region(trials)
    others = [t for t in trials.finished if abs(_probe(t).excess - _probe(start).excess) > _ACROSS]
    slope = _slope(start, min(others, key=lambda t: abs(t.shares[0] - start.shares[0])))
    shares = [start.shares[0]]
    for trials.level in range(_LEVELS):
        share, slope = _by_secants(trials, shares[-1], slope)
        shares.append(share)
    before, last = np.abs(np.diff(shares[-3:]))
    ratio = min(last / (before + 1e-300), _SLOWEST)
    error = max(_FASTEST * before, last, last * ratio / (1 - ratio))
    value, uncertainty = key.at(share), error * key.pace(share)
    if not error < share < 1 - error:
        raise FlowError(
            f"The transition, at {key.key} = {value:.6g} +- {uncertainty:.2g}, is not clearly "
            "inside the range, so the trials do not show both phases. Widen the range."
        )
    return value, uncertainty


def _in_scaling_region(trials: Trials) -> Trial:
    if not (ends := bracket(trials)):
        phase = "symmetric" if (nearest := trials.best()).offsets[0] > 0 else "broken"
        raise FlowError(
            f"The range holds no critical point: each of the {len(trials.finished)} trials that "
            f"finished is in the {phase} phase. Nearest, {nearest.text()}. Widen or move the range."
        )
    for width in _WIDTHS:
        ends = narrowed(trials, ends, width, lambda trial: abs(_probe(trial).excess) < _SCALING)
        best = min(trials.between(ends), key=lambda trial: abs(_probe(trial).excess))
        if abs(_probe(best).excess) < _SCALING:
            return best
        if _jumps(trials, ends):
            ((key, value),) = ends[0].values.items()
            raise FlowError(
                f"The magnetization jumps near {key} = {value:.4g}. So the transition there is of "
                "first order, and has no critical point."
            )
    raise FlowError(
        f"The phase changes, but no trial shows critical scaling: {ends[0].text()}, and "
        f"{ends[1].text()}. The transition may be weakly of first order."
    )


def _jumps(trials: Trials, ends: tuple[Trial, Trial]) -> bool:
    ordered, symmetric = sorted(ends, key=lambda trial: trial.offsets[0])
    step = _FURTHER * (ordered.shares[0] - symmetric.shares[0])
    further = trials([ordered.shares[0] + step])
    if further.failure or _probe(ordered).magnetization <= _LEVEL * _probe(further).magnetization:
        return False
    # One grid that fails to resolve a flow can make a jump too. So finer ones must agree.
    trials.level += 1
    beside = [trials([ordered.shares[0] + step]), trials([symmetric.shares[0] - step])]
    trials.level -= 1
    if not beside[0].offsets[0] < 0 < beside[1].offsets[0]:
        raise FlowError(
            f"Two grids disagree on the phase, so the flow is not resolved here: {symmetric.text()}"
            f", and on a finer grid {beside[1].text()}. Try a range that leaves this point out."
        )
    return True


def _by_secants(trials: Trials, share: float, slope: float) -> tuple[float, float]:
    """The zero of the close distance at the trials' level, and its slope there."""
    last = _finished(trials, share)
    excess, distance = _probe(last).excess, _probe(last).close_distance
    share -= distance * (1 + _ACROSS / max(abs(excess), 1e-300)) / slope
    for _ in range(_SECANTS):
        trial = _finished(trials, share)
        if (secant := _slope(last, trial)) * slope > 0:
            slope = secant
        last, share = trial, share - _probe(trial).close_distance / slope
        if abs(_probe(trial).excess) < _SCALING:
            return share, slope
    raise FlowError(
        f"The transition does not stay in place as the source shrinks; the last {last.text()}. "
        "So the order may end at a finite length, or the transition may be of first order."
    )


def _finished(trials: Trials, share: float) -> Trial:
    if (trial := trials([share])).failure:
        raise FlowError(f"Beside the transition, {trial.text()}")
    return trial


def _slope(a: Trial, b: Trial) -> float:
    return (_probe(b).close_distance - _probe(a).close_distance) / (b.shares[0] - a.shares[0])


def _probe(trial: Trial) -> Probe:
    assert trial.probe, "only the trials of a search for a critical point have one"
    return trial.probe
