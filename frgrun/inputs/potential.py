"""The bare potential V(phi): whether it defines a theory, and which fields matter in it."""

import re
from functools import cached_property

import numpy as np
import scipy

from frgrun.errors import ConfigError
from frgrun.inputs.cusps import cusps_of
from frgrun.inputs.formula import Formula
from frgrun.inputs.parser import RESERVED, Parameters

PHI4 = "m2*phi**2/2 + lam*phi**4/24"

_MAGNITUDES = np.geomspace(1e-6, 1e6, 6000)
_PROBES = np.concatenate([-_MAGNITUDES[::-1], [0.0], _MAGNITUDES])
"""The fields at which the potential is examined: 0, and twelve decades of either sign."""
_SPACING = _MAGNITUDES[1] / _MAGNITUDES[0] - 1
"""The relative distance between neighbouring probes."""
_MOMENT_DROP = 0.65
"""In `reach`, the fraction of `drop` that applies to a field's contribution to a moment. It is
small enough to leave the range of a single well as it is."""
_KINK_SEARCH_POINTS = 40001
"""The size of the grid on which jumps in V and its derivatives are sought."""
_DEEP_KINK_ACTION = 2.6
"""The action of a kink above which the wells count as deep."""
_WALL = 200.0
"""Fields whose potential lies this far above the minimum have no weight at any scale."""
_REMEMBERED = 16
_known: dict[str, "Potential"] = {}


def potential_of(text: str, m2: float, lam: float, parameters: Parameters) -> "Potential":
    """Examining a potential takes as long as a short flow, and scans mostly keep theirs. So the
    last few are remembered, by all that they can depend on."""
    formulas = " ".join([text, *(each for each in parameters.values() if isinstance(each, str))])
    if "integral" in formulas:  # Its nodes adapt to each use.
        return Potential(text, m2, lam, parameters)
    words = set(re.findall(r"[^\W\d]\w*", formulas))
    read = {k: v if k in words or isinstance(v, str) else None for k, v in parameters.items()}
    if (key := repr((text, m2, lam, read))) not in _known:
        if len(_known) == _REMEMBERED:
            del _known[next(iter(_known))]
        _known[key] = Potential(text, m2, lam, parameters)
    return _known[key]


class Potential(Formula):
    """A formula that must pass `check_stable`, unless it is only a guess for a fixed point."""

    def __init__(self, text: str, m2: float, lam: float, parameters: Parameters) -> None:
        if taken := sorted(set(parameters) & {*RESERVED, "m2", "lam"}):
            raise ConfigError(f"equation.parameters.{taken[0]}: that name is taken; pick another.")
        super().__init__(text, {"m2": m2, "lam": lam, **parameters})
        self._probed, self._is_stable = self(_PROBES), False

    @cached_property
    def even(self) -> bool:
        """Whether V(-phi) = V(phi), to round-off."""
        size = np.minimum(np.abs(self._probed), np.abs(self._probed[::-1]))
        matters = np.isfinite(size)
        difference = np.abs(self._probed[matters] - self._probed[::-1][matters])
        return bool(np.all(difference <= 1e-12 * (1 + size[matters])))

    @cached_property
    def smooth(self) -> bool:
        """Whether V, V' and V'' are continuous: each is the integral of the next."""
        phi = np.linspace(-1, 1, _KINK_SEARCH_POINTS) * max(np.abs(self.reach(0.0, _WALL)))
        return not any(np.any(self._jumps(phi, order)) for order in range(3))

    def kinks(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """Where V' jumps between `low` and `high`, and by how much."""
        phi = np.linspace(low, high, _KINK_SEARCH_POINTS)
        jumps = np.nan_to_num(self._jumps(phi, 1), nan=np.inf, posinf=np.inf)
        found = np.flatnonzero(jumps)
        return (phi[found] + phi[found + 1]) / 2, jumps[found]

    def steps(self, low: float, high: float) -> np.ndarray:
        """Where V itself jumps between `low` and `high`: by more than a kink there explains."""
        phi, spacing = np.linspace(low, high, _KINK_SEARCH_POINTS, retstep=True)
        with np.errstate(invalid="ignore"):
            is_step = self._jumps(phi, 0) > spacing * np.abs(np.diff(self(phi, 1)))
        return np.asarray(phi[:-1][is_step] + spacing / 2)

    def cusps(self, low: float, high: float) -> np.ndarray:
        """Where V' is infinite between `low` and `high`. Beside such a field V'' falls to -inf."""
        return cusps_of(self._trees[0], lambda phi: self(phi, 1), low, high)

    def _jumps(self, phi: np.ndarray, order: int) -> np.ndarray:
        """The jump of the derivative of that `order` in each cell of the even grid `phi`, or 0.

        A jump is a change that the integral of the next derivative does not account for.
        """
        value, slope, step = self(phi, order), self(phi, order + 1), phi[1] - phi[0]
        with np.errstate(all="ignore"):
            jump = np.abs(np.diff(value) - step * (slope[1:] + slope[:-1]) / 2)
            typical = (20 / np.ptp(phi)) ** order + np.abs(value[1:])
            allowed = 1e-6 * typical + 1e-3 * step * (np.abs(slope[1:]) + np.abs(slope[:-1]))
            return np.where(jump < allowed, 0.0, jump)

    @cached_property
    def instability(self) -> float:
        """The most negative curvature, as a positive number; 0 if V is convex."""
        return max(0.0, -float(self(np.linspace(*self.reach(0.0, 20.0), 2001), 2).min()))

    @property
    def deep(self) -> bool:
        """Whether the wells are so deep that kinks are rare, and a ring has a very soft mode."""
        return self.kink_action > _DEEP_KINK_ACTION

    @cached_property
    def kink_action(self) -> float:
        """The action of the classical kink: the integral of sqrt(2 (V - convex hull of V)) dphi."""
        phi, step = np.linspace(*self.reach(0.0, 20.0), 2001, retstep=True)
        values = self(phi)
        slopes = scipy.optimize.isotonic_regression(np.diff(values)).x
        barrier = values[1:] - values[0] - np.cumsum(slopes)
        return float(np.sqrt(2 * barrier.clip(min=0)).sum() * step)

    def centring_source(self) -> float:
        """The source at which one site's mean field vanishes."""

        def mean(source: float) -> float:
            phi = np.linspace(*self.reach(source, 40.0), 20001)
            return float(scipy.special.softmax(source * phi - self(phi)) @ phi)

        bound = -np.sign(mean(0.0)) / np.ptp(self.reach(0.0, 40.0))
        while mean(bound) * bound < 0:
            bound *= 2
        return float(scipy.optimize.brentq(mean, 0.0, bound, rtol=1e-8)) if bound else 0.0

    def reach(
        self, source: float, drop: float, n_components: int = 1, moment: int = 0
    ) -> tuple[float, float]:
        """The lowest and highest field at which one site's weight, exp(c phi - V), is within a
        factor exp(-`drop`) of its peak.

        The range covers every source c from 0 to `source`. With several components the field is a
        radius. A far well of less weight is included if it adds to the given `moment` of the field.
        """
        phi = np.delete(_PROBES, len(_MAGNITUDES))
        action = np.delete(self._probed, len(_MAGNITUDES))
        action = np.where(np.isnan(action), np.inf, action)
        action = action - (n_components - 1) * np.log(np.abs(phi))
        inside = np.zeros(len(phi), dtype=bool)
        for tilted in (action, action - source * phi):
            height = tilted - tilted.min()
            inside |= height <= drop
            if moment and n_components == 1:
                weight = scipy.special.softmax(np.log(np.abs(phi)) - height)
                distance = (phi - weight @ phi) ** 2
                # A peak between two probes has at least the width of their spacing.
                variance = weight @ (distance + (_SPACING * phi) ** 2)
                inside |= height - moment / 2 * np.log1p(distance / variance) <= _MOMENT_DROP * drop
        if inside[0] or inside[-1] or np.abs(phi[inside]).max() < 1e-5:
            remedy = "Rescale the field."
            if source:
                self.reach(0.0, drop, n_components)  # This raises if the source is not to blame.
                remedy = f"Its source {source:g} pushes it there: lower equation.sources."
            raise ConfigError(
                f"equation.potential ({self.text}) puts the field's scale outside 1e-5 to 1e6. "
                + remedy
            )
        return float(phi[inside].min()), float(phi[inside].max())

    def check_stable(self) -> None:
        """Raise unless V is finite, is bounded below, and grows faster than |phi|."""
        if not self._is_stable:
            self._check_stable()
            self._is_stable = True

    def _check_stable(self) -> None:
        where = ", ".join(f"equation.{name}" for name in sorted(self.names & {"m2", "lam"}))
        about = f"equation.potential ({self.text})" + (f" with this {where}" if where else "")
        remedy = "It must grow faster than |phi|; for phi^4, set equation.lam > 0."
        unbounded = ConfigError(f"{about} is unstable: it is unbounded below. {remedy}")
        for sign in (1, -1):
            phi = sign * np.concatenate([[0.0], np.geomspace(1e-6, 1e30, 3000)])
            values = self(phi)
            end = int(np.argmin(np.append(np.isfinite(values), False)))
            if end < len(phi) and values[end] == -np.inf:
                raise unbounded
            # Overflow far up a wall is harmless; any other value that is not finite is not.
            if end < len(phi) and (end == 0 or abs(values[end - 1]) < 1e20):
                raise ConfigError(
                    f"{about} is not a finite number at phi = {phi[end]:.4g}. It must be defined "
                    "for every real phi: write abs(phi) under roots and fractional powers."
                )
            if values[end - 1] < values[: end - 1].min(initial=np.inf):
                raise unbounded
            if values[end - 1] < 1e6 * abs(phi[end - 1]):
                raise ConfigError(f"{about} is unstable: it does not confine the field. {remedy}")
        if self._falls_into_a_pole():
            raise unbounded

    def _falls_into_a_pole(self) -> bool:
        """Zoom in on the lowest dips. A true minimum settles, a pole keeps falling."""
        v = self._probed
        dips = 1 + np.flatnonzero((v[1:-1] < v[:-2]) & (v[1:-1] <= v[2:]))
        for dip in dips[np.argsort(v[dips])][:20]:
            low, high, depths = _PROBES[dip - 1], _PROBES[dip + 1], []
            for _ in range(6):
                phi = np.linspace(low, high, 101)
                values = np.nan_to_num(self(phi), nan=np.inf, neginf=-np.inf)
                best = int(np.clip(values.argmin(), 1, 99))
                low, high = phi[best - 1], phi[best + 1]
                depths.append(values.min())
            if depths[-1] == -np.inf or depths[2] - depths[-1] > 1e-2 * (1 + abs(v[dip])):
                return True
        return False
