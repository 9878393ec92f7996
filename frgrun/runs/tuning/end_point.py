"""Locating the end of a line of first order in two keys, for `frgrun tune --until endpoint`.

There the two misses of the `softest` field vanish. Points spread over the ranges give the starts
for a bounded Newton's method. The end point is claimed only once a trial on one side has shown two
minima, and one on the other a crossover.
"""

from collections.abc import Mapping
from itertools import product
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import scipy

from frgrun.engine.problem import Problem
from frgrun.equations.base import PotentialEquation
from frgrun.errors import ConfigError, FlowError
from frgrun.results.record import Record
from frgrun.runs import signals
from frgrun.runs.tuning.softest import BY_CHANCE, Soft, measured
from frgrun.runs.tuning.trials import Trial, Trials

_SCANS = ((0.17, 0.5, 0.83), (0.02, 0.26, 0.5, 0.74, 0.98))
"""Ever finer grids of shares, from whose best points the search starts."""
_STARTS, _MOST_STEPS, _MOST_SETBACKS = 3, 16, 3
"""From each grid; from each start; and the failed steps in a row at which a start is given up."""
_WITHIN, _ROUGHLY_WITHIN = 3.0, 20.0
"""Newton's method takes its last step from misses within these multiples of their errors: for the
end point, and for its shift."""
_STEP, _SINGULAR = 3e-3, 1e-4
"""Of the differences, in shares; and the ratio of singular values that counts as 0."""
_CLEAR, _LEAST_DISTANCE = 30.0, 0.05
"""The trials to either side lie where U'' is the first multiple of its error, and at least so many
shares away."""
_CORRECTIONS = 6
"""The most trials that bring one of them onto the line."""
_FINER_GRIDS = (3, 4)
"""The numbers of grids with which it is found again, until its errors are near their floor."""
_HIDDEN = 1e-3
"""Above this `depth`, another minimum of U is lower."""
_NOT_STATIONARY: dict[str, Any] = {
    "stationary.by": [],
    "stationary.also_from": [],
    "derivative.by": None,
}
_LOWER_SCALES = (0.5, 0.8)
"""The factors on the last scale that are tried in turn."""


class EndPoint(NamedTuple):
    """`shifts` are those of the `values` at the `lower_scale`, if they are known."""

    values: dict[str, float]
    errors: np.ndarray
    soft: Soft
    first_order: Trial
    crossover: Trial
    lower_scale: float = 0.0
    shifts: np.ndarray | None = None

    @property
    def keys(self) -> dict[str, Any]:
        """Those of the run to store, in which any mean fields are held."""
        held = self.soft.mean_fields
        return {**self.values, **held, **(_NOT_STATIONARY if held else {})}


class _Arrived(Exception):
    """Stops SciPy's iteration."""


class SoftTrials(Trials):
    """Each follows the softest field of the `last` one, on `n_grids` grids, with the further keys
    `beside`. Call `next_level` to change those."""

    last: Soft | None = None
    n_grids = 2
    beside: Mapping[str, float] = MappingProxyType({})

    def next_level(self) -> None:
        self.level += 1

    def _measured(self, shares: tuple[float, ...], values: dict[str, float]) -> Trial:
        with signals.interruptible():
            soft = measured(self.config_at({**values, **self.beside}), self.n_grids, self.last)
        names = "softest_field", "slope_less_source", "curvature"
        found = dict(self.beside) | dict(zip(names, (soft.field, *soft.misses.tolist())))
        return Trial(shares, values, soft.misses, soft.errors, found, soft)


def check(problem: Problem) -> None:
    equation = problem.equation
    if not (isinstance(equation, PotentialEquation) and equation.volume == np.inf):
        raise ConfigError("--until endpoint needs the flow of one field in infinite volume.")
    if len(equation.source) != 1:
        raise ConfigError("--until endpoint needs one source. Give one equation.sources.")
    if equation.contents.follows_minimum:
        raise ConfigError(
            "--until endpoint needs one potential for both phases, and these rates depend on which "
            "minimum they follow."
        )
    if problem.matter and (equation.mean_fields or problem.named_mean_fields):
        raise ConfigError(
            "--until endpoint holds the mean fields in the run that it stores, so that run cannot "
            "give thermodynamics. Leave that out."
        )
    if equation.has_pole and problem.flow.reaches_zero:
        raise ConfigError(
            "--until endpoint needs flow.kappa_ir above 0. At kappa = 0 the potential is convex, "
            "so U'' cannot tell a first order from its end."
        )


def end_point(trials: SoftTrials, kappa_ir: float) -> EndPoint:
    """Raises `FlowError` if the trials do not show one."""
    best = _from_scans(trials)
    for trials.n_grids in _FINER_GRIDS:
        trials.next_level()
        finer, jacobian = _root(trials, best, (0.0, 1.0))
        if finer is None:
            raise FlowError(f"The end point does not stay in place on finer grids: {best.text()}.")
        if (best := finer).errors[1] < _WITHIN * BY_CHANCE[1] * _soft(best).sizes[1]:
            break
    if (soft := _soft(best)).depth > _HIDDEN:
        raise FlowError(
            f"Two minima of U merge where {best.text()}, but a third lies lower. So that is no "
            "end point of the stable phases. Try other ranges."
        )
    inverse, trials.last = np.linalg.inv(jacobian), soft
    place = np.array(best.shares) - inverse @ best.offsets
    errors = np.abs(inverse) @ (np.abs(best.offsets) / 5 + best.errors)
    paces = np.array([each.pace(share) for each, share in zip(trials.goal.ranges, place)])
    sides = [_beside(trials, best, inverse, side) for side in (-1, 1)]
    found = EndPoint(trials.goal.at(place.tolist()), errors * paces, soft, sides[0], sides[1])
    trials.n_grids = SoftTrials.n_grids
    for factor in _LOWER_SCALES if kappa_ir else ():
        trials.beside, trials.last = {"flow.kappa_ir": factor * kappa_ir}, soft
        trials.next_level()
        moved, jacobian = _root(trials, best, (-1.0, 2.0), _ROUGHLY_WITHIN)
        if moved:
            there = trials.goal.at(
                (moved.shares - np.linalg.solve(jacobian, moved.offsets)).tolist()
            )
            shifts = np.subtract([*there.values()], [*found.values.values()])
            return found._replace(lower_scale=factor * kappa_ir, shifts=shifts)
    return found


def _from_scans(trials: SoftTrials) -> Trial:
    tried: list[Trial] = []
    scanned: dict[tuple[float, ...], Trial] = {}
    for shares in _SCANS:
        trials.last = None
        scanned |= {at: trials(at) for at in product(shares, repeat=2) if at not in scanned}
        usable = [each for each in scanned.values() if _may_lead_there(trials, each)]
        usable.sort(key=lambda each: _soft(each).remoteness)
        for start in [each for each in usable if not any(each is t for t in tried)][:_STARTS]:
            tried.append(start)
            if found := _root(trials, start, (0.0, 1.0))[0]:
                return found
    if not tried:
        last = [*scanned.values()][-1]
        raise FlowError(
            f"The ranges hold no end point that could be found: in none of {len(scanned)} trials "
            f"does U'' have a dip that could lead to one. The last, {last.text()}"
            f"{'' if last.failure else '.'} At a tricritical point, give a small source."
        )
    nearest = min(trials.finished, key=lambda each: _soft(each).remoteness)
    raise FlowError(
        "The ranges hold no end point that could be found. It needs slope_less_source and "
        f"curvature both 0. Nearest, {nearest.text()}. Move the ranges, or narrow them around the "
        "transition."
    )


def _may_lead_there(trials: SoftTrials, trial: Trial) -> bool:
    """The dip of an even potential at phi = 0 does so only if the source can vanish."""
    if trial.failure:
        return False
    soft, keys = _soft(trial), [each.key for each in trials.goal.ranges]
    is_central = abs(soft.field) < 1e-5 * soft.sizes[0] / soft.sizes[1]
    return not is_central or any(key.startswith("equation.sources") for key in keys)


def _root(
    trials: SoftTrials, start: Trial, bounds: tuple[float, float], within: float = _WITHIN
) -> tuple[Trial | None, np.ndarray]:
    """A trial whose misses are `within` so many errors, if one is reached; and the Jacobian."""
    sizes, trials.last, jacobian = _soft(start).sizes, _soft(start), np.eye(2)
    reached: Trial | None = None
    setbacks = 0

    def misses(shares: Any) -> np.ndarray:
        nonlocal setbacks
        if (setbacks := setbacks + 1) > _MOST_SETBACKS:
            raise FlowError
        return np.asarray(trials(shares).offsets / sizes)

    def slopes(shares: np.ndarray) -> np.ndarray:
        nonlocal jacobian, reached, setbacks
        setbacks = 0
        trials.last = _soft(here := trials(shares.tolist()))
        is_root = np.all(np.abs(here.offsets) <= within * here.errors)
        if not is_root or reached is None:
            steps = np.where(shares < 0.5, _STEP, -_STEP)
            moved = [trials((shares + step).tolist()).offsets for step in np.diag(steps)]
            jacobian = np.transpose(moved - here.offsets) / steps
        scaled = jacobian / sizes[:, None]
        if not np.isfinite(scaled).all() or np.linalg.cond(_balanced(scaled)) > 1 / _SINGULAR:
            raise FlowError
        reached = here
        if is_root:
            raise _Arrived
        return np.asarray(scaled)

    try:
        if np.isfinite(misses(start.shares)).all():
            options = {"xtol": 1e-9, "ftol": 0.03, "gtol": None, "max_nfev": _MOST_STEPS}
            scipy.optimize.least_squares(misses, start.shares, slopes, bounds, "dogbox", **options)
    except _Arrived:
        return reached, jacobian
    except FlowError:
        pass
    return None, jacobian


def _balanced(matrix: np.ndarray) -> np.ndarray:
    for axis in (1, 0):
        matrix = matrix / (np.abs(matrix).max(axis=axis, keepdims=True) + 1e-300)
    return matrix


def _beside(trials: SoftTrials, end: Trial, inverse: np.ndarray, side: int) -> Trial:
    """A trial on the line, where U'' has the sign `side` beyond its error. `inverse` is that of the
    Jacobian."""
    place, along = np.array(end.shares), side * inverse[:, 1]
    with np.errstate(divide="ignore"):
        room = np.min(np.where(along > 0, 1 - place, place) / np.abs(along))
    wanted = max(_CLEAR * end.errors[1], _LEAST_DISTANCE / np.abs(along).max())
    place = place + (distance := min(wanted, 0.8 * room)) * along
    for _ in range(_CORRECTIONS):
        if (trial := trials(place.tolist())).failure:
            break
        (excess, curvature), soft = trial.offsets, _soft(trial)
        if side * curvature > 2 * trial.errors[1] and soft.margin > trial.errors[0]:
            return trial
        place = place - inverse[:, 0] * excess
        if abs(excess) < trial.errors[0]:  # It is on the line, but too near to the end.
            further = min(distance, 0.8 * room - distance)
            place, distance = place + further * along, distance + further
    raise FlowError(
        f"U'' and U' less the source vanish together where {end.text()}. But no "
        f"{'first order' if side < 0 else 'crossover'} shows beside that: {trial.text()}"
        f"{'' if trial.failure else '.'} Widen the ranges; or raise flow.kappa_ir, which lets U'' "
        "be more negative."
    )


def _soft(trial: Trial) -> Soft:
    assert isinstance(trial.probe, Soft)
    return trial.probe


def remarks(found: EndPoint, problem: Problem, record: Record) -> dict[str, Any]:
    """The search's own entries of `metrics.json`."""

    def named(values: Any) -> str:
        return ", ".join(f"{key} = {value:.6g}" for key, value in dict(values).items())

    note = (
        f"That is the end point at the last scale, with the field at {found.soft.field:.6g}. The "
        f"transition is of first order at {named(found.first_order.values)}, and a crossover at "
        f"{named(found.crossover.values)}."
    )
    entries: dict[str, Any] = {"tuned_field": found.soft.field}
    if held := found.soft.mean_fields:
        note += (
            f" The mean fields are {named(held)}. The stored run holds them there, and has no "
            "derivatives, since the pressure has no curvature in them at an end point."
        )
    if found.shifts is not None:
        shifts = dict(zip(found.values, found.shifts.tolist()))
        listed = " and ".join(f"{key} by {shift:+.2g}" for key, shift in shifts.items())
        note += f" A last scale of {found.lower_scale:g} would move {listed}."
        entries["tuned_last_scale"] = {"kappa": found.lower_scale, "shifts": shifts}
        if not problem.equation.ends_by_definition:
            whole = found.errors + np.abs(found.shifts)
            entries["tuned_solver_error"] = dict(zip(found.values, found.errors.tolist()))
            entries["tuned_error"] = dict(zip(found.values, whole.tolist()))
    elif problem.flow.kappa_ir:
        note += " How far the last scale moves it is unknown: at a lower one it was lost."
    warning = (
        "At an end point the magnetization and the masses depend on the tuned keys so steeply that "
        "they are uncertain far beyond their stated errors, which are for exactly these values. "
        f"The field at the end point itself is {found.soft.field:.6g}."
    )
    return entries | {"tuned_note": note, "warnings": [*record.metrics["warnings"], warning]}
