"""An interacting theory on non-constant fields of a ring or a square lattice."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.base import quantities
from frgrun.equations.base.bare import PAPERS_SOURCES, Sources
from frgrun.equations.base.functional import Interacting
from frgrun.equations.base.lattice import OnLattice
from frgrun.equations.wetterich_lattice import WetterichLattice
from frgrun.errors import ConfigError
from frgrun.parameters import Positive, Real
from frgrun.regulators import Litim
from frgrun.results.declared import Curve, Declarations

_DROP = 5.0
"""The usual fields end where a site's weight has fallen by this many e-folds."""
_DROP_IN_DEEP_WELLS = 1.0
"""There mean fields stay near the wells."""
_NEAR_ORDER = 0.9
"""The action of a kink at which a square lattice nears its critical line."""
_WELL_INSIDE = 0.75
"""A source below this part of V' at the largest usual field has its response among those fields."""


@dataclass(frozen=True, kw_only=True)
class WetterichLatticeFields(OnLattice, Interacting):
    """The full Wetterich equation, with no truncation.

    Its results are the responses to the constant `sources`, and to a source that is `step` on one
    half of the lattice and minus that on the other, which holds a kink.
    """

    m2: Real = -0.5
    sources: Sources = None
    step: Positive | None = None

    kind: ClassVar[str] = "fields"
    nominal_start: ClassVar[float | None] = 1000.0

    def __post_init__(self) -> None:
        if self.lattice.dim > 2 or self.n_components > 1:
            raise ConfigError(
                "equation.dim must be 1 or 2, and equation.n_components must be 1, on non-constant "
                "fields. equation=wetterich_lattice takes other values."
            )
        super().__post_init__()

    @property
    def has_soft_mode(self) -> bool:
        """Whether the wells are so deep that the whole field turns from one to another."""
        return self.bare.deep if self.dim == 1 else self.bare.kink_action > _NEAR_ORDER

    def usual_fields(self) -> tuple[float, float]:
        return self.bare.reach(0.0, _DROP_IN_DEEP_WELLS if self.bare.deep else _DROP)

    @cached_property
    def source(self) -> np.ndarray:
        """By default the paper's, as far as their responses are among the usual fields."""
        if self.sources is not None:
            return np.array(self.sources, float)
        largest = _WELL_INSIDE * abs(self.bare(np.array(self.usual_fields()), 1)[1])
        return PAPERS_SOURCES[largest >= PAPERS_SOURCES] if largest > 1e-4 else np.array([largest])

    @cached_property
    def step_source(self) -> np.ndarray:
        """(site,). It changes along the first direction."""
        height = self.step or float(f"{2 / np.ptp(self.bare.reach(0.0, _DROP)):.1g}")
        along = np.indices(self.lattice.shape)[0].ravel()
        return np.where(along < self.n_sites / 2, height, -height)

    def in_lpa(self, source: float) -> WetterichLattice:
        """The same theory on constant fields, with sources that reach the given one too."""
        shared = {field.name: getattr(self, field.name) for field in fields(self)}
        largest = max(source, 1.3 * np.abs(self.source).max(), 2 * self.step_source[0])
        del shared["step"]
        own: dict[str, Any] = {"regulator": Litim(), "sources": [-largest, 0.0, largest]}
        return WetterichLattice(**shared | own)

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        return f"{name}, on non-constant fields", parameters

    def declarations(self) -> Declarations:
        declared = super().declarations()
        return declared.with_more(
            *(quantities.FIELD, quantities.POTENTIAL, quantities.SOURCES),
            *(quantities.MAGNETIZATION, quantities.SUSCEPTIBILITY),
            *(Curve(f"/step/{name}", ("coordinate",)) for name in ("applied", "mean_field")),
        ).with_tolerances(magnetization=0.15, susceptibility=0.15)

    def tolerances(self) -> dict[str, float]:
        return super().tolerances() | {"values": 1e-2, "response": 2e-2}
