"""An interacting theory on non-constant fields of a ring."""

from dataclasses import dataclass
from typing import Any, ClassVar

from frgrun.equations.interacting import Interacting
from frgrun.equations.theory import OnLattice
from frgrun.errors import ConfigError
from frgrun.parameters import Real
from frgrun.results.metrics import Datasets, above_zero_field, errors_by_scale

_DROP, _DEEP_DROP = 5.0, 1.0
"""The fields cover a site's weight down to exp(-this). Mean fields in deep wells stay near them."""


@dataclass(frozen=True, kw_only=True)
class WetterichLatticeFields(OnLattice, Interacting):
    """On a ring of sites."""

    m2: Real = -0.5

    kind: ClassVar[str] = "fields"
    nominal_start: ClassVar[float | None] = 1000.0

    def __post_init__(self) -> None:
        if self.dim > 1 or self.n_components > 1:
            raise ConfigError(
                "equation.dim and equation.n_components must be 1 on non-constant fields. "
                "equation=wetterich_lattice takes other values."
            )
        super().__post_init__()

    def window(self) -> tuple[float, float]:
        return self.bare.reach(0.0, _DEEP_DROP if self.bare.deep else _DROP)

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        return f"{name}, on non-constant fields", parameters

    def value_errors(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        """Of Gamma[phi] - Gamma[0], at the last scale."""
        return {
            name: float(errors_by_scale(*(above_zero_field(x, name) for x in (found, truth)))[-1])
            for name in ("collocation", "test")
            if f"{name}/values" in truth.keys() & found.keys()
        }

    def tolerances(self) -> dict[str, float]:
        return {"values": 1e-2}
