"""The form of a flow equation on constant fields: for functions of one value."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from frgrun.equations.on_line import OnLine
from frgrun.equations.theory import OnLattice
from frgrun.inputs.window import widened

_COMPLEX_STEP = 1e-100
"""So small that its square is lost beside any real part, which makes the derivative exact."""


@dataclass(frozen=True, kw_only=True)
class PotentialEquation(OnLattice, OnLine, ABC):
    """A flow on constant fields, of the potential per site and of any further functions of phi.

    These are its channels, with the potential first. `jets` is (order, point, channel): their
    derivatives of the `orders` that the equation names. Write `rates` in NumPy, since compiling
    these flows would take longer than solving them. All else is optional.
    """

    moment: ClassVar[int] = 2
    """The highest moment of the field that the observables hold."""
    drop: ClassVar[float] = 20.0
    """The window ends where a site's weight is exp(-this) of its peak, far below any tolerance."""

    @abstractmethod
    def rates(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """(point, channel): d/dkappa. NaN past a pole.

        `jets` may be complex, so branch on real parts only, and use no `abs` of them.
        """

    @property
    def orders(self) -> tuple[int, ...]:
        """They must include 2."""
        return (2,)

    def sensitivities(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """(order, point, channel of the rate, channel of the jet): d rates / d jets.

        A rate sees only its own point's jets, so one complex step serves all points.
        """
        slopes = np.empty((*jets.shape, jets.shape[2]))
        for order, channel in np.ndindex(jets.shape[::2]):
            stepped = jets.astype(complex)
            stepped[order, :, channel] += 1j * _COMPLEX_STEP
            rates = self.rates(kappa, phi, stepped)
            slopes[order, :, :, channel] = rates.imag / _COMPLEX_STEP + 0 * rates.real  # Keeps NaN.
        return slopes

    def smallest_eigenvalues(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """(point,): of Gamma^(2) + R; infinite if the rate inverts nothing."""
        return np.full(len(phi), np.inf)

    def gaps(self, kappa: float, phi: np.ndarray, jets: np.ndarray) -> np.ndarray:
        """(point,): the flow needs nodes wherever the logarithm of this is steep."""
        smallest = self.smallest_eigenvalues(kappa, phi, jets)
        if np.isinf(smallest).all():  # A loop's diffusion is the inverse square of its gap.
            diffusion = self.sensitivities(kappa, phi, jets)[self.orders.index(2), :, 0, 0]
            return (np.abs(np.nan_to_num(diffusion)) + 1e-300) ** -0.5
        return smallest

    def window(self, drop: float | None = None) -> tuple[float, float]:
        """Beyond it a site's weight is below exp(-drop) of its peak, at every source."""
        return self._window if drop is None else self._find_window(drop)

    @cached_property
    def steepness(self) -> float:
        """Between two phases the balance shifts with the whole volume."""
        return super().steepness * self.features.volume * self.n_components

    @property
    def _covered(self) -> np.ndarray:
        """The sources whose fields the window must hold."""
        return self.source

    @cached_property
    def _window(self) -> tuple[float, float]:
        return self._find_window(self.drop)

    def _find_window(self, drop: float) -> tuple[float, float]:
        low, _ = self.bare.reach(self._covered.min(initial=0), drop, self.n_components, self.moment)
        _, high = self.bare.reach(
            self._covered.max(initial=0), drop, self.n_components, self.moment
        )
        if not self.even:
            return widened(self.bare, low, high)
        edge = max(-low, high)
        edge = widened(self.bare, -edge, edge)[1]
        return -edge, edge
