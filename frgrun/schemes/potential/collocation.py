"""The method of lines for a potential: its flow equation, imposed at points phi, as ODEs.

The dense and banded schemes use it. They differ only in how their matrices are stored.
"""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from frgrun.loops.local import Local
from frgrun.solvers.collocation import Collocation

if TYPE_CHECKING:
    from frgrun.schemes.potential.nodal import NodalSurrogate

_SLACK = 1e4
"""The factor on the integrator's tolerance for the functions other than U. Gamma^(2) holds the
second derivative of U, but those functions undifferentiated. So their errors may be larger by about
1 / spacing^2."""


class NodalCollocation(Collocation):
    """One equation for each point and function, divided by the volume.

    Each derivative that the rates need is that of the prior mean, plus a differentiation matrix
    (its stencil) times the state. A subclass stacks these matrices in `_stacked`.
    """

    _stacked: Any

    def __init__(self, surrogate: "NodalSurrogate", phi: np.ndarray) -> None:
        self._surrogate, self._equation, self._phi = surrogate, surrogate.equation, phi
        self._orders, functions = self._equation.orders, self._equation.contents.n_functions
        self._stencils = [surrogate.stencil(phi, order) for order in self._orders]
        self._mean = np.zeros((len(self._orders), len(phi), functions))
        self._mean[:, :, 0] = [surrogate.mean(phi, order) for order in self._orders]
        self.value_rows, self.row_volume = slice(None, None, functions), self._equation.volume
        if functions > 1:
            self.slack = np.tile(np.where(np.arange(functions), _SLACK, 1.0), len(phi))

    def initial(self) -> np.ndarray:
        values = np.zeros(self._mean.shape[1:])
        values[:, 0] = self._surrogate.start(self._phi) - self._surrogate.mean(self._phi, 0)
        return values.ravel()

    def remainder(self, state: np.ndarray) -> np.ndarray:
        return (self._values @ state.reshape(-1, self._mean.shape[2])).ravel()

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        varying, constant, _ = self._equation.rates(kappa, self.local(state))
        return (varying + constant).ravel()

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._chain(self._equation.sensitivities(kappa, self.local(state)))

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._equation.smallest_eigenvalues(kappa, self.local(state))

    def local(self, state: np.ndarray) -> Local:
        shape = self._mean.shape
        columns = state if shape[2] == 1 else state.reshape(-1, shape[2])
        derivatives = self._stacked.dot(columns).reshape(shape) + self._mean
        return Local(self._phi, self._orders, derivatives)

    @abstractmethod
    def _chain(self, sensitivities: np.ndarray) -> np.ndarray:
        """The Jacobian, by the chain rule. `sensitivities` are the derivatives of the rates by the
        local values and derivatives of the functions."""

    @cached_property
    def _values(self) -> Any:
        return self._surrogate.stencil(self._phi, 0)
