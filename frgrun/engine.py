"""The method itself: condition a surrogate on the collocation fields, and integrate its flow."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from frgrun import advice, observables, surrogates
from frgrun.problem import Problem
from frgrun.solvers.base import Projection
from frgrun.solvers.flow import Progress, Trajectory, integrate
from frgrun.surrogates.potential import PotentialSurrogate


@dataclass
class Solution:
    """One flow at one resolution. It exists before it is solved, so that it outlives a signal."""

    problem: Problem
    fields: np.ndarray
    trajectory: Trajectory = field(default_factory=Trajectory)

    @cached_property
    def surrogate(self) -> surrogates.Surrogate:
        problem, kappa_uv = self.problem, self.problem.flow.kappa_uv
        form = surrogates.form(problem.equation, problem.kernel)
        return form(problem.equation, problem.kernel, self.fields, kappa_uv, None, problem.constant)

    @cached_property
    def projection(self) -> Projection | None:
        return self.problem.solver.projection(self.surrogate)

    def solve(self, progress: Progress | None = None) -> None:
        surrogate, problem, trajectory = self.surrogate, self.problem, self.trajectory
        initial = surrogate.project(surrogate.collocation.initial())
        integrate(
            surrogate, problem.solver, initial, problem.flow.scales, trajectory,
            probes=problem.probes, projection=self.projection, progress=progress,
        )  # fmt: skip
        if trajectory.failure:
            trajectory.failure += f" {advice.after_stop(problem, len(self.fields), trajectory)}"

    def states_at(self, scales: np.ndarray) -> dict[float, np.ndarray]:
        """kappa -> state, for those of the `scales` that the flow has reached."""
        wanted = set(scales.tolist())
        pairs = zip(self.trajectory.kappa, self.trajectory.states)
        return {kappa: state for kappa, state in pairs if kappa in wanted}

    @cached_property
    def weights(self) -> np.ndarray:
        """(scale, weight), at the stored scales that the flow has reached."""
        states = np.array(list(self.states_at(self.problem.flow.scales).values()))
        if self.projection:
            return self.projection.weights(states[: len(self.projection.thetas)])
        return self.surrogate.weights(states.T).T

    @cached_property
    def observables(self) -> dict[str, np.ndarray]:
        """At the last scale of a finished flow."""
        if not isinstance(self.surrogate, PotentialSurrogate):
            return {}
        return observables.measure(self.surrogate, self.weights[-1])
