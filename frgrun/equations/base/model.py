"""What frgrun asks of any equation. The defaults suit one about which nothing more is known."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base.derived import Derived, Nearby
from frgrun.features import Features, FieldValue
from frgrun.regulators import Regulator
from frgrun.results.metrics import Datasets

POOR_TRUNCATION = 0.1
"""A run warns if its truncation's estimated relative error is above this."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """The dataclass fields of a subclass are its config keys. frgrun fills in these two."""

    features: Features
    regulator: Regulator

    space: ClassVar[type[Features] | None] = FieldValue
    """The kind of `features` that it lives on; None for any."""
    kind: ClassVar[str] = "functional"
    """Names the layout of the run's figure."""
    method_label: ClassVar[str] = "GP flow"
    """What the run's results are called beside those of the references."""
    nominal_start: ClassVar[float | None] = None
    """Where `flow.kappa_uv=null` starts, or higher. None if the user must give the first scale."""
    arbitrary_constant: ClassVar[bool] = False
    """Whether Gamma's constant means nothing, so that it must not hide errors."""
    uses_regulator: ClassVar[bool] = True

    # The physics.

    @property
    def even(self) -> bool:
        """Whether Gamma is known to be even in the field."""
        return False

    @property
    def power(self) -> float:
        """p, if the rate vanishes as kappa^(p - 1), as it does when it carries dR/dkappa."""
        return 1.0

    @property
    def has_zero_mode(self) -> bool:
        """Whether the momenta are discrete, so that the constant mode has a weight of its own."""
        return True

    @property
    def flows_without_sources(self) -> bool:
        """Whether it is sure that the sources only say where the results are read off."""
        return False

    def kinks(self) -> np.ndarray:
        """The scales at which the rate is not smooth."""
        return np.asarray(self.regulator.jumps(self.features.eigenvalues))

    def free_loop(self, high: float, low: float) -> float:
        """The constant per volume that Gamma loses between two large scales."""
        return 0.0

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        """The equation, once its flow's ends are known. It may refuse them."""
        return self

    @property
    def derived_names(self) -> tuple[str, ...]:
        """Of the observables that need flows at nearby parameters."""
        return ()

    def derived(self, nearby: Nearby, found: Datasets, tolerance: dict[str, float]) -> Derived:
        """Those observables, given the ones that were `found` by this flow alone."""
        return Derived({}, {}, {}, [])

    # The truncation.

    @property
    def is_truncated(self) -> bool:
        """Whether its solution differs from that of the theory, however well it is solved."""
        return False

    def lower_order(self) -> Any:
        """The same theory in the truncation before this one; or None."""
        return None

    # What a run tells its user.

    def breakdown(self) -> str | None:
        """Why this equation can fail at these parameters, if that is known, and what to change."""
        return None

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        """A name, and the parameters that matter."""
        shared = {field.name for field in fields(Model)}
        own = [field.name for field in fields(self) if field.name not in shared]
        return type(self).__name__, {name: getattr(self, name) for name in own}

    @property
    def model_remark(self) -> str:
        """What every run should say about the model."""
        return ""

    def tolerances(self) -> dict[str, float]:
        """By observable: the estimated relative errors above which a run warns."""
        return {"values": 1e-3}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        """Warnings about how the problem is posed. `given` are the keys that the user set."""
        return []

    def result_doubts(self, found: Datasets, given: set[str]) -> list[str]:
        """Warnings about what the observables that were `found` mean."""
        return []
