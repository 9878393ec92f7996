"""The surrogate: the Gaussian process's posterior mean, which stands for Gamma on one grid.

    Gamma[phi] = prior mean[phi] + sum over j of weight_j basis_j[phi]

Only the weights depend on the scale. Each scheme has its own subclass, and the engine needs nothing
but this interface. The "state" is the vector of unknowns that the solver sees, from which the
weights follow.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from frgrun.engine.conditioning import Conditioning
from frgrun.kernels.base import Anchors
from frgrun.loops.point import Point
from frgrun.numerics.readout import Readout, SmoothReadout
from frgrun.solvers.collocation import Collocation

_STORED_POINTS = 101
"""The number of constant fields at which the potential is stored, if the surrogate has no grid."""


@dataclass
class Minima:
    """The mean fields, with one row for each source."""

    fields: np.ndarray
    """(source, coordinate); NaN where no stable minimum was found."""
    rivalled: np.ndarray
    """Whether there were several distinct minima, of which the field is the lowest."""
    susceptibility: np.ndarray
    """chi, or its trace, for a response that the surrogate found itself; else NaN."""
    limit_errors: np.ndarray
    """For such a response at zero source, the error of the limit J -> 0; else 0."""
    is_open: np.ndarray
    """Whether the source is left to Newton's method."""

    @classmethod
    def unknown(cls, sources: np.ndarray) -> "Minima":
        count = len(sources)
        return cls(
            fields=np.full(sources.shape, np.nan),
            rivalled=np.zeros(count, bool),
            susceptibility=np.full(count, np.nan),
            limit_errors=np.zeros(count),
            is_open=np.ones(count, bool),
        )


class Surrogate(ABC):
    """The posterior mean, conditioned on the values at the collocation `fields`.

    Fields are (field, coordinate). `anchors` are the arrays that fix the basis functions, such as a
    kernel's centres; a stored run passes its own. The flow starts at `kappa_uv` from the equation's
    initial functional, plus `constant` times the volume.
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
        """The lowest and the highest value that the collocation fields take anywhere in space."""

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

    def lowest_minima(self, sources: np.ndarray, weights: np.ndarray) -> Minima:
        """The responses to those `sources` for which it has a better way than Newton's method,
        which a flat part of the potential would defeat. It leaves the others open."""
        return Minima.unknown(sources)

    def edge_errors(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(2, field): the relative errors of the gradient and of the Hessian that come from cutting
        off the range of fields. Comparing two grids with the same range cannot show these."""
        return np.zeros((2, len(fields)))

    def points_at(self, fields: np.ndarray, kappa: float, state: np.ndarray) -> list[Point]:
        """U's derivatives at each of some constant fields, for results along the flow."""
        raise NotImplementedError

    def coarser(self) -> tuple[np.ndarray, Anchors] | None:
        """The fields and anchors of a coarser grid, on which a stored run can be solved again to
        estimate its errors; or None if that is not needed."""
        return None

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The datasets of `/observables`."""
        return {}

    def least_sizes(
        self, weights: np.ndarray, found: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """For those of the observables `found` that can be 0 by cancellation: the least size that
        their errors are relative to, in their own shape."""
        return {}

    def along_flow(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """By their paths, the datasets of what flows beside Gamma. `weights` is (scale, weight)."""
        return {}

    def pictures(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        """The datasets that figures need for a set of fields, beside the fields and their
        values."""
        return {}

    def _anchor(self) -> Anchors:
        """Choose the anchors, for a new run that was given none."""
        raise NotImplementedError

    def collocate(self, fields: np.ndarray) -> Collocation:
        """The flow equation on any `fields`; `collocation` is that on the surrogate's own."""
        raise NotImplementedError

    def project(self, rows: np.ndarray) -> np.ndarray:
        """The state that belongs to `rows`: one value, or one row of values, for each equation of
        `collocation`."""
        return rows

    def weights(self, state: np.ndarray) -> np.ndarray:
        """The weights that belong to a state."""
        return state

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """(scale, weight): the weights of the states at these scales."""
        return self.weights(states.T).T

    def state(self, weights: np.ndarray) -> np.ndarray:
        """The state that belongs to stored weights."""
        return weights

    @abstractmethod
    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(scale, field): Gamma, for `weights` of the shape (scale, weight)."""

    def values_on(self, *ensembles: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """The `values` on each of several arrays of fields."""
        return [self.values(fields, weights) for fields in ensembles]

    @abstractmethod
    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, coordinate): Gamma's first derivatives, for the weights of one scale."""

    @abstractmethod
    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(field, coordinate, coordinate): Gamma^(2), for the weights of one scale."""

    @abstractmethod
    def std(self, fields: np.ndarray) -> np.ndarray:
        """(field,): the posterior standard deviation of the value, the same at every scale."""

    def outside(self, fields: np.ndarray) -> np.ndarray:
        """(field,): whether each lies beyond the collocation fields."""
        low, high = self.covered
        return (fields.min(axis=1) < low) | (fields.max(axis=1) > high)


class ConditionedSurrogate(Surrogate):
    """A finite expansion that is fitted to its values on all collocation fields at once."""

    @property
    @abstractmethod
    def conditioning(self) -> Conditioning: ...

    def project(self, rows: np.ndarray) -> np.ndarray:
        return self.conditioning.project(rows)

    def weights(self, state: np.ndarray) -> np.ndarray:
        return self.conditioning.readout @ state

    def state(self, weights: np.ndarray) -> np.ndarray:
        return self.conditioning.state(weights)
