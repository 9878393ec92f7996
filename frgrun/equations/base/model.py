"""What frgrun asks of any equation. The defaults suit one about which nothing more is known."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base.contents import Contents
from frgrun.equations.base.lessons import Lessons
from frgrun.equations.base.matter import Matter
from frgrun.equations.base.mean_field import MeanField
from frgrun.equations.base.public import NO_FEATURES, NO_REGULATOR
from frgrun.equations.base.quantities import SCALE
from frgrun.equations.base.two_point import Decays
from frgrun.errors import ConfigError
from frgrun.features import Features, FieldValue
from frgrun.inputs.potential import Potential
from frgrun.regulators import Regulator
from frgrun.results.declared import Declarations
from frgrun.results.metrics import Datasets

POOR_TRUNCATION = 0.1
"""A run warns if its truncation's estimated relative error is above this."""
BLIND_STEP, TYPED_STEP = 0.03, 0.25
"""The `longest_step` of a user's class, and of a formula, whose `landmarks` can be read off it."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """The dataclass fields of a subclass are its config keys. frgrun fills in these three."""

    features: Features = field(default=NO_FEATURES, repr=False)
    regulator: Regulator = field(default=NO_REGULATOR, repr=False)
    lessons: Lessons = field(default=Lessons(), repr=False)

    space: ClassVar[type[Features] | None] = FieldValue
    """The kind of `features` that it lives on; None for any."""
    kind: ClassVar[str] = "functional"
    """Names the layout of the run's figure."""
    method_label: ClassVar[str] = "GP flow"
    """What the run's results are called beside those of the references."""
    scale_name: ClassVar[str] = "kappa"
    """What messages call the variable of its flow."""
    nominal_start: ClassVar[float | None] = None
    """Where `flow.kappa_uv=null` starts, or higher. None if the user must give the first scale."""
    arbitrary_constant: ClassVar[bool] = False
    """Whether Gamma's constant means nothing, so that it must not hide errors."""
    ends_by_definition: ClassVar[bool] = False
    """Whether its results are meant at the last scale, and not in the limit of no regulator."""
    takes_constant_fields: ClassVar[bool] = True
    """Whether its flow can be solved on constant fields alone."""
    uses_regulator: ClassVar[bool] = True
    is_vetted: ClassVar[bool] = True
    """Whether its rates are frgrun's own: well posed, without pulses, and even in the field if the
    functional is. Others are tried before the flow, and checked on its solution."""

    # The physics.

    @property
    def contents(self) -> Contents:
        """Its couplings and functions. The default is a single function, or functional."""
        return Contents(odd=frozenset() if self.even else None)

    @property
    def local_potential(self) -> Potential | None:
        """V, if the bare action has a potential of one field."""
        return None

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

    def landmarks(self) -> np.ndarray:
        """Further scales at which an integrator must stop, since a pulse may lie there."""
        return np.empty(0)

    def sharp_places(self, field: int) -> np.ndarray:
        """The values of that field at which its formulas may have a narrow well."""
        return np.empty(0)

    def longest_step(self, kappa: float) -> float:
        """In e-folds of kappa, for an integrator at this scale. A longer one may miss a pulse."""
        return np.inf if self.is_vetted else BLIND_STEP

    @property
    def premises(self) -> Lessons:
        """All that it is known not to allow. Equations that share a grid must agree on that."""
        return self.lessons | Lessons(uneven=frozenset(() if self.even else [0]))

    def taught(self, lessons: Lessons) -> Self:
        """The equation with these lessons too. It may refuse them."""
        return replace(self, lessons=self.lessons | lessons)

    def free_loop(self, high: float, low: float) -> float:
        """The constant per volume that Gamma loses between two large scales."""
        return 0.0

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        """The equation, once its flow's ends are known. It may refuse them."""
        return self

    # If it has a pressure.

    def whole_pressure(self, found: Datasets) -> np.ndarray:
        """By source: the one that mean fields make stationary, and that thermodynamics takes. It
        may hold modes that the flow lacks."""
        return found["pressure"]

    def left_out_pressures(self, found: Datasets) -> list[np.ndarray]:
        """Estimates of what that still lacks: one for each entry of its matter's `left_out`."""
        return []

    @property
    def mean_fields(self) -> tuple[MeanField, ...]:
        """Its own keys that are yet to be moved to where the pressure is stationary. Such a key is
        None until then."""
        return ()

    def matter(self, temperature: str | None, mu: str | None) -> Matter | None:
        """For its thermodynamics, if the user names these keys or the equation has its own."""
        return Matter(temperature, mu) if temperature else None

    # Its two-point functions at real frequencies, by mode.

    def two_point_modes(self) -> tuple[str, ...]:
        """If it has none, it says why."""
        raise ConfigError(
            "two_point needs equation=quark_meson, wetterich_infinite with a temperature, or a "
            "model with two-point functions of its own: see docs/spectra.md."
        )

    def two_point_decays(self) -> Decays:
        """Their thresholds are stored, and marked in the figure."""
        return {}

    def two_point_landmarks(self) -> np.ndarray:
        """The scales at which their rates may have a pulse."""
        return np.empty(0)

    def two_point_starts(self, omega: np.ndarray, at: Any) -> dict[str, Any]:
        """`at` is the final minimum at the first scale, and `at.last` that at the last."""
        raise NotImplementedError

    def two_point_rates(self, kappa: np.ndarray, omega: np.ndarray, at: Any) -> dict[str, Any]:
        """By kappa. `at` is that same field, at these scales."""
        raise NotImplementedError

    # The results.

    def declarations(self) -> Declarations:
        """Its results and curves, and their axes. All that is done with them follows from this."""
        return Declarations(SCALE)

    def tolerances(self) -> dict[str, float]:
        """The estimated relative errors above which a run warns: those of the declared results,
        and that of the functional's `values`."""
        return self.declarations().tolerances | {"values": 1e-3}

    # The truncation.

    @property
    def is_truncated(self) -> bool:
        """Whether its solution differs from that of the theory, however well it is solved."""
        return False

    def lower_order(self) -> Any:
        """The same theory in the truncation before this one; or None."""
        return None

    def higher_order(self) -> Any:
        """The same theory in the truncation after this one, if that can be solved; or None."""
        return None

    # What a run tells its user.

    def breakdown(self) -> str | None:
        """Why this equation can fail at these parameters, if that is known, and what to change."""
        return None

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        """A name, and the parameters that matter."""
        shared = {each.name for each in fields(Model)}
        own = [each.name for each in fields(self) if each.name not in shared]
        return type(self).__name__, {name: getattr(self, name) for name in own}

    @property
    def model_remark(self) -> str:
        """What every run should say about the model."""
        return ""

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        """Warnings about how the problem is posed. `given` are the keys that the user set."""
        return []

    def result_doubts(self, found: Datasets, given: set[str]) -> list[str]:
        """Warnings about what the observables that were `found` mean."""
        return []
