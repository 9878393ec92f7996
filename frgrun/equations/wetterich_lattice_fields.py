"""An interacting theory on non-constant fields of a ring or a square lattice."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from frgrun.equations.interacting import Interacting
from frgrun.equations.on_line import PAPERS_SOURCES, Sources
from frgrun.equations.theory import OnLattice
from frgrun.equations.wetterich_lattice import InTheField
from frgrun.errors import ConfigError
from frgrun.parameters import Positive, Real
from frgrun.regulators import Litim
from frgrun.results.metrics import Datasets, above_zero_field, errors_by_scale

_DROP, _DEEP_DROP = 5.0, 1.0
"""The fields cover a site's weight down to exp(-this). Mean fields in deep wells stay near them."""
_ORDERING = 0.9
"""A kink's action at which a square lattice nears its critical line."""
_INSIDE = 0.75
"""A source below this part of V' at the window's edge has its response well inside."""


@dataclass(frozen=True, kw_only=True)
class WetterichLatticeFields(OnLattice, Interacting):
    """Its results are the responses to the constant `sources`, and to one that is `step` on one
    half of the lattice and minus that on the other."""

    m2: Real = -0.5
    sources: Sources = None
    step: Positive | None = None

    kind: ClassVar[str] = "fields"
    nominal_start: ClassVar[float | None] = 1000.0

    def __post_init__(self) -> None:
        if self.dim > 2 or self.n_components > 1:
            raise ConfigError(
                "equation.dim must be 1 or 2, and equation.n_components must be 1, on non-constant "
                "fields. equation=wetterich_lattice takes other values."
            )
        super().__post_init__()

    @property
    def has_soft_mode(self) -> bool:
        """Whether the wells are so deep that the whole field turns from one to another."""
        return self.bare.deep if self.dim == 1 else self.bare.kink_action > _ORDERING

    def window(self) -> tuple[float, float]:
        return self.bare.reach(0.0, _DEEP_DROP if self.bare.deep else _DROP)

    @cached_property
    def source(self) -> np.ndarray:
        """By default the paper's, as far as the window holds their responses."""
        if self.sources is not None:
            return np.array(self.sources, float)
        largest = _INSIDE * abs(self.bare(np.array(self.window()), 1)[1])
        return PAPERS_SOURCES[largest >= PAPERS_SOURCES] if largest > 1e-4 else np.array([largest])

    @cached_property
    def step_source(self) -> np.ndarray:
        """(site,). It changes along the first direction."""
        height = self.step or float(f"{2 / np.ptp(self.bare.reach(0.0, _DROP)):.1g}")
        along = np.indices(self.lattice.shape)[0].ravel()
        return np.where(along < self.n_sites / 2, height, -height)

    def in_lpa(self, source: float) -> InTheField:
        """The same theory on constant fields, with a window that holds that source too."""
        shared = {field.name: getattr(self, field.name) for field in fields(OnLattice)}
        largest = max(source, 1.3 * np.abs(self.source).max(), 2 * self.step_source[0])
        shared["regulator"] = Litim()
        return InTheField(**shared, sources=[-largest, 0.0, largest])

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        return f"{name}, on non-constant fields", parameters

    def value_errors(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        """Of Gamma[phi] - Gamma[0], at the last scale; and of the response to the step."""
        shared = truth.keys() & found.keys()
        errors = {
            name: float(errors_by_scale(*(above_zero_field(x, name) for x in (found, truth)))[-1])
            for name in ("collocation", "test")
            if f"{name}/values" in shared
        }
        if (path := "step/mean_field") in shared:
            errors["response"] = float(errors_by_scale(found[path][None], truth[path][None])[0])
        return errors

    def tolerances(self) -> dict[str, float]:
        return {"values": 1e-2, "response": 2e-2, "magnetization": 0.15, "susceptibility": 0.15}
