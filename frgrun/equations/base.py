"""The two forms that a flow equation takes: for a functional, and for functions of one value."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from frgrun.autodiff import Array
from frgrun.errors import ConfigError
from frgrun.features import Features, Lattice
from frgrun.parameters import Count, Real
from frgrun.potential import PHI4, Potential
from frgrun.regulators import Litim, Regulator
from frgrun.window import widened


@dataclass(frozen=True, kw_only=True)
class FlowEquation:
    """What all equations share. frgrun fills in `features` and `regulator`."""

    features: Features
    regulator: Regulator

    kind: ClassVar[str] = "functional"
    """Names the layout of the run's figure and error metrics."""
    prior_mean: ClassVar[str] = "zero"
    """The default of `kernel.mean`."""
    nominal_start: ClassVar[float | None] = None
    """Where `flow.kappa_uv=null` starts, or higher. None if the first scale defines the problem."""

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

    def doubts(self) -> list[str]:
        """Warnings about how the problem is posed."""
        return []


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


@dataclass(frozen=True, kw_only=True)
class Theory(FlowEquation):
    """A scalar field with the bare action sum of (grad phi)^2 / 2 + V(phi)."""

    m2: Real = -1.5
    lam: Real = 1.0
    potential: str = PHI4
    parameters: dict[str, Real] = field(default_factory=dict)

    prior_mean: ClassVar[str] = "bare"

    def __post_init__(self) -> None:
        self.window()  # An unstable potential is refused here, before any work.

    @cached_property
    def bare(self) -> Potential:
        return Potential(self.potential, self.m2, self.lam, self.parameters)

    @property
    def even(self) -> bool:
        return self.bare.even

    @property
    def power(self) -> float:
        return self.regulator.power

    def window(self) -> tuple[float, float]:
        """The field values that the flow must cover."""
        return self.bare.reach(0.0, 8.0)

    @cached_property
    def steepness(self) -> float:
        """How much results can change by a loop V'' / r, in units of 1 / r."""
        phi, step = np.linspace(*self.window(), 4001, retstep=True)
        return float(np.abs(np.diff(self.bare(phi), 2)).max() / step**2)

    def free_loop(self, high: float, low: float) -> float:
        """What the potential of a free, massless field loses between two scales."""
        eigenvalues = self.features.eigenvalues
        profile = self.regulator.profile(eigenvalues)
        ratio = (eigenvalues + profile(high)[0]) / (eigenvalues + profile(low)[0])
        return getattr(self, "n_components", 1) * float(np.log(ratio).mean()) / 2


@dataclass(frozen=True, kw_only=True)
class OnLattice(Theory):
    """A theory on a periodic lattice of `n_sites` to the power `dim` sites."""

    n_sites: Count = 32
    dim: Annotated[int, Field(ge=1, le=3)] = 1
    n_components: Annotated[int, Field(ge=1, le=10**6)] = 1

    nominal_start: ClassVar[float | None] = 100.0

    def __post_init__(self) -> None:
        if self.features != Lattice(self.n_sites, self.dim):
            raise ConfigError(
                "features.n_sites and features.dim follow the equation. "
                "Set equation.n_sites and equation.dim instead."
            )
        if self.n_components > 1 and not self.even:
            raise ConfigError(
                "equation.potential must be even in phi, the length of the O(N) vector, "
                "when equation.n_components is above 1."
            )
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class PotentialEquation(OnLattice, ABC):
    """A flow on constant fields, of the potential per site and of any further functions of phi.

    These are its channels, with the potential first. `jets` is (order, point, channel): their
    derivatives of the `orders` that the equation names. The flows run in NumPy, with closed-form
    sensitivities, because compiling them takes longer than solving them.
    """

    sources: Annotated[list[Real], Field(min_length=1)] | None = None

    moment: ClassVar[int] = 2
    """The highest moment of the field that the observables hold."""
    approximation: ClassVar[str | None] = None
    """The name of the truncation, if the equation is one."""
    sensitivity_factor: ClassVar[float] = 1.0
    """The truncation's error in ln m or ln chi is below this multiple of their change when Litim's
    regulator is varied. `make truncation` shows how well it holds."""

    @property
    def exact_here(self) -> bool:
        """Whether the truncation loses nothing on this lattice.

        With one nonzero eigenvalue, Litim's regulator leaves independent sites, then a single mode.
        """
        return self.features.n_modes <= (3 if type(self.regulator) is Litim else 1)

    def simpler(self) -> "PotentialEquation | None":
        """The same theory in the truncation before this one, which is cheap to solve."""
        return None

    def alternative(self) -> str:
        """What to use where the truncation is poor."""
        if self.n_components > 1:
            return "frgrun has nothing beyond it for O(N), so take the results as qualitative."
        if self.dim == 1:
            return "On a ring, 'references=[transfer_matrix]' gives the exact results."
        return "'references=[monte_carlo]' gives results without a truncation."

    @property
    def n_channels(self) -> int:
        return 1

    @property
    def channel_of_mode(self) -> np.ndarray:
        """(mode,): the channel that adds to each mode's Gamma^(2), or 0 if only U'' does."""
        return np.zeros(self.features.n_modes, dtype=int)

    @property
    @abstractmethod
    def orders(self) -> tuple[int, ...]: ...

    @abstractmethod
    def rates(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """(point, channel): d/dkappa. NaN past a pole."""

    @abstractmethod
    def sensitivities(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """(order, point, channel of the rate, channel of the jet): d rates / d jets."""

    @abstractmethod
    def smallest_eigenvalues(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """(point,): of Gamma^(2) + R."""

    @property
    def source(self) -> np.ndarray:
        """The sources at which observables are given: by default the paper's 18."""
        return np.logspace(-4, 0.4, 18) if self.sources is None else np.array(self.sources, float)

    def window(self, drop: float = 20.0) -> tuple[float, float]:
        """Beyond it a site's weight is below exp(-drop) of its peak, at every source."""
        if drop not in self._windows:
            self._windows[drop] = self._find_window(drop)
        return self._windows[drop]

    @cached_property
    def _windows(self) -> dict[float, tuple[float, float]]:
        return {}

    def _find_window(self, drop: float) -> tuple[float, float]:
        low, _ = self.bare.reach(self.source.min(initial=0), drop, self.n_components, self.moment)
        _, high = self.bare.reach(self.source.max(initial=0), drop, self.n_components, self.moment)
        if not self.even:
            return widened(self.bare, low, high)
        edge = max(-low, high)
        edge = widened(self.bare, -edge, edge)[1]
        return -edge, edge

    @cached_property
    def steepness(self) -> float:
        """Between two phases the balance shifts with the whole volume."""
        return super().steepness * self.features.volume * self.n_components
