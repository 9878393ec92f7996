"""Locating a critical point in the range of one key, for `frgrun tune --until critical`.

Each trial measures the magnetization m and the susceptibility chi at a tiny source c. The exponent
c chi / m is 1 in the symmetric phase, near 0 in the ordered one, and 1 / delta at the critical
point. A probe's `excess` is the relative deviation from 1 / delta.

Brent's method first narrows a bracket between the two phases, until a trial shows critical scaling
or m is seen to jump. The source shifts the point. So the secant method then finds it at several
levels, each with a smaller source and a finer grid, and the shifts give the uncertainty.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from frgrun.config.build import as_used, build
from frgrun.config.varied import changed
from frgrun.engine.mean_fields import as_changes
from frgrun.engine.problem import Problem
from frgrun.errors import FlowError, FrgrunError
from frgrun.runs import signals
from frgrun.runs.stationary import MeanFields
from frgrun.runs.tuning.roots import bracket, narrowed
from frgrun.runs.tuning.trials import Trial, Trials
from frgrun.runs.varied_key import posed
from frgrun.schemes.conservative import critical
from frgrun.schemes.conservative.critical import Probe

_SCALING_EXCESS = 0.15
"""A trial whose excess is below this in size shows critical scaling."""
_OVERSHOOT = 0.05
"""A secant's second point aims at an excess of this size, on the other side of the zero."""
_WIDTHS = (1e-5, 1e-10)
"""The widths, as fractions of the range, to which the bracket is narrowed in turn. At each, the
search looks for a jump of m."""
_JUMP_DISTANCE = 30.0
"""To test for a jump, m is also measured this many bracket widths into the ordered phase."""
_PLATEAU = 0.9
"""m jumps if at the bracket it still has this fraction of that value. At a continuous transition, a
power of the distance would have fallen further."""
_LEVELS = 3
"""The number of levels, each with a smaller source and a finer grid."""
_SECANT_STEPS = 7
"""The most steps of the secant method at each level."""
_MIN_SHIFT_RATIO = 0.25
"""For the uncertainty, each level's shift is taken to be at least this fraction of the last."""
_MAX_SHIFT_RATIO = 0.9
"""The largest ratio of successive shifts with which the remaining ones are summed."""


class CriticalTrials(Trials):
    """Each has a `Probe`, whose signed distance is the only offset."""

    @cached_property
    def _usual_source(self) -> float:
        """One source for all trials: the largest natural one at the range's ends and middle."""
        found = [0.0]
        for share in (0.0, 0.5, 1.0):
            with suppress(FrgrunError):
                problem = build(self.config_at(self.goal.at([share])), trust=True)[0]
                found.append(critical.natural_source(problem))
        return max(found)

    def _measured(self, shares: tuple[float, ...], values: dict[str, float]) -> Trial:
        with signals.interruptible():
            probe = critical.probe(self._problem_at(values), self.level, self._usual_source)
        found = {"distance": probe.distance}
        return Trial(shares, values, np.array([probe.distance]), np.zeros(1), found, probe)

    def _problem_at(self, values: dict[str, float]) -> Problem:
        """Any mean fields are stationary under the probe's own conditions."""
        problem = build(config := self.config_at(values), trust=True)[0]
        if not (problem.named_mean_fields or problem.equation.mean_fields):
            return problem
        source = critical.tiny_source(self._usual_source, self.level)
        config = changed(config, {"equation.sources": [source], "flow.kappa_ir": 0.0})
        limit, settings = build(config, trust=True)
        mean_fields = MeanFields(
            config := as_used(config, limit), limit, settings.wanted_stationary
        )
        moved = posed(config, limit, as_changes(mean_fields.fields, mean_fields.rough_values()))
        return replace(limit, equation=moved.equation)


def critical_point(trials: Trials) -> tuple[float, float]:
    """The key's value at the critical point, and its uncertainty."""
    (key,), start = trials.goal.ranges, _in_scaling_region(trials)
    excess = _probe(start).excess
    others = [t for t in trials.finished if abs(_probe(t).excess - excess) > _OVERSHOOT]
    slope = _slope(start, min(others, key=lambda t: abs(t.shares[0] - start.shares[0])))
    shares = [start.shares[0]]
    for trials.level in range(_LEVELS):
        share, slope = _by_secants(trials, shares[-1], slope)
        shares.append(share)
    before, last = np.abs(np.diff(shares[-3:]))
    ratio = min(last / (before + 1e-300), _MAX_SHIFT_RATIO)
    error = max(_MIN_SHIFT_RATIO * before, last, last * ratio / (1 - ratio))
    value, uncertainty = key.at(share), error * key.pace(share)
    if not error < share < 1 - error:
        raise FlowError(
            f"The transition, at {key.key} = {value:.6g} +- {uncertainty:.2g}, is not clearly "
            "inside the range, so the trials do not show both phases. Widen the range."
        )
    return value, uncertainty


def _in_scaling_region(trials: Trials) -> Trial:
    """A trial that shows critical scaling. Raises if the range has no continuous transition."""
    if not (ends := bracket(trials)):
        phase = "symmetric" if (nearest := trials.best()).offsets[0] > 0 else "broken"
        raise FlowError(
            f"The range holds no critical point: each of the {len(trials.finished)} trials that "
            f"finished is in the {phase} phase. Nearest, {nearest.text()}. Widen or move the range."
        )
    for width in _WIDTHS:
        ends = narrowed(trials, ends, width, _shows_scaling)
        best = min(trials.between(ends), key=lambda trial: abs(_probe(trial).excess))
        if _shows_scaling(best):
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
    """Whether m jumps across the bracket `ends`, as at a first-order transition."""
    ordered, symmetric = sorted(ends, key=lambda trial: trial.offsets[0])
    step = _JUMP_DISTANCE * (ordered.shares[0] - symmetric.shares[0])
    further = trials([ordered.shares[0] + step])
    if further.failure or _probe(ordered).magnetization <= _PLATEAU * _probe(further).magnetization:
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
    """The share at which the probe's `close_distance` vanishes at the present level, and the slope
    there. The arguments are guesses for both."""
    last = _finished(trials, share)
    excess, distance = _probe(last).excess, _probe(last).close_distance
    share -= distance * (1 + _OVERSHOOT / max(abs(excess), 1e-300)) / slope
    for _ in range(_SECANT_STEPS):
        trial = _finished(trials, share)
        if (secant := _slope(last, trial)) * slope > 0:
            slope = secant
        last, share = trial, share - _probe(trial).close_distance / slope
        if _shows_scaling(trial):
            return share, slope
    raise FlowError(
        f"The transition does not stay in place as the source shrinks; the last {last.text()}. "
        "So the order may end at a finite length, or the transition may be of first order."
    )


def _shows_scaling(trial: Trial) -> bool:
    return abs(_probe(trial).excess) < _SCALING_EXCESS


def _finished(trials: Trials, share: float) -> Trial:
    if (trial := trials([share])).failure:
        raise FlowError(f"Beside the transition, {trial.text()}")
    return trial


def _slope(a: Trial, b: Trial) -> float:
    return (_probe(b).close_distance - _probe(a).close_distance) / (b.shares[0] - a.shares[0])


def _probe(trial: Trial) -> Probe:
    assert isinstance(trial.probe, Probe)
    return trial.probe
