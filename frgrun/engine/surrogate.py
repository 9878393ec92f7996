"""The surrogate: the Gaussian process's posterior mean, which stands for Gamma on one grid."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from frgrun.kernels.base import Anchors
from frgrun.numerics.readout import Readout, SmoothReadout
from frgrun.solvers.collocation import Collocation

_STORED_POINTS = 101
"""At which the potential is stored, if the surrogate has no nodes on a line."""


class ReadOff(NamedTuple):
    """By source. The `magnetization` is NaN beyond the covered fields. A `rivalled` one is the
    lowest of several minima, and `error` is what the limit of no source leaves in it."""

    magnetization: np.ndarray
    susceptibility: np.ndarray
    rivalled: np.ndarray
    error: np.ndarray


class Surrogate(ABC):
    """Prior mean + features . weights, conditioned on the values at the collocation `fields`.

    Fields are (field, coordinate). `anchors` are given when a stored run is reopened. The
    flow starts from the equation's initial functional, plus `constant` times the volume.
    """

    anchors: Anchors
    collocation: Collocation

    patience: ClassVar[int]
    """For how many steps a flow may barely advance before it counts as stalled."""

    def __init__(
        self,
        equation: Any,
        kernel: Any,
        fields: np.ndarray,
        kappa_uv: float,
        anchors: Anchors | None = None,
        constant: float = 0.0,
    ) -> None:
        self.constant = constant
        self.equation, self.kernel, self.fields, self.kappa_uv = equation, kernel, fields, kappa_uv
        self.anchors = self._anchor() if anchors is None else anchors

    @property
    @abstractmethod
    def covered(self) -> tuple[float, float]:
        """The lowest and the highest value that its fields take anywhere."""

    def readout(self, weights: np.ndarray) -> Readout:
        """The potential: Gamma per volume, on constant fields."""
        features = self.equation.features

        def potential(phi: np.ndarray, order: int) -> np.ndarray:
            fields = features.constant(phi)
            if order == 0:
                return self.values(fields, weights[None]).T / features.volume
            found = (self.gradient if order == 1 else self.hessian)(fields, weights)
            return found.reshape(len(phi), -1).sum(axis=1, keepdims=True) / features.volume

        nodes = np.linspace(*self.covered, _STORED_POINTS)
        return SmoothReadout(nodes, potential, self.equation.even, features.volume)

    def read_off(self, source: np.ndarray, weights: np.ndarray) -> ReadOff | None:
        """The responses to constant sources, if a flat part would defeat Newton's method."""
        return None

    def edge_errors(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(2, field): the relative errors of the gradient and of the Hessian that the window's
        edge causes, if a second grid has the same edge and so cannot show them."""
        return np.zeros((2, len(fields)))

    def coarser(self) -> tuple[np.ndarray, Anchors] | None:
        """The fields and anchors of a coarser grid, if only a second one shows what it resolves."""
        return None

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The datasets of `/observables`."""
        return {}

    def pictures(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        """What a figure needs of an ensemble, beside its fields and values."""
        return {}

    def _anchor(self) -> Anchors:
        """For a new run whose grid brings none."""
        raise NotImplementedError

    def collocate(self, fields: np.ndarray) -> Collocation:
        """The equation on other fields than the surrogate's own, which `collocation` has."""
        raise NotImplementedError

    def project(self, rows: np.ndarray) -> np.ndarray:
        """The state that belongs to values in the rows of `collocation`; or to each column."""
        return rows

    def weights(self, state: np.ndarray) -> np.ndarray:
        """From the unknowns that the solver sees."""
        return state

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """(scale, weight): the weights of the states at these scales."""
        return self.weights(states.T).T

    def state(self, weights: np.ndarray) -> np.ndarray:
        """From stored weights."""
        return weights

    @abstractmethod
    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(scale, field), for `weights` of the shape (scale, weight)."""

    @abstractmethod
    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, coordinate)."""

    @abstractmethod
    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, coordinate, coordinate)."""

    @abstractmethod
    def std(self, fields: np.ndarray) -> np.ndarray:
        """(field,): the posterior standard deviation of the value, the same at every scale."""

    def outside(self, fields: np.ndarray) -> np.ndarray:
        """(field,): whether each lies beyond the collocation fields."""
        low, high = self.covered
        return (fields.min(axis=1) < low) | (fields.max(axis=1) > high)
