"""What the engine and a stored run ask of a surrogate."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from frgrun.equations import FlowEquation
from frgrun.kernels.base import Anchors, Prior
from frgrun.results.metrics import Datasets, deviations
from frgrun.solvers.collocation import Collocation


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

    on_line: ClassVar[bool] = False
    """Whether its fields are nodes on a line, which a search can refine."""
    has_residual: ClassVar[bool] = True
    """Whether it can `collocate` on other fields. If not, only finer grids judge it."""
    probes_per_e_fold: ClassVar[int] = 0
    """How often a flow of a `Theory` can afford to examine itself; 0 for a few times in all."""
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
    def serves(equation: FlowEquation, kernel: Prior) -> bool: ...

    @staticmethod
    def wrote(anchors: Anchors) -> bool:
        """Whether a stored run with these anchors can be its own."""
        return True

    @staticmethod
    def changes(coarse: Datasets, fine: Datasets) -> dict[str, np.ndarray]:
        """The relative changes between two grids' observables, each by source. Where no residual
        estimates the error of the `values`, their change is among them."""
        return deviations(coarse, fine)

    @staticmethod
    def idle_keys(equation: Any, kernel: Any) -> dict[str, str]:
        """The keys that have no effect on it, each with the reason; `group.*` for a whole group."""
        return {}

    @staticmethod
    def errs_steadily(equation: Any) -> bool:
        """Without a residual: whether each of its grids is better than the one before."""
        return True

    @staticmethod  # noqa: B027
    def start_up() -> None:
        """Load what it needs now, so that this does not count as solving."""

    @property
    @abstractmethod
    def covered(self) -> tuple[float, float]:
        """The lowest and the highest value that its fields take anywhere."""

    def restarts(self) -> np.ndarray:
        """The scales at which the rate is not smooth."""
        return np.asarray(self.equation.regulator.jumps(self.equation.features.eigenvalues))

    def misses_detail(
        self, weights: np.ndarray, coarse: "Surrogate", its_weights: np.ndarray, tolerance: float
    ) -> bool:
        """Whether it differs from a `coarse` one somewhere that its observables do not show."""
        return False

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

    def examined(self, states: dict[float, np.ndarray]) -> dict[str, np.ndarray]:
        """The datasets of `/diagnostics` at these scales, if it cannot `collocate` elsewhere."""
        return {}

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The datasets of `/observables`."""
        return {}

    def pictures(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        """What a figure needs of an ensemble, beside its fields and values."""
        return {}

    @staticmethod
    @abstractmethod
    def check(equation: Any, kernel: Prior) -> None:
        """Refuse a kernel that does not fit."""

    @staticmethod
    @abstractmethod
    def floats(equation: Any, kernel: Any, n_fields: int, n_scales: int) -> float:
        """An estimate of the numbers that a run holds in memory at once."""

    def _anchor(self) -> Anchors:
        """For a new run whose grid brings none."""
        raise NotImplementedError

    def collocate(self, fields: np.ndarray) -> Collocation:
        """The equation on other fields than the surrogate's own, which `collocation` has."""
        raise NotImplementedError

    @abstractmethod
    def project(self, rows: np.ndarray) -> np.ndarray:
        """The state that belongs to values in the rows of `collocation`; or to each column."""

    @abstractmethod
    def weights(self, state: np.ndarray) -> np.ndarray: ...

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """(scale, weight): the weights of the states at these scales."""
        return self.weights(states.T).T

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

    def outside(self, fields: np.ndarray) -> np.ndarray:
        """(field,): whether each lies beyond the collocation fields."""
        low, high = self.covered
        return (fields.min(axis=1) < low) | (fields.max(axis=1) > high)
