"""What the solver and a stored run ask of a surrogate."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from frgrun.kernels.base import Anchors, Prior


class Collocation(ABC):
    """The flow equation on a fixed set of fields, as a function of the ODE's state.

    Its rows are the fields; for a potential, the pairs of field value and channel, per site.
    """

    bandwidth: int | None = None
    """If set, `jacobian` is banded, and packed as `scipy.linalg.solve_banded` takes it."""

    slack: float | np.ndarray = 1.0
    """The factor on the solver's tolerances, for each entry of the state."""

    @abstractmethod
    def initial(self) -> np.ndarray:
        """The initial functional, less the prior mean."""

    @abstractmethod
    def remainder(self, state: np.ndarray) -> np.ndarray:
        """The surrogate, less the prior mean. It is linear in the state."""

    @abstractmethod
    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """F of the surrogate."""

    @abstractmethod
    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """d rates / d state."""

    @abstractmethod
    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """Of Gamma^(2) + R, at each field."""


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

    @staticmethod
    @abstractmethod
    def check(equation: Any, kernel: Prior) -> None:
        """Refuse a kernel that does not fit."""

    @staticmethod
    @abstractmethod
    def floats(equation: Any, kernel: Any, n_fields: int, n_scales: int) -> float:
        """An estimate of the numbers that a run holds in memory at once."""

    @abstractmethod
    def _anchor(self) -> Anchors: ...

    @abstractmethod
    def collocate(self, fields: np.ndarray) -> Collocation:
        """The equation on other fields than the surrogate's own, which `collocation` has."""

    @abstractmethod
    def project(self, rows: np.ndarray) -> np.ndarray:
        """The state that belongs to values in the rows of `collocation`; or to each column."""

    @abstractmethod
    def weights(self, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def state(self, weights: np.ndarray) -> np.ndarray: ...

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

    @abstractmethod
    def outside(self, fields: np.ndarray) -> np.ndarray:
        """(field,): whether each lies beyond the collocation fields."""
