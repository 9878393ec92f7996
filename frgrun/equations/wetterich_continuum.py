"""An interacting theory on non-constant fields of the unit interval."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.interacting import Interacting
from frgrun.errors import ConfigError
from frgrun.features import Fourier
from frgrun.results.metrics import Datasets, pointwise_errors


@dataclass(frozen=True, kw_only=True)
class WetterichContinuum(Interacting):
    """On the periodic unit interval."""

    kind: ClassVar[str] = "continuum"
    prior_mean: ClassVar[str] = "kinetic"

    @classmethod
    def check_features(cls, features: type) -> None:
        if not issubclass(features, Fourier):
            raise ConfigError(
                "features: wetterich_continuum needs fourier, hartley or pointwise. "
                "For a lattice, use equation=wetterich_lattice_fields."
            )

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        return f"{name} on the unit interval", parameters | {"modes": self.features.n_modes}

    def value_errors(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        """The paper's: pointwise, over the scales and test fields."""
        errors = pointwise_errors(found["test/values"], truth["test/values"])
        return {
            "median": float(np.nanmedian(errors)),
            "largest_at_last_scale": float(np.nanmax(errors[-1])),
        }

    def tolerances(self) -> dict[str, float]:
        return {"values": 2e-2}
