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

_OF_THE_CHANGE, _OF_THE_RANGE, _OF_THE_TOLERANCE = 1e-3, 1e-5, 1e3
"""A flow that is repeated between two stored scales may miss the second by the sum of these
multiples: of Gamma's change on the way, of its range, and of the integrator's tolerance."""


@dataclass
class StoredFlow:
    """A flow on one grid, which the collocation `fields` and the surrogate's `anchors` define.

    `weights` are (scale, weight), at the `scales` that the flow reached. If it `may_have_changed`,
    the flow has a user's code in it, which can have been edited or read a global variable.
    """

    problem: Problem
    fields: np.ndarray
    anchors: Anchors
    scales: np.ndarray
    weights: np.ndarray
    may_have_changed: bool = False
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
        # A projection corrects the flow at each stored scale, so repeating it would miss the next.
        is_checked = self.may_have_changed and not self.problem.solver.projection(self.surrogate)
        weights = self._flow_through(
            before, [kappa, self.scales[before + 1]] if is_checked else [kappa]
        )
        if is_checked:
            self._check_arrival(before, weights[-1])
        return np.asarray(weights[1])

    def _flow_through(self, start: int, later: list[float]) -> np.ndarray:
        """(scale, weight): at the stored scale of the number `start`, and at the `later` ones."""
        surrogate, trajectory = self.surrogate, Trajectory()
        scales = np.array([self.scales[start], *later])
        with one_thread():
            state = surrogate.state(self.weights[start])
            integrate(surrogate, self.problem.solver, state, scales, trajectory)
        if trajectory.failure:
            raise FlowError(trajectory.failure)
        return surrogate.stored(np.array(trajectory.states), scales)

    def _check_arrival(self, start: int, arrived: np.ndarray) -> None:
        rows = np.array([*self.weights[start : start + 2], arrived])
        before, stored, again = self.surrogate.values(self.fields, rows)
        solver = self.problem.solver
        noise = _OF_THE_TOLERANCE * (solver.atol + solver.rtol * np.abs(stored).max())
        allowed = _OF_THE_CHANGE * np.ptp(stored - before) + _OF_THE_RANGE * np.ptp(stored) + noise
        if not np.ptp(again - stored) <= allowed:
            raise FlowError(
                f"Between the stored scales {self.scales[start]:g} and {self.scales[start + 1]:g} "
                "the flow is solved again, and your class no longer gives the stored one. It, or a "
                "variable that it reads, has changed since. Restore that, solve again, or take "
                "kappa from the stored scales."
            )


def own_flow(problem: Problem, datasets: Datasets, may_have_changed: bool = False) -> StoredFlow:
    """The run's main flow, from the `datasets` of its file."""
    anchors, weights = group(datasets, "surrogate/anchors"), datasets["surrogate/weights"]
    # Files without this anchor show it: only a rough potential starts from nonzero weights.
    anchors.setdefault("rough", np.array(float(np.any(weights[0]))))
    # An earlier release may have taken another scheme for this problem.
    problem = replace(problem, scheme_type=choose(problem.equation, problem.kernel, anchors))
    fields, scales = datasets["collocation/fields"], datasets["kappa"]
    return StoredFlow(problem, fields, anchors, scales, weights, may_have_changed)


def second_flow(own: StoredFlow, datasets: Datasets) -> StoredFlow | None:
    """The flow on the second grid, or None if there is none.

    It is read from the file. If the file has none, a flow of U' is solved again on fewer nodes.
    """
    problem, features = own.problem, own.problem.equation.features
    if stored := group(datasets, SECOND_GRID):
        problem = left_to_itself(problem) if stored["independent"] else problem
        fields, anchors = features.from_compact(stored["nodes"]), group(stored, "anchors")
        return StoredFlow(problem, fields, anchors, stored["scales"], stored["coefficients"])
    if not (coarser := own.surrogate.coarser()):
        return None
    with one_thread():
        (again := Solution(replace(problem, references=()), *coarser)).solve()
    scales = problem.flow.scales[: len(again.weights)]
    return StoredFlow(problem, *coarser, scales, again.weights)
