"""`frgrun.Equation`, the class that users' own equations derive from.

It must never gain a member: any new name may be that of a parameter in some user's subclass. What
else frgrun asks of an equation belongs on `Model`, and `config/adapters.py` joins the two.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array
from frgrun.features import Features
from frgrun.regulators import Regulator


@dataclass(frozen=True, kw_only=True)
class Equation(ABC):
    """d Gamma / d kappa = F(kappa, field, value, gradient, Hessian), written with `jax.numpy`.

    Each method sees one field, as its coefficients in the orthonormal eigenbasis of the Laplacian,
    and derivatives are by those coefficients. `self.features.eigenvalues` goes with them. frgrun
    fills in `features` and `regulator`.
    """

    features: Features
    regulator: Regulator

    kind: ClassVar[str] = "functional"
    """Names the layout of the run's figure."""
    prior_mean: ClassVar[str] = "zero"
    """The default of `kernel.mean`."""
    separable: ClassVar[bool] = False
    """The functional is a sum over modes, so `hessian` may come as its diagonal alone."""

    @abstractmethod
    def rate(
        self, kappa: Array, field: Array, value: Array, gradient: Array, hessian: Array
    ) -> Array:
        """F. Return NaN where it is undefined."""

    @abstractmethod
    def initial(self, kappa: Array, field: Array) -> Array:
        """The functional at the first scale."""

    def exact(self, kappa: Array, field: Array) -> Array:
        """The solution, if it is known. It gives the reference `exact`."""
        raise NotImplementedError

    def smallest_eigenvalue(self, kappa: Array, hessian: Array) -> Array:
        """Of the operator that F inverts; infinite if there is none."""
        return np.inf

    @property
    def even(self) -> bool:
        """Whether the functional is known to be even in the field."""
        return False

    @property
    def power(self) -> float:
        """p, if the rate vanishes as kappa^(p - 1), as it does when it carries dR/dkappa."""
        return 1.0

    def tolerances(self) -> dict[str, float]:
        """The estimated relative errors above which a run warns."""
        return {"values": 1e-3}
