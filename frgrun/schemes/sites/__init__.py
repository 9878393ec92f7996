"""A functional of a lattice field, as a sum of terms on nearby sites.

The equation is asked only for its start and its rate. The symmetries, the collocation fields and
the basis functions are all found from solutions, in `growth.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from frgrun import autodiff
from frgrun.engine.findings import Findings
from frgrun.engine.scheme import Scheme
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.engine.trajectory import Trajectory
from frgrun.equations.base import Equation, LatticeFlow, Model
from frgrun.errors import ConfigError
from frgrun.kernels import Patch, Prior
from frgrun.results.metrics import Datasets, group
from frgrun.samplers import Sampler, Visited
from frgrun.samplers.base import Generator
from frgrun.schemes.sites import bars, errors
from frgrun.schemes.sites.bars import Bars
from frgrun.schemes.sites.growth import Growth
from frgrun.schemes.sites.surrogate import FlowSurrogate

_MOST_FIELDS, _MOST_FLOATS = 2100, 7e7
"""By default a run takes at most so many fields, and fewer if they would need so many numbers."""
_PROBES = 13


class Sites(Scheme[LatticeFlow]):
    name = "sites"
    description = "the whole functional, as a sum of terms on nearby sites"
    precedence = 1
    surrogate_type = FlowSurrogate
    ends_by_itself = True

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, LatticeFlow)

    def check(self) -> None:
        kernel, lattice = self.problem.kernel, self.equation.lattice
        if not kernel.is_on_sites:
            raise ConfigError(
                f"kernel: {type(kernel).__name__} cannot represent a functional of a whole "
                "lattice field. Use kernel=cluster."
            )
        if lattice.dim > 2 or (lattice.dim > 1 and isinstance(kernel, Patch)):
            raise ConfigError(
                f"kernel: {type(kernel).__name__} cannot serve a lattice of {lattice.dim} "
                "dimensions. Use kernel=cluster, which takes one or two."
            )
        if (self.problem.sampler.n or np.inf) < 20:
            raise ConfigError("sampler.n must be at least 20 here, or null.")
        super().check()

    def floats(self, n_fields: int) -> float:
        return FlowSurrogate.floats(self.equation, self.problem.kernel, self.most_fields, 0)

    @cached_property
    def most_fields(self) -> int:
        sampler = self.problem.sampler
        if isinstance(sampler, Visited) and sampler.fields:
            return min(len(sampler.from_file), sampler.n or 10**15)
        counts = range(_MOST_FIELDS, 700, -100)
        fitting = (
            n for n in counts if FlowSurrogate.floats(self.equation, None, n, 0) < _MOST_FLOATS
        )
        return sampler.n or next(fitting, 700)

    def idle_keys(self) -> dict[str, str]:
        idle = {"kernel.mean": "the initial functional is always one of the basis functions"}
        if not self.equation.uses_regulator:
            idle["regulator.*"] = "this equation has no regulator"
        return idle

    def start_up(self) -> None:
        if isinstance(self.equation, Equation) or isinstance(self.problem.kernel, Patch):
            autodiff.start_up()

    @cached_property
    def growth(self) -> Growth:
        return Growth(self.problem, self.most_fields)

    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        return self.growth.solutions(finished)

    def suits(self, grid: Solution, neighbour: Solution) -> bool:
        return self.growth.suits(grid, neighbour)

    @property
    def samplers(self) -> tuple[Sampler, Sampler | None]:  # type: ignore[override]
        return _Drawn(typical=self.growth.supply.typical), self.problem.test

    @cached_property
    def probes(self) -> np.ndarray:
        return self.equation.paced(_PROBES)

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        return errors.examine(self.growth, None if self.problem.test else held_out)

    def row_bars(self, surrogate: Any, datasets: Datasets) -> Bars | None:
        stored = group(datasets, bars.GROUP)
        return Bars.from_datasets(surrogate, stored) if stored else None

    def refinement(self, n_fields: int) -> str:
        return errors.cause_and_remedy(self.growth)[1]

    def refinement_for_rows(self, n_fields: int, are_sources: bool) -> str:
        return (
            "If the run itself did not warn, such fields are rare among those that it was solved "
            "on: run again with a sampler.window or sampler.fields that includes them."
        )

    def _after_stop(self, trajectory: Trajectory, n_fields: int) -> str:
        earlier = f"To stop before this point, {self.equation.shortening}."
        if trajectory.ill_posed:
            return earlier
        if trajectory.steps == 0:
            return (
                "The rate must be defined on all collocation fields at the start. If it is so only "
                "in a range of values, give that, as in sampler.window=[0.5,3]."
            )
        if trajectory.steps >= self.problem.solver.max_steps:
            return f"Raise solver.max_steps. {earlier}"
        return (
            "Between deep wells, a smooth solution can also be too sharp or too far from local for "
            "the basis. Shallower wells or more diffusion help, and a sampler.window may keep to "
            f"one well, or to where the rate is defined. {earlier}"
        )


@dataclass(frozen=True, kw_only=True)
class _Drawn(Sampler):
    """The held-out fields that the growth has drawn already."""

    typical: np.ndarray

    def draw(self, equation: Any, rng: Generator, n: int) -> np.ndarray:
        return self.typical[:n]
