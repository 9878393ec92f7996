"""A dimensionless flow on a GP's nodes, with the condition that fixes eta."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from frgrun.equations import FixedPoint
from frgrun.equations.shell import Shell, shell
from frgrun.kernels.chebyshev import Series

_STEP = 1e-30
_SAMPLES = 100


@dataclass(frozen=True)
class System:
    """rho runs from 0 to `reach`. The state is each channel at the nodes, and then eta.

    There is no boundary condition. The solutions that one would exclude grow so fast towards the
    edge that no smooth function holds them.
    """

    equation: FixedPoint
    series: Series
    reach: float

    @cached_property
    def rho(self) -> np.ndarray:
        return self.reach * self.series.nodes

    @cached_property
    def modes(self) -> Shell:
        """It grows with the nodes, so that two grids' difference shows its error too."""
        return shell(self.equation.regulator, self.equation.dim, 2 + self.series.count // 4)

    def channels(self, state: np.ndarray) -> np.ndarray:
        """(channel, node)."""
        return state[:-1].reshape(-1, self.series.count)

    def at(self, state: np.ndarray, rho: np.ndarray, order: int = 0) -> np.ndarray:
        """(channel, point): the derivative by rho; for the order -1 the integral."""
        design = self.series.design(rho / self.reach, order) / self.reach**order
        return np.asarray(self.channels(state) @ design.T)

    def minimum(self, state: np.ndarray) -> float:
        """The rho at which u' is 0. NaN unless u' rises through it, as at this fixed point."""
        slope = self.channels(state)[0]
        if not (slope[0] < 0 < slope[-1] and np.all(np.diff(slope) > 0)):
            return np.nan
        ends = self.rho[slope.searchsorted(0) + np.array([-1, 0])]
        return float(brentq(lambda rho: self.at(state, np.array([rho]))[0, 0], *ends, xtol=1e-15))

    def barrier(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """rho from the minimum to the edge, and the logarithm of the unwanted solutions' growth."""
        rho, eta = np.linspace(self.minimum(state), self.reach, _SAMPLES), state[-1]
        jets = np.stack([self.at(state, rho, order) for order in range(3)], axis=1)
        diffusion = self.equation.loops(self.modes, rho, jets, eta).diffusion
        drift = (self.equation.dim - 2 + eta) * (rho - rho[0] * diffusion / diffusion[0])
        return rho, cumulative_trapezoid(np.abs(drift) / diffusion, rho, initial=0)

    def linearised(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates and then the condition; and their Jacobian, by complex steps."""
        equation, values, eta = self.equation, self.channels(state), state[-1]
        designs = self.series.at_nodes / self.reach ** np.arange(3.0)[:, None, None]
        jets = np.einsum("opn,cn->cop", designs, values)
        rates = equation.rates(self.modes, self.rho, *_stepped(jets, eta))
        slopes = rates.imag / _STEP
        by_jet = slopes[:, :-1].reshape(len(values), len(values), 3, -1)
        by_node = np.einsum("acop,opn->apcn", by_jet, designs).reshape(values.size, -1)
        condition, row = self._condition(state)
        jacobian = np.vstack([np.column_stack([by_node, slopes[:, -1].ravel()]), row])
        return np.append(rates.real[:, -1], condition), jacobian

    def _condition(self, state: np.ndarray) -> tuple[float, np.ndarray]:
        moves = self.equation.truncation == "lpa_prime"
        rho = np.array([self.minimum(state) if moves else 0.0])
        designs = np.array([self.series.design(rho / self.reach, k)[0] for k in range(3)])
        designs /= self.reach ** np.arange(3.0)[:, None]
        jets = (self.channels(state) @ designs.T)[..., None]
        found = self.equation.anomalous(self.modes, rho, *_stepped(jets, state[-1]))[:, 0]
        slopes = found.imag / _STEP
        row = slopes[:-1].reshape(-1, 3) @ designs
        if moves:  # The minimum follows u'.
            along = jets + 1j * _STEP * np.append(jets[:, 1:], [[[0.0]]], axis=1)
            by_rho = self.equation.anomalous(self.modes, rho + 1j * _STEP, along, state[-1])
            row -= by_rho.imag / _STEP / jets[0, 1] * designs[0]
        return float(found[-1].real), np.append(row, slopes[-1])


def _stepped(jets: np.ndarray, eta: float) -> tuple[np.ndarray, np.ndarray]:
    """(channel, order, step, point) and (step, 1): one complex step in each jet, and one in eta."""
    steps = 1j * _STEP * np.eye(3 * len(jets) + 1)[:, :, None]
    return jets[:, :, None] + steps[:-1].reshape(len(jets), 3, -1, 1), eta + steps[-1]
