"""A potential on a finite lattice with `kernel=matern`: high-order stencils on adapted grids."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.equations.base import FiniteVolumeEquation, Model
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.schemes.banded.density import Density
from frgrun.schemes.banded.surrogate import BandedSurrogate
from frgrun.schemes.potential import PotentialScheme

_FIRST_COUNT = 80
"""Nodes on the first grid."""
_MOST_NODES = 5000
"""On more, round-off in U'' outweighs what they gain."""
_GROWTH = 1.5
"""The usual factor from one grid to the next. It divides an error of sixth order by 11, so the
change between two grids is a safe bound on the finer one's error."""
_LARGEST_GROWTH = 3
_FINER = 1.2
"""Two grids' spacings must differ by this factor for their agreement to count."""
_HEAD_START = 1.6
"""After a pilot flow, the first grid has this multiple of the nodes that the pilot asks for."""
PILOT_TOLERANCE = {"susceptibility": 3e-2}
"""For a rough flow in LPA that only prepares another."""


class Banded(PotentialScheme):
    name = "banded"
    description = "the potential on an adapted grid, each node conditioned on its neighbours"
    precedence = 1
    surrogate_type = BandedSurrogate

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, FiniteVolumeEquation) and kernel.line_reach > 0

    def check(self) -> None:
        if self.problem.kernel.mean not in (None, "bare"):
            raise ConfigError(
                "kernel.mean: on constant fields matern takes the curvature at the window's edge "
                "from the prior mean. Use bare."
            )
        super().check()

    def floats(self, n_fields: int) -> float:
        """For each node: the Jacobian, its factors, the kernel's arrays, and what is stored."""
        functions, sites = self.equation.contents.n_functions, self.equation.volume
        stored = 3 * self.problem.flow.n_scales * functions + 2 * sites
        return n_fields * (60 * functions**2 + 1500 + stored) + 8 * functions * sites

    def idle_keys(self) -> dict[str, str]:
        why = "on constant fields this kernel conditions on kernel.neighbours, and picks no centres"
        return {"kernel.rank": why}

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        """Each has its nodes where the flow on the one before was steep."""
        yield (solution := self._first_grid())
        while True:
            density, count = Density(finished[-1] if finished else solution), len(solution.fields)
            count = 2 * round(max(_GROWTH * count, min(density.least, _LARGEST_GROWTH * count)) / 2)
            if asked := self.problem.sampler.n:
                count = asked if count > asked / _FINER else count
            elif count > _MOST_NODES:
                return
            yield (solution := self._on(density.nodes(count)))

    def is_refinement(self, coarse: Solution, fine: Solution) -> bool:
        """Once nodes move, more of them need not be better, and two grids can share an error."""
        steps = np.diff(coarse.fields[:, 0])
        moved = np.ptp(steps) > 1e-6 * steps[0]
        return bool(moved and np.all(_spacing(fine) < _spacing(coarse) / _FINER))

    def _first_grid(self) -> Solution:
        """Uniform; but BMW needs a fitting grid from the start, and LPA finds one cheaply."""
        problem = self.problem
        most = round(problem.sampler.n / _GROWTH) if problem.sampler.n else _MOST_NODES
        if lpa := self.equation.lower_order():
            sampler = replace(problem.sampler, n=None)
            rough = problem.variant(equation=lpa, sampler=sampler, tolerance=PILOT_TOLERANCE)
            if not (pilot := Search(rough).solve()).trajectory.failure:
                density = Density(pilot)
                count = max(_FIRST_COUNT, 2 * round(_HEAD_START * density.least / 2))
                return self._on(density.nodes(min(most, count)))
        return self._drawn(min(most, _FIRST_COUNT))

    def _on(self, nodes: np.ndarray) -> Solution:
        return Solution(self.problem, self.equation.features.constant(nodes))


def _spacing(solution: Solution) -> np.ndarray:
    """Of the nodes, where the observables are read off."""
    nodes = solution.fields[:, 0]
    return np.interp(solution.observables.get("magnetization", 0.0), nodes, np.gradient(nodes))
