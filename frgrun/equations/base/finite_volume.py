"""The flow of a potential in a finite volume, where it is solved for the values of U itself."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.equations.base.potential import PotentialEquation
from frgrun.loops.local import Local
from frgrun.numerics.complex_step import linearise


@dataclass(frozen=True, kw_only=True)
class FiniteVolumeEquation(PotentialEquation):
    """A subclass gives its `volume`, and `rates` in place of `flow`."""

    highest_moment: ClassVar[int] = 2
    """Of the field, among the observables. A higher one depends on larger fields."""

    @property
    def orders(self) -> tuple[int, ...]:
        """Of the derivatives that the rates use."""
        return (2,) if self.n_components == 1 else (2, 1)

    def sensitivities(self, kappa: float, local: Local) -> np.ndarray:
        """(order, point, rate, function): the derivatives of the rates by `local.derivatives`."""

        def varying(derivatives: np.ndarray) -> np.ndarray:
            return self.rates(kappa, Local(local.phi, local.orders, derivatives)).varying

        return linearise(varying, local.derivatives).by_derivative

    def smallest_eigenvalues(self, kappa: float, local: Local) -> np.ndarray:
        """(point,): of Gamma^(2) + R. They are infinite if the rate has no pole."""
        gap = self.gap(kappa)[0] if self.has_pole else np.inf
        return gap + local.masses(self.n_components != 1).min(axis=0)

    @property
    def sources_that_matter(self) -> np.ndarray:
        """All whose responses the observables depend on."""
        return self.source
