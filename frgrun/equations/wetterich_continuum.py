"""An interacting theory on non-constant fields of the unit interval."""

from dataclasses import dataclass
from typing import Any, ClassVar

from frgrun.equations.base import Interacting
from frgrun.features import Features, Fourier


@dataclass(frozen=True, kw_only=True)
class WetterichContinuum(Interacting):
    """The full Wetterich equation for periodic fields on [0, 1], with a finite number of modes."""

    space: ClassVar[type[Features] | None] = Fourier
    kind: ClassVar[str] = "continuum"
    prior_mean: ClassVar[str] = "kinetic"

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        return f"{name} on the unit interval", parameters | {"modes": self.features.n_modes}

    def tolerances(self) -> dict[str, float]:
        return {"values": 2e-2}
