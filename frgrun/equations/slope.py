"""The form of a flow equation in which the slope U' flows, in the field or in the source."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from frgrun.equations.on_line import OnLine

NO_POLE = 1e80
"""The shift of a rate that has no pole."""


class Local(NamedTuple):
    """The potential at some points of its graph, as a rate needs it.

    `softening` has two rows: the radial mode has U'' + shift = `mass` / (1 + row 0), and the
    Goldstone modes U' / phi + shift = `mass` / (1 + row 1). So a loop loses no digit, neither
    beside the pole nor at a large scale.
    """

    phi: np.ndarray
    slope: np.ndarray
    stiffness: Any
    shift: float
    softening: np.ndarray

    @staticmethod
    def at(phi: np.ndarray, slope: np.ndarray, curvature: np.ndarray, shift: float) -> "Local":
        """From phi, U' and U''."""
        masses, stiffness = np.stack([curvature, slope / phi]), curvature.real
        return Local(phi, slope, stiffness, shift, (stiffness - masses) / (masses + shift))

    @property
    def mass(self) -> Any:
        return self.stiffness + self.shift

    @property
    def curvature(self) -> np.ndarray:
        return (self.stiffness - self.shift * self.softening[0]) / (1 + self.softening[0])


@dataclass(frozen=True, kw_only=True)
class SlopeEquation(OnLine, ABC):
    """dU/dkappa as a function of phi, U' and U''. Its derivative by phi is a conservation law."""

    shown_drop: ClassVar[float] = 2.0
    """The potential is trusted inside the window for this drop."""

    @abstractmethod
    def local_rate(self, kappa: float, local: Local) -> tuple[Any, np.ndarray]:
        """dU/dkappa as a number and a rest. The number may take up all that is large and constant.

        The arrays may be complex, so branch on real parts only.
        """

    @abstractmethod
    def shift(self, kappa: float) -> tuple[float, float]:
        """The rate has its pole at U'' = -shift. Returns that and its derivative by kappa."""

    def flows_as_slope(self, banded: bool) -> bool:
        """Whether to use this form, if the equation has another. It needs a `banded` kernel."""
        return True

    def slope_restarts(self) -> np.ndarray:
        """The scales at which `local_rate` is not smooth."""
        return np.empty(0)

    @property
    def in_source(self) -> bool:
        """Whether U' + shift phi can be the coordinate, which removes the pole."""
        return True

    @property
    def has_front(self) -> bool:
        """Whether a moving front is known in advance, so that the flow begins in the field."""
        return False

    @property
    def sees_field(self) -> bool:
        """Whether the rate can have detail in phi itself, which a step would hide."""
        return False

    @property
    def downward(self) -> bool:
        return True

    @property
    def soft_goldstones(self) -> bool:
        """Whether a broken symmetry is known to make the susceptibility infinite."""
        return False

    @property
    def rounding(self) -> float:
        """Below this source a finite volume makes the response linear. 0 for an infinite one."""
        return 0.0

    @property
    def n_terms(self) -> int:
        """How many terms its loop sums at each point."""
        return 1

    def edge_sources(self) -> np.ndarray:
        """Roughly U' at the two ends of the window, at the last scale."""
        return np.asarray(self.bare(np.array(self.window()), 1))

    def fault(self, kappa: float, local: Local) -> str | None:
        """What is wrong with the rate itself at these points, if anything."""
        return None
