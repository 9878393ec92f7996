"""What the theories on a finite lattice share, on constant fields or on all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from frgrun.equations.base import bare
from frgrun.equations.base.model import Model
from frgrun.equations.base.public import NO_FEATURES
from frgrun.errors import ConfigError
from frgrun.features import Features, Lattice
from frgrun.parameters import Count


def lattice_name(dim: int) -> str:
    return {1: "a ring", 2: "a square lattice", 3: "a cubic lattice"}[dim]


def checked_lattice(features: Features, n_sites: int, dim: int) -> Lattice:
    """The lattice of an equation that has these keys itself, and was given these `features`."""
    if features is NO_FEATURES:
        return Lattice(n_sites, dim)
    if not (isinstance(features, Lattice) and features == Lattice(n_sites, dim)):
        raise ConfigError(
            "features.n_sites and features.dim follow the equation. "
            "Set equation.n_sites and equation.dim instead."
        )
    return features


@dataclass(frozen=True, kw_only=True)
class OnLattice(Model):
    """An O(N) field on a periodic lattice of `n_sites` to the power `dim` sites."""

    n_sites: Count = 32
    dim: Annotated[int, Field(ge=1, le=3)] = 1
    n_components: Annotated[int, Field(ge=1, le=10**6)] = 1

    space: ClassVar[type[Features] | None] = Lattice

    @cached_property
    def lattice(self) -> Lattice:
        return checked_lattice(self.features, self.n_sites, self.dim)

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = bare.describe(self)
        components = {"n_components": self.n_components} if self.n_components > 1 else {}
        return f"{name} on {lattice_name(self.dim)}", parameters | components | {
            "n_sites": self.n_sites
        }

    def free_loop(self, high: float, low: float) -> float:
        eigenvalues = self.features.eigenvalues
        profile = self.regulator.profile(eigenvalues)
        ratio = (eigenvalues + profile(high)[0]) / (eigenvalues + profile(low)[0])
        return self.n_components * float(np.log(ratio).mean()) / 2
