"""Gamma from a stored run at any scale, on the run's own grid or on the second one beside it.

The second grid serves for error estimates. Between stored scales the flow is integrated again,
since interpolating would lose accuracy.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from frgrun.checks.budget import SECOND_GRID
from frgrun.engine.flow import integrate
from frgrun.engine.problem import Problem
from frgrun.engine.response import Functional
from frgrun.engine.scheme import choose
from frgrun.engine.solution import Solution
from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Trajectory
from frgrun.errors import ConfigError, FlowError
from frgrun.kernels.base import Anchors
from frgrun.numerics.threads import one_thread
from frgrun.results.metrics import Datasets, group
from frgrun.schemes.potential import left_to_itself


@dataclass
class StoredFlow:
    """A flow on one grid, which the collocation `fields` and the surrogate's `anchors` define.

    `weights` are (scale, weight), at the `scales` that the flow reached.
    """

    problem: Problem
    fields: np.ndarray
    anchors: Anchors
    scales: np.ndarray
    weights: np.ndarray
    _last_continued: dict[float, np.ndarray] = field(default_factory=dict)

    @cached_property
    def surrogate(self) -> Surrogate:
        return Solution(self.problem, self.fields, self.anchors).surrogate

    def at(self, kappa: float) -> Functional:
        return Functional(self.surrogate, self._weights_at(kappa))

    def _weights_at(self, kappa: float) -> np.ndarray:
        nearest = int(np.argmin(np.abs(self.scales - kappa)))
        # The usual last scale, 1e-10, stands for 0.
        if abs(self.scales[nearest] - kappa) <= 1e-12 * abs(kappa) + 1e-9 * (kappa == 0):
            return np.asarray(self.weights[nearest])
        if not self.scales.min() < kappa < self.scales.max():
            raise ConfigError(
                f"kappa = {kappa:g} is outside the run's scales, "
                f"{self.scales[0]:g} to {self.scales[-1]:g}."
            )
        if kappa not in self._last_continued:
            self._last_continued = {kappa: self._flow_to(kappa)}
        return self._last_continued[kappa]

    def _flow_to(self, kappa: float) -> np.ndarray:
        """The weights at `kappa`, by continuing the flow from the stored scale before it."""
        before = int(np.sum((self.scales - kappa) * (self.scales[0] - kappa) > 0)) - 1
        surrogate, trajectory = self.surrogate, Trajectory()
        with one_thread():
            state = surrogate.state(self.weights[before])
            scales = np.array([self.scales[before], kappa])
            integrate(surrogate, self.problem.solver, state, scales, trajectory)
        if trajectory.failure:
            raise FlowError(trajectory.failure)
        return np.asarray(surrogate.stored(np.array(trajectory.states), scales)[-1])


def own_flow(problem: Problem, datasets: Datasets) -> StoredFlow:
    """The run's main flow, from the `datasets` of its file."""
    anchors, weights = group(datasets, "surrogate/anchors"), datasets["surrogate/weights"]
    # Files without this anchor show it: only a rough potential starts from nonzero weights.
    anchors.setdefault("rough", np.array(float(np.any(weights[0]))))
    # An earlier release may have taken another scheme for this problem.
    problem = replace(problem, scheme_type=choose(problem.equation, problem.kernel, anchors))
    return StoredFlow(problem, datasets["collocation/fields"], anchors, datasets["kappa"], weights)


def second_flow(own: StoredFlow, datasets: Datasets) -> StoredFlow | None:
    """The flow on the second grid, or None if there is none.

    It is read from the file. If the file has none, a flow of U' is solved again on fewer nodes.
    """
    problem, features = own.problem, own.problem.equation.features
    if stored := group(datasets, SECOND_GRID):
        problem = left_to_itself(problem) if stored["independent"] else problem
        nodes, anchors = stored["nodes"], group(stored, "anchors")
        fields = nodes if nodes.ndim == 2 else features.constant(nodes)
        return StoredFlow(problem, fields, anchors, stored["scales"], stored["coefficients"])
    if not (coarser := own.surrogate.coarser()):
        return None
    with one_thread():
        (again := Solution(replace(problem, references=()), *coarser)).solve()
    scales = problem.flow.scales[: len(again.weights)]
    return StoredFlow(problem, *coarser, scales, again.weights)
