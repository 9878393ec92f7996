"""What frgrun asks of any equation. The defaults suit one about which nothing more is known."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.features import Features
from frgrun.regulators import Regulator
from frgrun.results.metrics import Datasets, errors_by_scale


@dataclass(frozen=True, kw_only=True)
class FlowEquation:
    """frgrun fills in `features` and `regulator`.

    Users' equations inherit these members, so new ones get names that no parameter would have.
    """

    features: Features
    regulator: Regulator

    kind: ClassVar[str] = "functional"
    """Stored with a run, so that a figure knows it without the equation's code."""
    method_label: ClassVar[str] = "GP flow"
    """What the run's results are called beside those of the references."""
    prior_mean: ClassVar[str] = "zero"
    """The default of `kernel.mean`."""
    nominal_start: ClassVar[float | None] = None
    """Where `flow.kappa_uv=null` starts, or higher. None if the first scale defines the problem."""
    arbitrary_constant: ClassVar[bool] = False
    """Whether the functional's constant means nothing, so that it must not hide errors."""
    is_stationary: ClassVar[bool] = False
    """Whether the zero of its rate is wanted, and no flow."""

    @classmethod
    def check_features(cls, features: type) -> None:
        """Refuse a kind of fields that the equation cannot live on."""

    @property
    def even(self) -> bool:
        """Whether the functional is known to be even in the field."""
        return False

    @property
    def power(self) -> float:
        """p, if the rate vanishes as kappa^(p - 1), as it does when it carries dR/dkappa."""
        return 1.0

    @property
    def is_truncated(self) -> bool:
        """Whether its solution differs from that of the theory, however well it is solved."""
        return False

    @property
    def estimates_truncation(self) -> bool:
        """Whether a run can estimate that difference."""
        return False

    @property
    def model_remark(self) -> str:
        """What every run should tell its user about the model."""
        return ""

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        """The equation, once its flow's ends are known. It may refuse them."""
        return self

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        """A name, and the parameters that matter."""
        shared = {field.name for field in fields(FlowEquation)}
        own = [field.name for field in fields(self) if field.name not in shared]
        return type(self).__name__, {name: getattr(self, name) for name in own}

    def tolerances(self) -> dict[str, float]:
        """The estimated relative errors above which a run warns."""
        return {"values": 1e-3}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        """Warnings about how the problem is posed. `given` are the keys that the user set."""
        return []

    def start_error(self, kappa: float) -> float:
        """A bound on the relative error of any result, from starting at `kappa`."""
        return 0.0

    def free_loop(self, high: float, low: float) -> float:
        """The constant per volume that the functional loses between two large scales."""
        return 0.0

    def value_errors(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        """By name, from `collocation/values` and `test/values`, where the truth has them."""
        return {
            ensemble: float(np.nanmean(errors_by_scale(found[path], truth[path])))
            for ensemble in ("collocation", "test")
            if (path := f"{ensemble}/values") in truth
        }
