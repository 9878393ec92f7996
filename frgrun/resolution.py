"""Choosing the collocation fields: for a potential, by solving on finer grids until it settles."""

from dataclasses import fields as fields_of
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from frgrun.engine import Solution
from frgrun.equations import WetterichLattice, WetterichLatticeBmw
from frgrun.equations.base import PotentialEquation
from frgrun.kernels import Matern
from frgrun.problem import Problem
from frgrun.results.metrics import relative_errors
from frgrun.samplers import ConstantGrid
from frgrun.solvers import Lsoda
from frgrun.solvers.flow import Progress

_FIRST, _GROWTH, _MOST = 80, 1.5, 5000
_PASSING = 0.35
_OVERHEAD = 150
_BUDGET = 3.5e7
"""The work, about steps times unknowns, after which no finer grid is tried."""


class Search:
    """Solves a problem, at several resolutions if it is a potential's.

    `latest` is the solution to keep, at any moment. `changes` says how far its observables are
    from those at another resolution; it is None where no such comparison could be made.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._progress: Progress | None = None
        self.latest: Solution | None = None
        self.changes: dict[str, float] | None = None

    def solve(self, progress: Progress | None = None) -> Solution:
        problem, self._progress = self._problem, progress
        if isinstance(problem.equation, PotentialEquation) and isinstance(problem.kernel, Matern):
            return self._refine()
        return self._solve(self._draw(problem.sampler.count(problem.equation)))

    def begun(self) -> bool:
        """Whether `latest` has a scale."""
        return bool(self.latest and self.latest.trajectory.kappa)

    def compare(self) -> None:
        """Hold a potential that was solved on a fixed grid against a search with Matern's kernel.

        Two fixed grids can agree while both miss a sharp corner, or share too small a window.
        """
        problem, latest = self._problem, self.latest
        if latest and latest.observables and not isinstance(problem.kernel, Matern):
            tolerance = {name: value / 2 for name, value in problem.tolerance.items()}
            search = self._with(kernel=Matern(), sampler=ConstantGrid(), tolerance=tolerance)
            if not (finer := search.solve()).trajectory.failure and search.changes:
                self.changes = relative_errors(latest.observables, finer.observables)
                if not search._settled():
                    self.changes = {k: v + search.changes[k] for k, v in self.changes.items()}

    def _refine(self) -> Solution:
        problem = self._problem
        asked, fields = problem.sampler.n, self._first_grid()
        best, failures, work = None, 0, 0.0
        while True:
            solution = self._solve(fields)
            trajectory, count = solution.trajectory, len(fields)
            banding = max(1.0, (solution.surrogate.collocation.bandwidth or 0) / 20) ** 1.3
            work += trajectory.steps * (len(trajectory.states[0]) * banding + _OVERHEAD)
            if trajectory.failure:
                failures += 1
                if trajectory.steps == 0 or failures > 2 or count == asked or work > _BUDGET:
                    break
            else:
                if best:
                    self.changes = relative_errors(best.observables, solution.observables)
                best = solution
                spent = work > _BUDGET and self.changes is not None
                if count == asked or (not asked and (self._settled() or spent)):
                    break
            density = Density(best or solution)
            count = 2 * round(max(_GROWTH * count, min(density.least, 3 * count)) / 2)
            if asked and count > asked / 1.2:
                count = asked
            elif not asked and count > _MOST:
                break
            fields = problem.equation.features.constant(density.nodes(count))
        self.latest = best if best and not asked else solution
        return self.latest

    def _first_grid(self) -> np.ndarray:
        """Uniform; but BMW needs a fitting grid from the start, and LPA finds one cheaply."""
        problem, equation = self._problem, self._problem.equation
        coarse = round(problem.sampler.n / _GROWTH) if problem.sampler.n else _MOST
        if isinstance(equation, WetterichLatticeBmw):
            lpa = WetterichLattice(
                **{f.name: getattr(equation, f.name) for f in fields_of(equation)}
            )
            pilot = self._with(
                equation=lpa,
                sampler=replace(problem.sampler, n=None),
                tolerance={"susceptibility": 3e-2},
            ).solve()
            if not pilot.trajectory.failure:
                density = Density(pilot)
                count = min(coarse, max(_FIRST, 2 * round(0.8 * density.least)))
                return equation.features.constant(density.nodes(count))
        return self._draw(min(coarse, _FIRST))

    def _with(self, **changes: Any) -> "Search":
        """A search on a related problem, of which only the end is wanted, and that roughly."""
        flow = replace(self._problem.flow, n_scales=2)
        return Search(
            replace(self._problem, solver=Lsoda(rtol=1e-9, atol=1e-8), flow=flow, **changes)
        )

    def _settled(self) -> bool:
        tolerance = self._problem.tolerance
        changes = self.changes or {}
        return bool(changes) and all(changes[k] <= tolerance[k] for k in changes if k in tolerance)

    def _draw(self, n: int) -> np.ndarray:
        problem = self._problem
        return problem.sampler.draw(problem.equation, problem.rng("collocation"), n)

    def _solve(self, fields: np.ndarray) -> Solution:
        self.latest = Solution(self._problem, fields)
        self.latest.solve(self._progress)
        return self.latest


class Density:
    """Where a flow needs nodes: wherever log(Gamma^(2) + R) was steep in phi, at any scale."""

    def __init__(self, solution: Solution) -> None:
        surrogate = solution.surrogate
        nodes, self._even = solution.fields[:, 0], surrogate.equation.even
        states = solution.states_at(solution.problem.flow.probes)
        gaps = np.array(
            [surrogate.collocation.smallest_eigenvalues(*item) for item in states.items()]
        )
        if self._even:
            gaps = np.hstack([gaps[:, ::-1][:, : len(nodes) // 2], gaps])
        steps = np.abs(np.diff(np.log(np.abs(gaps) + 1e-300)))
        # A corner that only passes by matters less than the one that stays.
        steepness = np.maximum(_PASSING * steps.max(axis=0), steps[-1]) / np.diff(nodes)
        wanted = 1 / (16 / (nodes[-1] - nodes[0]) + steepness)

        phi = np.interp(np.arange(8 * len(nodes) - 7) / 8, np.arange(len(nodes)), nodes)
        centres = (phi[1:] + phi[:-1]) / 2
        # The spacing may grow no faster than the distance from where it has to be small.
        spacing = np.repeat(wanted, 8)
        from_left = np.minimum.accumulate(spacing - centres) + centres
        from_right = np.minimum.accumulate((spacing + centres)[::-1])[::-1] - centres
        measure = np.append(0, np.cumsum(np.diff(phi) / np.minimum(from_left, from_right)))
        self.least = 3 * measure[-1]
        """Fewer nodes than this would change their spacing too abruptly."""

        samples = round(8 * measure[-1])
        rough = np.interp(np.linspace(0, measure[-1], samples), measure, phi)
        padded = np.pad(rough, 40, mode="reflect", reflect_type="odd")
        smooth = gaussian_filter1d(padded, 5.0, truncate=7.0)[40:-40]
        smooth[[0, -1]] = nodes[[0, -1]]
        self._position = CubicSpline(np.linspace(0, 1, samples), smooth)

    def nodes(self, count: int) -> np.ndarray:
        nodes = self._position(np.linspace(0, 1, count))
        return (nodes - nodes[::-1]) / 2 if self._even else nodes
