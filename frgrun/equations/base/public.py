"""The classes that users' own equations derive from.

They must never gain a member: any new name may be that of a parameter in some user's subclass. What
else frgrun asks of an equation belongs on `Model`, and `config/adapters.py` joins the two.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from frgrun.autodiff import Array
from frgrun.equations.base.bare import Sources
from frgrun.features import Features, Lattice
from frgrun.inputs.potential import PHI4
from frgrun.parameters import NumberOrFormula, Real
from frgrun.regulators import Litim, Regulator

NO_FEATURES, NO_REGULATOR = Lattice(), Litim()
"""They stand in until a run's config gives an equation its own, and are told by their identity."""


@dataclass(frozen=True, kw_only=True)
class PotentialModel:
    """The flow of a potential U(phi), with any couplings and further functions, written with NumPy.

    U starts as the formula `potential`, in `m2`, `lam` and the `parameters`. The results are taken
    at the minimum of U - source phi, for each of the `sources`.

    The argument `at` has the attributes `phi`, `rho`, `U`, `dU` to `d4U`, `dU_drho` and
    `d2U_drho2`; for a function H likewise `H`, `dH`, `d2H`, `dH_drho` and `d2H_drho2`; and each
    coupling. `at.minimum` and `at.origin` have the same, at the running minimum and at phi = 0.
    All may be arrays of any shape, and complex: that is how frgrun differentiates the rates.
    """

    m2: Real = -0.3
    lam: Real = 3.0
    potential: str = PHI4
    parameters: dict[str, NumberOrFormula] = field(default_factory=dict)
    sources: Sources = None

    time: ClassVar[str] = "kappa"
    """The rates are by kappa; or, if this is "log", by t = ln kappa."""

    def start(self, phi: np.ndarray) -> dict[str, Any]:
        """By name, what flows beside U, at the first scale: a number for a coupling, and an array
        shaped as `phi` for a function."""
        return {}

    def flow(self, kappa: float, at: Any) -> dict[str, Any]:
        """The rates by name: of "U", and of all that `start` names.

        That of U may be a tuple of two terms, of which the second does not depend on the field.
        Kept apart, a large one cannot drown the first in round-off.
        """
        raise NotImplementedError(f"{type(self).__name__} needs the method flow(kappa, at).")

    def regulator_mass(self, kappa: Any, at: Any) -> Any:
        """The least that the regulator adds to U'' in a propagator, such as Z kappa^2; or None.

        The rate has its pole where U'' is minus this. Knowing it, frgrun gets through a broken
        phase. Here `at` holds only the couplings.
        """
        return None

    def measure(self, kappa: float, at: Any) -> dict[str, Any]:
        """Further observables by name. Here `at` is the minimum."""
        return {}


@dataclass(frozen=True, kw_only=True)
class TwoPointModel(PotentialModel):
    """A `PotentialModel` with two-point functions of the complex frequency `omega`, by name.

    They are integrated along the solved flow, and do not act on it. Here `at` is the final minimum,
    at the scale in question; `at.last` is the same at the last scale. All are arrays that
    broadcast, `kappa` too.
    """

    def two_point_start(self, omega: np.ndarray, at: Any) -> dict[str, Any]:
        """At the first scale."""
        raise NotImplementedError(f"{type(self).__name__} needs two_point_start(omega, at).")

    def two_point_flow(self, kappa: np.ndarray, omega: np.ndarray, at: Any) -> dict[str, Any]:
        """Their rates, in the same `time` as those of `flow`."""
        raise NotImplementedError(f"{type(self).__name__} needs two_point_flow(kappa, omega, at).")


@dataclass(frozen=True, kw_only=True)
class Equation(ABC):
    """d Gamma / d kappa = F(kappa, field, value, gradient, Hessian), written with `jax.numpy`.

    Each method sees one field, as its coefficients in the orthonormal eigenbasis of the Laplacian,
    and derivatives are by those coefficients. `self.features.eigenvalues` goes with them. frgrun
    fills in `features` and `regulator`.
    """

    features: Features = field(default=NO_FEATURES, repr=False)
    regulator: Regulator = field(default=NO_REGULATOR, repr=False)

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
