"""A problem on one grid: its surrogate, its trajectory, and what is read off them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from frgrun.engine import frequencies
from frgrun.engine.problem import Problem
from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Trajectory
from frgrun.kernels.base import Anchors
from frgrun.numerics.readout import Readout
from frgrun.results.observed import Observed
from frgrun.solvers.base import Projection


@dataclass
class Solution:
    """A problem on one grid. It exists before it is solved, so that it outlives a signal.

    `fields` are the collocation fields. `anchors` are whatever else the scheme needs to describe
    the grid; they are stored with a run.
    """

    problem: Problem
    fields: np.ndarray
    anchors: Anchors | None = None
    trajectory: Trajectory = field(default_factory=Trajectory)

    @cached_property
    def surrogate(self) -> Surrogate:
        problem, kappa_uv = self.problem, self.problem.flow.kappa_uv
        return problem.scheme.surrogate_type(
            problem.equation, problem.kernel, self.fields, kappa_uv, self.anchors, problem.constant
        )

    @cached_property
    def projection(self) -> Projection | None:
        return self.problem.solver.projection(self.surrogate)

    def solve(self) -> None:
        self.trajectory.every_step = [] if self.problem.two_point else None
        self.problem.scheme.solve(self.surrogate, self.trajectory, self.projection)

    def twin(self, problem: Problem) -> "Solution":
        """Another problem, solved on the same fields."""
        (other := Solution(problem, self.fields, self.anchors)).solve()
        return other

    def states_at(self, scales: np.ndarray) -> dict[float, np.ndarray]:
        """kappa -> state, for those of the `scales` that the flow has reached."""
        wanted = set(scales.tolist())
        pairs = zip(self.trajectory.kappa, self.trajectory.states)
        return {kappa: state for kappa, state in pairs if kappa in wanted}

    @cached_property
    def weights(self) -> np.ndarray:
        """(scale, weight), at the stored scales that the flow has reached."""
        states = np.array(list(self.states_at(self.problem.scheme.scales).values()))
        if self.projection:
            return self.projection.weights(states[: len(self.projection.thetas)])
        return self.surrogate.stored(states, self.problem.scheme.scales[: len(states)])

    @cached_property
    def observables(self) -> Observed:
        """At the last scale of a finished flow, with the least sizes of those that have one."""
        found = self._at_last_scale
        if wanted := self.problem.two_point:
            found = found | frequencies.results(self.problem.equation, wanted, self.spectra, found)
        return found.with_least_sizes(self.surrogate.least_sizes(self.weights[-1], found))

    @cached_property
    def _at_last_scale(self) -> Observed:
        return Observed(self.surrogate.observables(self.weights[-1]), self.problem.declared)

    @cached_property
    def spectra(self) -> list[frequencies.AlongFlow]:
        """The two-point functions, by source."""
        trajectory, equation = self.trajectory, self.problem.equation
        first, *_, last = zip(trajectory.kappa, trajectory.states)
        path = [first, *(trajectory.every_step or ()), last]
        fields, scales = self._at_last_scale["magnetization"], np.array([k for k, _ in path])
        with np.errstate(all="ignore"):
            points = [self.surrogate.points_at(fields, *each) for each in path]
            return [frequencies.AlongFlow(equation, scales, each) for each in zip(*points)]

    @cached_property
    def readout(self) -> Readout:
        """The potential at the last scale."""
        return self.surrogate.readout(self.weights[-1])

    def datasets(self, test: np.ndarray) -> dict[str, np.ndarray]:
        """What `run.h5` holds of the flow, with its values on the `test` fields."""
        surrogate, weights = self.surrogate, self.weights
        datasets = {
            "kappa": self.problem.scheme.scales[: len(weights)],
            "features/eigenvalues": self.problem.equation.features.eigenvalues,
            "surrogate/weights": weights,
            **{f"surrogate/anchors/{name}": array for name, array in surrogate.anchors.items()},
            **surrogate.along_flow(weights),
        }
        values = surrogate.values_on(self.fields, test, weights=weights)
        for ensemble, fields, own in zip(("collocation", "test"), (self.fields, test), values):
            found = {"fields": fields, "values": own}
            for name, array in (found | surrogate.pictures(fields)).items():
                datasets[f"{ensemble}/{name}"] = array
        if self.projection:
            datasets["solver/theta"] = np.array(self.projection.thetas[: len(weights)])
        return datasets
