"""A flow in t = ln kappa and in units of kappa, whose fixed point is wanted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base import quantities
from frgrun.equations.base.contents import Contents
from frgrun.equations.base.model import Model
from frgrun.numerics.complex_step import Linearisation
from frgrun.results.declared import Axis, Curve, Declarations, Observable, Quantity

_SYMBOLS = {"nu": "ν", "eta": "η", "omega": "ω"}
EXPONENTS = tuple(_SYMBOLS)


@dataclass(frozen=True, kw_only=True)
class ScalingEquation(Model, ABC):
    """Its unknowns are functions of rho = phi^2 / 2, with u' = du/drho first, and the anomalous
    dimension eta. At the fixed point the functions' rates vanish, and so does the `condition`.

    `derivatives` is (order, point, function), with the orders by rho from 0. In a
    `Linearisation` the couplings are eta and rho. `n_momenta` is the
    number of nodes in each panel of a momentum integral.
    """

    optimise: bool = False
    """Whether to quote each exponent where it is stationary in the regulator's strength."""

    kind: ClassVar[str] = "fixed_point"
    has_zero_mode = False

    # The flow.

    @property
    @abstractmethod
    def contents(self) -> Contents:
        """It names the functions."""

    @property
    @abstractmethod
    def n_orders(self) -> int:
        """How many orders of derivatives the rates read, with the order 0."""

    @abstractmethod
    def rates(
        self, rho: np.ndarray, derivatives: np.ndarray, eta: float, n_momenta: int
    ) -> Linearisation:
        """d/dt of each function. NaN past a pole."""

    @abstractmethod
    def condition(
        self, rho: np.ndarray, derivatives: np.ndarray, eta: float, n_momenta: int
    ) -> Linearisation:
        """What vanishes where eta is right, at one point. It normalises the field."""

    @property
    def normalises_at_minimum(self) -> bool:
        """Whether the `condition` is taken at the minimum of u, and not at rho = 0."""
        return False

    @abstractmethod
    def growth_rate(self, rho: Any, derivatives: np.ndarray, eta: float, n_momenta: int) -> Any:
        """How fast ln |du| of a solution that misses the fixed point by du grows with rho. The
        points start at the minimum of u."""

    @property
    @abstractmethod
    def usual_strength(self) -> float:
        """The regulator's strength around which to look for stationary exponents."""

    def declarations(self) -> Declarations:
        """Each exponent is a result, and so is the strength at which it is optimised."""
        found: list[Quantity] = [quantities.FIELD, quantities.POTENTIAL, *quantities.MODES]
        found += [Curve(name, (quantities.FIELD.name,)) for name in self.contents.named_functions]
        found += [Observable(name, label=symbol) for name, symbol in _SYMBOLS.items()]
        if self.optimise:
            found.append(Axis("strength", label="regulator's strength"))
            for name, symbol in _SYMBOLS.items():
                found.append(Observable(f"{name}_at_strength", label=f"best strength for {symbol}"))
                found.append(Curve(f"{name}_by_strength", ("strength",), symbol))
        return super().declarations().with_more(*found)

    # Which fixed point is meant.

    @abstractmethod
    def on_the_way(self, share: float) -> Self:
        """A path of equations: from one whose fixed point is known, at 0, to this one at 1."""

    @abstractmethod
    def known_solution(self, rho: np.ndarray) -> np.ndarray:
        """(function, point): a close guess, for the start of that path."""

    @abstractmethod
    def known_extent(self, growth: float) -> float:
        """The rho at which, for that guess, the integral of the `growth_rate` is `growth`."""

    @abstractmethod
    def has_right_shape(self, du_drho: np.ndarray) -> bool:
        """Whether these values of u', at rising rho, can be those of the point that is meant."""

    @abstractmethod
    def exponents(self, eigenvalues: np.ndarray, eta: float) -> dict[str, float]:
        """From the lowest eigenvalues of the linearised flow, of which the negative ones are
        relevant. It raises `FlowError` if they are not those of the point that is meant."""

    @abstractmethod
    def breakdown(self, share: float | None = None) -> str:
        """What to change if the point is not resolved, or is lost at that `share` of the path."""
