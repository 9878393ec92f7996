"""The form of a flow equation for a functional, which users' own equations take."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.autodiff import Array
from frgrun.equations.base import FlowEquation


@dataclass(frozen=True, kw_only=True)
class Equation(FlowEquation, ABC):
    """d Gamma / d kappa = F(kappa, field, value, gradient, Hessian), written with `jax.numpy`.

    Each method sees one field, as its coefficients in the orthonormal eigenbasis of the Laplacian,
    and derivatives are by those coefficients. `self.features.eigenvalues` goes with them.
    """

    separable: ClassVar[bool] = False
    """The functional is a sum over modes, so `hessian` may come as its diagonal alone."""
    traced: ClassVar[tuple[str, ...]] = ()
    """In frgrun's own equations: the keys that compiled formulas take as arguments."""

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
