"""The run's flow solved again with other regulators, to measure its regulator dependence.

On a lattice all regulators give the same exact theory, so any dependence is due to the truncation.
`error_bars` turns it into an error. One of the run's coarse grids is enough, since two flows on it
share most of its error. A level is a distinct eigenvalue of the lattice's Laplacian, and its share
is the part of all modes that have it.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.equations.base import PotentialEquation
from frgrun.loops.lattice import few_levels_of
from frgrun.regulators import Litim, Loop, Profile, Regulator, is_litim, value_and_rate
from frgrun.results.observed import relative_errors

_LPA_FACTOR, _BMW_FACTOR = 8.0, 3.0
"""The error of ln m or ln chi is below this multiple of its change under the stronger regulator."""
_LEVELS = 24
"""A spectrum with more distinct eigenvalues is binned, since each costs a restart."""
_ROUGH = {"magnetization": 1e-3, "susceptibility": 1e-2}
"""The accuracy that is asked of the further flows on a grid of fields."""
_CLOSE_ENOUGH = 1e-2
"""On a large lattice, the coarsest grid that is this close to the run's results is used."""
WEAKENING = 0.6
"""The part of its strength that the weaker regulator lacks at small scales."""
_CHANGES, _FACTORS = (0.0, 3e-3), (2.0, 5.0)
"""LPA's error on chains is at most a factor times the change under the weaker regulator. That
factor is interpolated between the `_FACTORS` at these `_CHANGES`, and is constant beyond."""


@dataclass(frozen=True)
class Flows:
    """Finished flows on one grid. The truncation's error shows in their differences."""

    litim: Solution
    varied: Solution
    """With Litim's regulator made stronger or weaker."""
    factor: Callable[[np.ndarray], Any]
    """change from `litim` to `varied` -> the factor that turns it into the error of `litim`."""
    own_and_litim: tuple[Solution, Solution] | None = None
    """If the run has another regulator: its flow, and Litim's over the same spectrum."""
    simpler: Solution | None = None
    """For BMW: LPA, with Litim's regulator."""
    of_cutoff: np.ndarray | None = None
    """(m or chi, source): the error of their logarithms from a cutoff that is no part of the
    model."""
    pole_shift: np.ndarray | float = 0.0
    """(source,): what is added to the error of a mass's logarithm, so that it covers the gap."""


def solve(judge: Search) -> Flows | None:
    """On a grid of the finished search `judge`; None if they fail on every grid that is tried."""
    return _with_weaker(judge) if judge.problem.equation.can_go_flat else _with_stronger(judge)


def _with_stronger(judge: Search) -> Flows | None:
    """Compare with Litim's regulator made up to twice as strong, below the largest eigenvalue.

    Above that eigenvalue Litim's regulator makes the sites independent and the truncation exact, so
    a change there would measure only the other regulator's error.
    """
    equation = judge.problem.equation
    levels, shares, binned = _spectrum(equation)
    factor = _BMW_FACTOR if equation.lower_order() else _LPA_FACTOR
    plain, stronger = (_Stronger(boost, levels, shares) for boost in (0.0, 1.0))
    has_litim, rough = is_litim(equation.regulator), replace(judge.problem, tolerance=_ROUGH)

    def flow(grid: Solution, regulator: Regulator, posed: PotentialEquation = equation) -> Solution:
        other = rough.variant(equation=replace(posed, regulator=regulator))
        (found := Solution(other, grid.fields)).solve()
        return found

    for coarse in judge.finished[-2:]:
        litim = unbinned = coarse if has_litim and not binned else flow(coarse, plain)
        if litim.trajectory.failure or (varied := flow(coarse, stronger)).trajectory.failure:
            continue
        if binned and not has_litim:  # The bins' own error would pass for the regulator's.
            finer = (tuple(x) for x in few_levels_of(equation.features.eigenvalues))
            if (unbinned := flow(coarse, _Stronger(0.0, *finer))).trajectory.failure:
                continue
        simpler = flow(coarse, plain, lpa) if (lpa := equation.lower_order()) else None
        if simpler and simpler.trajectory.failure:
            simpler = None
        own = None if has_litim else (coarse, unbinned)
        return Flows(litim, varied, lambda change: factor, own, simpler)
    return None


def _with_weaker(judge: Search) -> Flows | None:
    """Compare with a weaker regulator, on a large or infinite lattice.

    There the flow has the source as its coordinate. That needs the zero mode to have the least q^2
    + r, which it has not with a stronger Litim's regulator.
    """
    equation = judge.problem.equation
    has_litim, weaker = is_litim(equation.regulator), _Weaker(4.0 * equation.dim)

    def flow(grid: Solution, regulator: Regulator) -> Solution:
        return grid.twin(judge.problem.variant(equation=replace(equation, regulator=regulator)))

    for coarse in coarse_grids(judge):
        litim = coarse if has_litim else flow(coarse, Litim())
        if litim.trajectory.failure or (varied := flow(coarse, weaker)).trajectory.failure:
            continue
        own = None if has_litim else (coarse, litim)
        return Flows(litim, varied, chain_factor, own)
    return None


def coarse_grids(search: Search) -> Iterator[Solution]:
    """Those of its solutions that are close enough to its results, from the coarsest on."""
    for coarse in search.finished:
        errors = relative_errors(coarse.observables, search.kept.observables)
        if not max(errors["magnetization"], errors["susceptibility"]) > _CLOSE_ENOUGH:
            yield coarse


def chain_factor(change: np.ndarray) -> np.ndarray:
    """LPA's error, as a multiple of its `change` under the weaker regulator."""
    return np.asarray(np.interp(change, _CHANGES, _FACTORS))


@dataclass(frozen=True)
class _Stronger(Litim):
    """Litim's regulator times 1 + `boost` max(1 - kappa^2 / largest level, 0).

    Its loop runs over the given `levels` and `shares`, in place of the lattice's.
    """

    boost: float
    levels: tuple[float, ...]
    shares: tuple[float, ...]

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.sqrt(self.levels)

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        plain, top = super().profile(eigenvalues), self.levels[-1]

        def evaluate(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            (r, r_dot), boost = plain(kappa), self.boost * (kappa**2 < top)
            factor = 1 + boost * (1 - kappa**2 / top)
            return factor * r, factor * r_dot - 2 * boost * kappa / top * r

        return evaluate

    def loop(self, eigenvalues: np.ndarray, shares: np.ndarray) -> Loop:
        levels, weights = np.array(self.levels), shares.sum() * np.array(self.shares)
        plain, top = super().loop(levels, weights), self.levels[-1]

        def terms(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            if not self.boost or kappa**2 > top:
                return plain(kappa)
            count = max(1, bisect_left(self.levels, kappa**2))
            r, factor = kappa**2 - levels[:count], 1 + self.boost * (1 - kappa**2 / top)
            r_dot = 2 * kappa * (factor - self.boost / top * r)
            return levels[:count] + factor * r, weights[:count] * r_dot

        return terms


@dataclass(frozen=True)
class _Weaker(Regulator):
    """r = strength kappa^2 exp(-eigenvalue / kappa^2). It is smooth, and Litim's at large scales.

    The strength falls from 1 by `WEAKENING`, around kappa^2 = half the `largest` eigenvalue.
    """

    largest: float

    def __call__(self, kappa: Any, eigenvalues: Any) -> Any:
        return value_and_rate(self, kappa, eigenvalues)[0]

    @property
    def power(self) -> float:
        return 2.0

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        def evaluate(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            below = 1 / (1 + (2 * kappa**2 / self.largest) ** 2)
            strength, growth = 1 - WEAKENING * below, 2 * WEAKENING * below * (1 - below)
            ratio = eigenvalues / kappa**2
            shape = kappa * np.exp(-ratio)
            return strength * kappa * shape, 2 * shape * (strength * (1 + ratio) + growth)

        return evaluate


def _spectrum(equation: PotentialEquation) -> tuple[tuple[float, ...], tuple[float, ...], bool]:
    """Distinct eigenvalues, their shares, and whether they were binned."""
    eigenvalues = equation.features.eigenvalues
    levels, labels = np.unique(eigenvalues, return_inverse=True)
    # BMW has one function per momentum, so its spectrum must stay as it is.
    if binned := len(levels) > _LEVELS and equation.contents.n_functions == 1:
        edges = np.geomspace(levels[1] * 0.999, levels[-1] * 1.001, _LEVELS)
        labels = np.unique(edges.searchsorted(eigenvalues), return_inverse=True)[1]
        levels = np.bincount(labels, eigenvalues) / np.bincount(labels)
    return tuple(levels.tolist()), tuple((np.bincount(labels) / len(labels)).tolist()), binned
