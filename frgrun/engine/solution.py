"""The method itself: condition a surrogate on the collocation fields, and integrate its flow."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from frgrun.engine import advice, surrogates
from frgrun.engine.flow import integrate
from frgrun.engine.problem import Problem
from frgrun.engine.response import Functional
from frgrun.engine.surrogates.scaling import ScalingSurrogate
from frgrun.engine.trajectory import Progress, Trajectory
from frgrun.equations import WetterichLatticeFields
from frgrun.kernels.base import Anchors
from frgrun.solvers import Newton
from frgrun.solvers.base import Projection


@dataclass
class Solution:
    """One flow at one resolution. It exists before it is solved, so that it outlives a signal."""

    problem: Problem
    fields: np.ndarray
    anchors: Anchors | None = None
    trajectory: Trajectory = field(default_factory=Trajectory)

    @cached_property
    def surrogate(self) -> surrogates.Surrogate:
        problem, kappa_uv = self.problem, self.problem.flow.kappa_uv
        return problem.form(
            problem.equation, problem.kernel, self.fields, kappa_uv, self.anchors, problem.constant
        )

    @cached_property
    def projection(self) -> Projection | None:
        return self.problem.solver.projection(self.surrogate)

    def solve(self, progress: Progress | None = None) -> None:
        if self.problem.equation.is_stationary:
            self._settle()
        else:
            self._flow(progress)

    def _settle(self) -> None:
        """A fixed point is stored as a flow that has only its first scale."""
        surrogate, trajectory = cast(ScalingSurrogate, self.surrogate), self.trajectory
        guess, newton = surrogate.anchors["guess"], cast(Newton, self.problem.solver)
        state, trajectory.steps = newton.root(surrogate.system.linearised, guess)
        trajectory.states.append(guess if state is None else state)
        trajectory.kappa.append(self.problem.flow.kappa_uv)
        trajectory.reached = self.problem.flow.kappa_uv
        if state is None:
            trajectory.failure = (
                f"Newton's method does not converge on {len(self.fields)} nodes; the file holds "
                "its guess. Set sampler.n to between 24 and 48, and leave the solver's keys alone."
            )

    def _flow(self, progress: Progress | None) -> None:
        surrogate, problem, trajectory = self.surrogate, self.problem, self.trajectory
        initial = surrogate.project(surrogate.collocation.initial())
        integrate(
            surrogate, problem.solver, initial, problem.flow.scales, trajectory,
            probes=problem.probes, projection=self.projection, progress=progress,
        )  # fmt: skip
        if trajectory.failure:
            trajectory.failure += f" {advice.after_stop(problem, len(self.fields), trajectory)}"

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
        states = np.array(list(self.states_at(self.problem.flow.scales).values()))
        if self.projection:
            return self.projection.weights(states[: len(self.projection.thetas)])
        return self.surrogate.stored(states, self.problem.flow.scales[: len(states)])

    @cached_property
    def observables(self) -> dict[str, np.ndarray]:
        """At the last scale of a finished flow."""
        return self.surrogate.observables(self.weights[-1])

    @cached_property
    def step(self) -> dict[str, np.ndarray]:
        """The datasets of `/step`, if the equation asks for a response and it has a stable one."""
        if not isinstance(equation := self.problem.equation, WetterichLatticeFields):
            return {}
        source = equation.step_source
        found = Functional(self.surrogate, self.weights[-1]).respond(source[None]).fields[0]
        return {"applied": source, "mean_field": found} if np.isfinite(found).all() else {}

    def datasets(self, test: np.ndarray) -> dict[str, np.ndarray]:
        """What `run.h5` holds of the flow, with its values on the `test` fields."""
        surrogate, weights = self.surrogate, self.weights
        datasets = {
            "kappa": self.problem.flow.scales[: len(weights)],
            "features/eigenvalues": self.problem.equation.features.eigenvalues,
            "surrogate/weights": weights,
            **{f"surrogate/anchors/{name}": array for name, array in surrogate.anchors.items()},
        }
        for ensemble, fields in (("collocation", self.fields), ("test", test)):
            found = {"fields": fields, "values": surrogate.values(fields, weights)}
            for name, array in (found | surrogate.pictures(fields)).items():
                datasets[f"{ensemble}/{name}"] = array
        if self.projection:
            datasets["solver/theta"] = np.array(self.projection.thetas[: len(weights)])
        return datasets
