"""What the `sites` scheme asks of an equation for a functional of a lattice field.

The scheme knows the functional as a sum of terms on nearby sites. It gives the equation those
derivatives of that sum which the equation `reads`, as a `Jet`, and takes back the rate and its
slopes by them.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from frgrun.equations.base.model import Model
from frgrun.features import Features, Lattice
from frgrun.results.declared import Axis, Curve, Declarations, Observable

Jet = dict[str, np.ndarray]
"""By name, arrays (part, field, site). All but `entries` have one part, and one that is the same at
all sites has one site.

- `value` and `gradient`;
- `diagonal`, the Hessian's; or else `trace`, the mean of that over the sites;
- `entries`, the whole Hessian, with a part for each offset as `loops/propagators.py` defines them;
- `start`, the multiple of the initial functional that is to be added to all of these.
"""

GROWTH_RATE = Observable("growth_rate", (), "growth rate per site", tolerance=1e-4)
FAMILIES = ("uniform", "alternating", "single_site")
"""The fields along which a run stores and draws its functional, each with an amplitude."""


class SiteRate(Protocol):
    """An equation's rate on some fields."""

    def rates(self, kappa: float, jet: Jet) -> np.ndarray:
        """(field,)."""

    def slopes(self, kappa: float, jet: Jet) -> Jet:
        """The derivatives of each field's rate by the arrays of the `jet`."""

    def smallest_eigenvalues(self, kappa: float, jet: Jet) -> np.ndarray:
        """(field,): of the operator that the rate inverts; infinite if there is none."""


class Motion(NamedTuple):
    """The random process whose generator is the linearised rate, per unit of the flow's progress.
    The solution at a field depends on the earlier one along the paths that start there."""

    drift: np.ndarray
    """(field, site): the rate's slope by the gradient."""
    diffusion: np.ndarray
    """(field, direction): the eigenvalues of its slope by the Hessian."""
    to_sites: Callable[[np.ndarray], np.ndarray]
    """Turns arrays (field, direction) into (field, site)."""


class FlowRate(SiteRate, Protocol):
    """That of a `LatticeFlow`."""

    def motion(self, kappa: float, jet: Jet) -> Motion:
        """For a flow towards larger kappa."""


@dataclass(frozen=True, kw_only=True)
class LatticeFlow(Model):
    """A flow on a lattice of which nothing is known but its start and its rate, and that both are
    the same at all sites. `scales` are its first and last."""

    scales: tuple[float, float] = (0.0, 1.0)

    space: ClassVar[type[Features] | None] = Lattice
    kind: ClassVar[str] = "lattice_flow"
    ends_by_definition: ClassVar[bool] = True
    takes_constant_fields: ClassVar[bool] = False
    is_vetted: ClassVar[bool] = False
    shortening: ClassVar[str] = "move flow.kappa_ir nearer to flow.kappa_uv"
    lengthening: ClassVar[str] = "move flow.kappa_ir further from flow.kappa_uv"
    """How a user ends the flow sooner, and later."""

    @property
    @abstractmethod
    def reads(self) -> tuple[str, ...]:
        """The names in its `Jet`."""

    @abstractmethod
    def initial_at(self, fields: np.ndarray, order: int) -> np.ndarray:
        """The initial functional (field,), its gradient (field, site), or its whole Hessian."""

    @abstractmethod
    def rate_on(self, fields: np.ndarray, partners: Callable[[], np.ndarray]) -> FlowRate:
        """`partners` gives the pairs of sites that the `entries` of its jets will join."""

    @cached_property
    def lattice(self) -> Lattice:
        assert isinstance(self.features, Lattice)
        return self.features

    @property
    def direction(self) -> float:
        """1 if the flow runs towards larger kappa, and else -1."""
        return float(np.sign(self.scales[1] - self.scales[0]))

    @property
    def knee(self) -> float:
        """As in `Collocation`. A flow that runs forward in time has no unit but its duration."""
        return (self.scales[1] / 5) ** self.power if self.direction > 0 else 1.0

    def paced(self, count: int) -> np.ndarray:
        """So many scales from the first to the last, evenly spaced in the integrator's time."""
        first, last = np.arcsinh(np.array(self.scales) ** self.power / self.knee)
        found = (self.knee * np.sinh(np.linspace(first, last, count))) ** (1 / self.power)
        found[[0, -1]] = self.scales
        return np.asarray(found)

    def inside(self, scales: float | np.ndarray) -> np.ndarray:
        """The scales at which to take the rate: like the integrator's, never quite an end."""
        low, high = sorted(self.scales)
        return np.asarray(np.clip(scales, max(low * (1 + 2e-15), 1e-30), high * (1 - 2e-15)))

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        return replace(self, scales=(kappa_uv, kappa_ir))

    def declarations(self) -> Declarations:
        name = self.scale_name
        return Declarations(
            Axis("kappa", label="scale κ" if name == "kappa" else name),
            GROWTH_RATE,
            Axis("amplitude"),
            *(Curve(f"/families/{each}", ("kappa", "amplitude")) for each in FAMILIES),
            *(Curve(f"/growth/{each}", ("kappa",)) for each in ("mean", "spread")),
        )

    def tolerances(self) -> dict[str, float]:
        return self.declarations().tolerances | {"values": 1e-2, "gradients": 0.1}
