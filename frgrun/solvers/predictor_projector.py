"""The paper's predictor-projector scheme for lattice flows.

LSODA predicts the potential at the next stored scale. A constrained fit then projects it on the
form given in `PredictorProjector`.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from frgrun.equations import Model
from frgrun.errors import ConfigError
from frgrun.kernels import Prior, SpectralCos
from frgrun.kernels.spectral_cos import CosineBasis
from frgrun.parameters import Count, Positive, Real
from frgrun.solvers.base import Projection
from frgrun.solvers.collocation import System
from frgrun.solvers.lsoda import Lsoda

_CONVERGED = 1e-6
"""A step in theta below which further ones change nothing that the integrator could see."""


@dataclass(frozen=True, kw_only=True)
class PredictorProjector(Lsoda):
    """U = V + softplus(theta_2) phi^2 / 2 + softplus(theta_4) phi^4 / 12 + g.

    V is the bare potential, softplus(x) = ln(1 + e^x) keeps the two couplings positive, and the GP
    g interpolates the rest. theta minimises |g|^2 / 2 + gamma |theta - previous theta|^2 / 2, in
    the kernel's norm, by at most `iterations` Gauss-Newton steps. Both entries start at `theta_uv`.
    """

    gamma: Positive = 1e-6
    theta_uv: Real = -8.0
    iterations: Count = 6

    remark: ClassVar[str] = (
        "This is the paper's scheme. kernel=matern solves the same equation more accurately, and "
        "faster; equation=wetterich_lattice_bmw goes beyond LPA."
    )

    def check(self, equation: Model, kernel: Prior) -> None:
        if not (isinstance(kernel, SpectralCos) and kernel.coupling_variance > 0):
            raise ConfigError(
                "solver: predictor_projector fits the couplings of kernel=spectral_cos (with "
                "kernel.coupling_variance > 0) on constant fields. Use solver=lsoda or radau here."
            )

    def projection(self, surrogate: System) -> Projection:
        return _SoftplusFit(self, surrogate)


class _SoftplusFit:
    """The fit of theta, for a surrogate of the potential in the cosine basis.

    With the couplings c = softplus(theta), g's weights are `_g_by_state` @ state + `_g_by_coupling`
    @ c, and |g| is their Euclidean norm. The corrected state is `_by_state` @ state +
    `_by_coupling` @ c.
    """

    def __init__(self, solver: PredictorProjector, surrogate: Any) -> None:
        self._solver, self._surrogate = solver, surrogate
        self.thetas = [np.full(2, float(solver.theta_uv))]
        basis: CosineBasis = surrogate.basis
        design, self._spread = basis.design(surrogate.points, 0), basis.spread
        cosines, monomials = design[:, :-2], design[:, -2:] / basis.spread
        alone, joint = surrogate.condition(cosines), surrogate.conditioning
        self._g_by_state = alone.readout @ alone.project(joint.lift())
        self._g_by_coupling = -alone.readout @ alone.project(monomials)
        self._normal_matrix = self._g_by_coupling.T @ self._g_by_coupling
        self._overlap = self._g_by_coupling.T @ self._g_by_state
        self._by_state = joint.project(cosines @ self._g_by_state)
        self._by_coupling = joint.project(cosines @ self._g_by_coupling + monomials)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        overlap, previous, gamma = self._overlap @ state, self.thetas[-1], self._solver.gamma
        theta = previous
        for _ in range(self._solver.iterations):
            slope = scipy.special.expit(theta)
            gradient = slope * (overlap + self._normal_matrix @ np.logaddexp(0, theta))
            curvature = slope[:, None] * self._normal_matrix * slope + gamma * np.eye(2)
            step = np.linalg.solve(curvature, gradient + gamma * (theta - previous))
            theta = theta - step
            if np.abs(step).max() < _CONVERGED:
                break
        self.thetas.append(theta)
        return self._by_state @ state + self._by_coupling @ np.logaddexp(0, theta)

    def weights(self, states: np.ndarray) -> np.ndarray:
        couplings = np.logaddexp(0, self.thetas[: len(states)])
        g = states @ self._g_by_state.T + couplings @ self._g_by_coupling.T
        weights = np.hstack([g, couplings / self._spread])
        weights[0] = self._surrogate.weights(states[0])  # The first scale is not corrected.
        return weights
