"""What a problem can ask of its scheme before it has any solution.

This is the first of a scheme's three parts, which `scheme.py` joins.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from frgrun.engine.surrogate import Surrogate
from frgrun.engine.trajectory import Trajectory
from frgrun.equations import Model
from frgrun.equations.base.lessons import Span
from frgrun.results.metrics import Datasets, errors_by_scale
from frgrun.results.observed import Observed, unsettled
from frgrun.samplers import Sampler
from frgrun.solvers.base import Projection


class Discretisation(ABC):
    name: ClassVar[str]
    description: ClassVar[str]
    """A run prints both."""

    # Whether the problem is well set.

    @abstractmethod
    def check(self) -> None:
        """Refuse a problem that it cannot solve, before any work."""

    def check_bare_action(self) -> None:  # noqa: B027
        """Refuse a start that its flow cannot take. Unlike `check`, no stored run is asked this."""

    @abstractmethod
    def floats(self, n_fields: int) -> float:
        """An estimate of the numbers that a run holds in memory at once."""

    def idle_keys(self) -> dict[str, str]:
        """The keys that have no effect on it, each with the reason; `group.*` for a whole group."""
        return {}

    # Solving on one grid.

    def start_up(self) -> None:  # noqa: B027
        """Load what it needs now, so that this does not count as solving."""

    @property
    @abstractmethod
    def surrogate_type(self) -> type[Surrogate]: ...

    @property
    @abstractmethod
    def samplers(self) -> tuple[Sampler, Sampler | None]:
        """For the collocation fields and the test fields, ready to draw."""

    @property
    def window(self) -> tuple[Span, ...]:
        """For each field, the range that its grids cover, if that is a forecast to be checked."""
        return ()

    @property
    @abstractmethod
    def scales(self) -> np.ndarray:
        """At which the solution is stored."""

    @property
    @abstractmethod
    def probes(self) -> np.ndarray:
        """The scales at which a run examines itself, whatever it stores."""

    @abstractmethod
    def solve(
        self,
        surrogate: Surrogate,
        trajectory: Trajectory,
        projection: Projection | None,
    ) -> None:
        """Fill in the `trajectory`: if the flow fails, with the cause and a remedy."""

    @abstractmethod
    def successor(self, taught: Model) -> Any:
        """The type of the scheme for the same problem, once its equation has been taught."""

    # Measuring errors.

    def changes(self, coarse: Observed, fine: Observed) -> dict[str, np.ndarray]:
        """The relative changes between two grids' observables, entry by entry."""
        return unsettled(coarse, fine)

    def start_error(self, kappa: float) -> float:
        """A bound on the relative error of any result, from taking the bare action at `kappa`."""
        return 0.0

    @property
    def estimates_truncation(self) -> bool:
        return False

    def value_errors(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        """The errors of Gamma's values against those of a reference, if it has any."""
        return {
            ensemble: float(np.nanmean(errors_by_scale(found[path], truth[path])))
            for ensemble in ("collocation", "test")
            if (path := f"{ensemble}/values") in truth
        }

    # What to change.

    @abstractmethod
    def refinement(self, n_fields: int) -> str:
        """For a result on `n_fields` fields that is not accurate enough."""

    def refinement_for_rows(self, n_fields: int, are_sources: bool) -> str:
        """For fields or sources that a stored run does not resolve."""
        return f"Run again. {self.refinement(n_fields)}"
