"""What the flows in infinite volume share: a field is one number, and the window is estimated."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from frgrun.equations.readout import Readout
from frgrun.equations.slope import NO_POLE, Local, SlopeEquation
from frgrun.errors import ConfigError
from frgrun.features import Lattice

_MAGNITUDES = np.geomspace(1e-7, 1e7, 281)
_LADDER = np.append(-_MAGNITUDES[::-1], _MAGNITUDES)
"""The fields on which the window is looked for."""
_PER_E_FOLD, _E_FOLDS = 3, 7
"""The scales of the one-loop estimate: their density, and how far below 1 they go."""
_ROOM, _DROP = 1.3, 12.0
"""The window is this multiple of the largest magnetization, plus the way that information travels:
by drift, and by diffusion down to the weight exp(-`_DROP`)."""
_WALL = 30.0
"""The window ends sooner where its distance is this multiple of the local spread by diffusion."""
_BENT = 1e-4
"""The loop's part of U' counts as bent where it has left a straight line by this part of itself."""
_STEP = 1e-100
_FAR_BELOW = np.array([1e-8, 1e-12])
"""As parts of the first scale: two scales below any temperature or mass of a real model."""
_FEW = 1e-3
"""Less than this many Goldstone modes count as none."""


class LongDistances(NamedTuple):
    """The dimension in which the field fluctuates there, which is infinite for a mean field; and
    whether it has Goldstone modes."""

    dim: float
    has_goldstones: bool

    @property
    def forbids_order(self) -> bool:
        """By the theorems of Mermin and Wagner, and of Landau for one dimension."""
        return self.dim <= 2 if self.has_goldstones else self.dim < 2


@dataclass(frozen=True, kw_only=True)
class InfiniteVolume(SlopeEquation):
    """frgrun fills in `scales`, the first and the last of the flow."""

    scales: tuple[float, float] = field(default=(1.0, 0.0), repr=False)

    kind: ClassVar[str] = "infinite"
    method_label: ClassVar[str] = "LPA"

    @classmethod
    def check_features(cls, features: type) -> None:
        if features is not Lattice:
            raise ConfigError("features: in infinite volume a field is one number. Leave it out.")

    def __post_init__(self) -> None:
        if self.features.n_modes != 1:
            raise ConfigError(
                "features.n_sites must be 1: in infinite volume a field is one number."
            )
        _ = self.bare  # A bad formula is refused here, before any work.

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        posed = replace(self, scales=(kappa_uv, kappa_ir))
        posed.check_start()
        return posed

    def check_start(self) -> None:
        """Refuse a flow that cannot begin."""
        if not self.downward:
            raise ConfigError(
                "This flow runs towards smaller kappa. Make flow.kappa_uv the larger."
            )
        self.check_pole()

    def check_pole(self) -> None:
        phi = np.linspace(*self.window(), 4001)
        softest = np.diff(self.bare(phi, 1)) / np.diff(phi)
        if not softest.min() + self.shift(self.scales[0])[0] > 0:
            smooth = "Raise flow.kappa_uv, or weaken V."
            remedy = smooth if self.bare.smooth else f"Round off any concave kink. {smooth}"
            raise ConfigError(
                f"The flow would start beyond its pole: V'' is {softest.min():.4g} at phi = "
                f"{phi[softest.argmin()]:.3g}, and the regulator at flow.kappa_uv gives only "
                f"{self.shift(self.scales[0])[0]:.4g}. {remedy}"
            )

    @property
    def downward(self) -> bool:
        return self.scales[0] > self.scales[1]

    @cached_property
    def long_distances(self) -> LongDistances:
        """Read off the rate at small scales, so that a typed flow is treated as a built-in one.

        In d dimensions a massless field's loop changes U by mass^d in each e-fold of the
        regulator's mass. A temperature removes the direction of time from d.
        """
        if not self.downward:
            return LongDistances(np.inf, False)
        phi, steps = np.full((2, 1), self.window()[1] / 2), 1j * _STEP * np.eye(2)[:, :, None]
        scales = _FAR_BELOW * min(self.scales[0], 1.0)
        shifts = np.array([self.shift(kappa)[0] for kappa in scales])
        with np.errstate(all="ignore"):
            rates = [
                np.add(*self.local_rate(kappa, Local.at(phi, phi * steps[0], steps[1], shift)))
                for kappa, shift in zip(scales, shifts)
            ]
            goldstones, radial = np.abs(np.imag(rates))[:, :, 0].T / _STEP
            loops = scales * shifts * (goldstones + radial)
            dim = 2 * np.log(loops[1] / loops[0]) / np.log(shifts[1] / shifts[0])
        if not (np.isfinite(dim) and shifts.max() < NO_POLE):
            return LongDistances(np.inf, False)
        return LongDistances(round(float(dim), 2), bool(goldstones[1] > _FEW * radial[1]))

    def window(self, drop: float | None = None) -> tuple[float, float]:
        slope, drift, variance = self._one_loop
        bare, ends, centres = self.bare(_LADDER, 1), [], []
        for side in (-1, 1):
            pull = np.abs(self.source).max() if self.even else (side * self.source).max()
            inside = ~(np.minimum(side * slope, side * bare) > pull)
            last = np.flatnonzero(inside)[::-side][0] if inside.any() else -1
            if last in (-1, 0, len(_LADDER) - 1):
                raise ConfigError(
                    f"equation.potential ({self.bare.text}) with its loop does not hold the field "
                    f"below {_MAGNITUDES[-1]:g} at the source {side * pull:g}. Make it steeper, "
                    "lower equation.sources, or rescale the field."
                )
            centre = _LADDER[last + side]
            spreads = np.sqrt(2 * (drop or _DROP) * variance)
            # In low dimensions a massless centre diffuses without bound, but V's walls stop that.
            walls = side * (_LADDER - centre) > _WALL * spreads
            spread = np.abs(_LADDER - centre)[walls].min(initial=spreads[last + side])
            # The drift slows on the way out, so it ends where it has covered its own distance.
            beyond = side * (_LADDER - centre) - drift
            arrival = centre + side * drift[last + side]
            if beyond.max() >= 0:
                arrival = _LADDER[np.flatnonzero(beyond >= 0)[::side][0]]
            ends.append(arrival + side * spread)
            centres.append(centre)
        low, high = ends + (_ROOM - 1) * np.ptp(centres) * np.array([-0.5, 0.5])
        if not self.even:
            return low, high
        high = max(high, self._least_edge)
        return -high, high

    @cached_property
    def _least_edge(self) -> float:
        """A rate that is a function of phi needs fields at which it differs from its value at 0 by
        more than round-off. So the window reaches to where U' begins to bend."""
        if not self.sees_field:
            return 0.0
        with np.errstate(all="ignore"):
            loop = (self._one_loop[0] - self.bare(_LADDER, 1))[len(_MAGNITUDES) :] / _MAGNITUDES
            bent = _MAGNITUDES[np.abs(loop / loop[0] - 1) > _BENT]
        return float(bent[0]) if len(bent) else 0.0

    def edge_sources(self) -> np.ndarray:
        return np.interp(self.window(), _LADDER, self._one_loop[0])

    def observables(self, curves: Readout) -> dict[str, np.ndarray]:
        found = super().observables(curves)
        m = found["magnetization"]
        return found | self.masses(found) | {"pressure": self.source * m - curves.potential(m)}

    def masses(self, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {"mass_radial": np.sqrt(np.abs(1 / found["susceptibility"]))}

    def tolerances(self) -> dict[str, float]:
        return {"magnetization": 1e-5, "susceptibility": 1e-3, "values": 1e-2}

    def sample_scales(self) -> np.ndarray:
        """Logarithmically spaced between the ends of the flow, from high to low."""
        high, low = max(self.scales), min(self.scales)
        low = max(low, min(high, 1.0) * np.exp(-_E_FOLDS))
        return np.geomspace(high, low, max(8, round(_PER_E_FOLD * np.log(high / low))))

    def convex_local(self, kappa: float, phi: np.ndarray, steps: np.ndarray) -> Local:
        """The bare potential with its masses held above 0, and with `steps` in phi, U' and U''."""
        ratio = np.abs(self.bare(phi, 1) / phi)
        slope, curvature = ratio * phi + steps[1], np.abs(self.bare(phi, 2)) + steps[2]
        return Local.at(phi + steps[0], slope, curvature, self.shift(kappa)[0])

    @cached_property
    def _one_loop(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On the ladder: U' at one loop, and the drift and variance of the field along the flow."""
        steps, edges = 1j * _STEP * np.eye(3)[:, :, None], self.sample_scales()
        total = np.zeros((3, len(_LADDER)))
        with np.errstate(all="ignore"):
            for kappa, width in zip(np.sqrt(edges[1:] * edges[:-1]), -np.diff(edges)):
                constant, rest = self.local_rate(kappa, self.convex_local(kappa, _LADDER, steps))
                total += width * np.nan_to_num(np.imag(constant + rest)) / _STEP
            bare, sign = self.bare(_LADDER, 1), 1 if self.downward else -1
            # At a fixed U' / phi, only the fields that couple to phi itself are left.
            pull = np.nan_to_num(total[0] + total[1] * np.abs(bare / _LADDER)) * sign
            # An outward drift flattens U' but never overturns it, so its step is implicit.
            flattening = np.maximum(sign * total[1] / _LADDER, 0)
            return bare - pull / (1 + flattening), np.abs(total[1]), 2 * np.abs(total[2])
