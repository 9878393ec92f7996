"""The lattice fields that an equation's own drift and diffusion visit.

To first order, an error of the rate reaches the solution at a field along the paths of a random
process that starts there: its drift is the rate's slope by the gradient, and its diffusion the
slope by the Hessian (the formula of Feynman and Kac). So the fields that matter are those at which
that process settles at the last scale, and those that it passes on its way back to the first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import scipy
from pydantic import Field

from frgrun.equations.base import LatticeFlow, Model
from frgrun.equations.base.on_sites import Motion
from frgrun.errors import ConfigError, FileError
from frgrun.features import Lattice
from frgrun.inputs.tables import read_numbers
from frgrun.parameters import Positive, Real
from frgrun.samplers.base import Generator, Sampler
from frgrun.samplers.random_lattice import correlated_noise

Guide = Callable[[float, np.ndarray], Motion]
"""The scale and fields -> their motion, by a rough solution."""

_TEMPERATURES = 0.5, 4.0
"""Each path's diffusion is multiplied by a factor in this range. At 1 the Wilson action F gives
the weight exp(-2 F), and at 2 its own."""
_SNAPSHOTS = 30, 45, 60
"""The steps after which a settling path's field is taken."""
_LAP_STEPS = 24
"""The steps from the last scale back to the first."""
_STEP = 0.35
"""A step's length, as a part of the time in which the drift changes."""
_SPREADING = 1.7
"""A cloud that widens by more between the first and last snapshot is not confined. Free diffusion
widens it by 1.4."""
_EXTREME_EVERY = 10
"""One in so many fields is the most extreme of a whole path. They keep the tails in check."""
_LOST = 12.0
"""A path that gets so many deviations away has followed an error of the rough solution."""
_FEWEST_IN_A_FILE = 40


@dataclass(frozen=True, kw_only=True)
class Visited(Sampler):
    """Unless `window` gives a range of values, as a number or as two, or `fields` a file with one
    field to a row. `n` is the most fields that a run may use."""

    window: Positive | Annotated[list[Real], Field(min_length=2, max_length=2)] | None = None
    fields: str | None = None

    widening: ClassVar[str] = "give sampler.window or sampler.fields that include it"

    def __post_init__(self) -> None:
        if self.fields and self.window is not None:
            raise ConfigError("sampler.fields and sampler.window are both given. Keep one.")
        if self.bounds and not self.bounds[0] < self.bounds[1]:
            raise ConfigError("sampler.window must be a positive number, or rise, as [0.5, 3].")

    @classmethod
    def check(cls, equation: Model) -> None:
        if not isinstance(equation, LatticeFlow):
            raise ConfigError(
                "sampler: visited serves equation=functional_flow, and your own Equation on a "
                "lattice with kernel=cluster or patch. Leave sampler at its default here."
            )

    @property
    def bounds(self) -> tuple[float, float] | None:
        if isinstance(self.window, list):
            return self.window[0], self.window[1]
        return None if self.window is None else (-self.window, self.window)

    def settled(self, equation: Model) -> "Visited":
        if not self.fields:
            return self
        found = replace(self, fields=str(Path(self.fields).expanduser().absolute()))
        (count, width), sites = found.from_file.shape, equation.features.n_modes
        if width != sites:
            raise FileError(
                f"sampler.fields: {self.fields} has {width} columns of numbers, and a field has "
                f"{sites} sites. Give one field to a row, and no other column."
            )
        if count < _FEWEST_IN_A_FILE or not np.isfinite(found.from_file).all():
            raise FileError(
                f"sampler.fields: {self.fields} must hold at least {_FEWEST_IN_A_FILE} fields, "
                f"without NaN or infinity. It has {count} rows; a thousand are a good number."
            )
        return found

    def choices(self) -> dict[str, Any]:
        return {"fields": self.fields}

    @cached_property
    def from_file(self) -> np.ndarray:
        assert self.fields
        return read_numbers(Path(self.fields)).values

    def draw(self, equation: LatticeFlow, rng: Generator, n: int) -> np.ndarray:
        """Those in the window, or like the file's. The paths need `Walk`."""
        if self.fields:
            return _recombined(self.from_file, rng, n)
        return broad(equation.lattice, rng, n, *(self.bounds or (-2.0, 2.0)))


def broad(lattice: Lattice, rng: Generator, n: int, low: float, high: float) -> np.ndarray:
    """(field, site): smooth and rough fields that fill this range of values."""
    noise = correlated_noise(lattice, rng, n, 0.1, 3.0) * rng.uniform(0.0, 1.2, (n, 1))
    offset = rng.uniform(-1.0, 1.0, (n, 1)) * rng.uniform(0.3, 1.6, (n, 1))
    return (high + low) / 2 + (high - low) / 2 * np.sin(np.clip(offset + noise, -2.5, 2.5))


def in_wells(
    lattice: Lattice, rng: Generator, n: int, nodes: np.ndarray, potential: np.ndarray
) -> np.ndarray:
    """(field, site): smooth and rough fields whose values have the density exp(-potential), at the
    usual temperatures."""
    noise = correlated_noise(lattice, rng, n, 0.1, 3.0)
    angles = rng.uniform(0.2, 1.0, (n, 1))  # That noise has no mean, so each field gets one.
    mixed = np.cos(angles) * noise / (noise.std() or 1.0) + np.sin(angles) * rng.normal(size=(n, 1))
    shares = scipy.special.ndtr(mixed / mixed.std())
    coldest, hottest = np.log(_TEMPERATURES)
    temperatures = np.exp(rng.uniform(coldest, hottest, (n, 1)))
    totals = np.cumsum(np.exp(-potential / temperatures), axis=1)
    edges = nodes + (nodes[1] - nodes[0]) / 2
    return np.array([np.interp(u * total[-1], total, edges) for u, total in zip(shares, totals)])


def _recombined(fields: np.ndarray, rng: Generator, n: int) -> np.ndarray:
    """New fields of the same mean and covariance: each mixes two of the given ones."""
    first, second = fields[rng.integers(len(fields), size=(2, n))] - fields.mean()
    mixed = fields.mean() + np.cos(0.4) * first + np.sin(0.4) * np.roll(second, 1, axis=1)
    return np.asarray(np.clip(mixed, fields.min(), fields.max()))


@dataclass
class Walk:
    """Paths of the process that the `guide` gives. They begin at some of the fields `seeds`, or at
    0 if there are none."""

    equation: LatticeFlow
    guide: Guide
    rng: Generator
    seeds: np.ndarray | None = None

    def visited(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """`n` fields; and which of them are typical of the last scale."""
        count = -(-n // 4) + 4
        settled = self._settled(count)
        ends = self._spread(3 * count) if settled is None else settled[list(_SNAPSHOTS)]
        ends = ends.reshape(3 * count, -1)
        lap = self.lap(ends[-count:])
        passed = lap[self.rng.integers(1, len(lap), count), np.arange(count)]
        paths = lap if settled is None else np.vstack([settled[_SNAPSHOTS[0] :], lap])
        order = self.rng.permutation(4 * count)
        fields, is_typical = np.vstack([ends, passed])[order], order < len(ends)
        centre, limit = np.median(fields), _LOST * max(deviation(ends), deviation(passed))
        extremes = self._extremes(paths, centre, limit)[: len(fields[::_EXTREME_EVERY])]
        places = _EXTREME_EVERY * np.arange(len(extremes))
        fields[places], is_typical[places] = self.rng.permutation(extremes), False
        kept = np.resize(np.flatnonzero(np.abs(fields - centre).max(axis=1) <= limit), n)
        return fields[kept], is_typical[kept]

    def stationary(self, n: int) -> np.ndarray | None:
        """About `n` fields of the last scale's process itself, once it has settled; or None."""
        paths = self._settled(-(-n // len(_SNAPSHOTS)), is_heated=False)
        return None if paths is None else np.vstack([paths[k] for k in _SNAPSHOTS])

    def lap(self, fields: np.ndarray, is_heated: bool = True) -> np.ndarray:
        """(step, field, site): paths from these fields at the last scale, back to the first. On a
        flow that is far longer than the process needs to settle, they skip ahead."""
        scales = self.equation.paced(_LAP_STEPS + 1)[::-1]
        return self._paths(
            fields, [((a + b) / 2, abs(a - b)) for a, b in pairwise(scales)], is_heated
        )

    def _settled(self, count: int, is_heated: bool = True) -> np.ndarray | None:
        """Paths under the last scale's motion; or None if that confines no field."""
        steps = [(self.equation.scales[1], np.inf)] * _SNAPSHOTS[-1]
        if self.seeds is not None:
            return self._paths(self.rng.choice(self.seeds, count), steps, is_heated)
        if self._probe is None:
            return None
        zero = np.zeros((count, self.equation.lattice.n_modes))
        paths = self._paths(zero, steps, is_heated, self._probe / 4)
        early, late = (deviation(paths[k]) for k in (_SNAPSHOTS[0], -1))
        return paths if 0 < late < _SPREADING * early else None

    @cached_property
    def _probe(self) -> np.ndarray | None:
        """A few fields that diffusion reaches from 0; or None if they all have the same drift."""
        zero, last = np.zeros((8, self.equation.lattice.n_modes)), self.equation.scales[1]
        probe = deviation(self.lap(zero)[1:]) * self.rng.standard_normal(zero.shape)
        change = np.abs(self.guide(last, probe).drift - self.guide(last, zero).drift).max()
        return probe if change * np.ptp(self.equation.scales) > 1e-6 * probe.std() else None

    def _spread(self, count: int) -> np.ndarray:
        """The fields that the whole flow's diffusion reaches from 0, less a common drift; or, if
        there is none, any of order 1."""
        found = self.lap(np.zeros((count, self.equation.lattice.n_modes)))[-1]
        if not deviation(found):
            return Visited().draw(self.equation, self.rng, count)
        return np.asarray(found - np.median(found))

    def _paths(
        self,
        fields: np.ndarray,
        steps: list[tuple[float, float]],
        is_heated: bool = True,
        probe: np.ndarray | None = None,
    ) -> np.ndarray:
        """`steps` are the scale and the longest time of each. The method is that of Leimkuhler and
        Matthews, which averages the noise of two steps and so samples well with long ones."""
        rng, paths = self.rng, [fields]
        coldest, hottest = np.log(_TEMPERATURES if is_heated else (1.0, 1.0))
        heat = np.exp(rng.uniform(coldest, hottest, (len(fields), 1)))
        noise = rng.standard_normal(fields.shape)
        for kappa, longest in steps:
            motion = self.guide(kappa, here := paths[-1])
            if not (time := min(longest, self._stable_time(kappa, here, motion, probe))) < np.inf:
                time = 0.0
            before, noise = noise, rng.standard_normal(fields.shape)
            amounts = np.sqrt(2 * time * heat * np.abs(motion.diffusion)) * (before + noise) / 2
            kick, drift = motion.to_sites(amounts), self.equation.direction * time * motion.drift
            # No site drifts further than the cloud is wide, where the drift is steep.
            most = np.nan_to_num(here + kick).std() + np.abs(np.nan_to_num(drift).mean())
            moved = here + kick + drift / np.hypot(1.0, drift / (most or np.inf))
            paths.append(np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, here))
        return np.array(paths)

    def _stable_time(
        self, kappa: float, fields: np.ndarray, motion: Motion, probe: np.ndarray | None
    ) -> float:
        """From how the drift differs between the fields, or else between those of the `probe`."""
        drift = motion.drift
        if probe is not None and not deviation(fields):
            fields, drift = probe, self.guide(kappa, probe).drift
        apart, change = (np.linalg.norm(np.diff(x, axis=0), axis=1) for x in (fields, drift))
        rates = (change / apart)[np.isfinite(change / apart)]
        return float(_STEP / np.quantile(rates, 0.75)) if len(rates) else np.inf

    def _extremes(self, paths: np.ndarray, centre: float, limit: float) -> np.ndarray:
        """The field of each path with the largest value or step, from the most extreme down."""
        every = paths.reshape(-1, paths.shape[2])
        sizes = np.maximum(
            np.abs(every - centre).max(axis=1), self.equation.lattice.steepest_bonds(every)
        )
        sizes = np.where(sizes <= limit, sizes, 0.0).reshape(paths.shape[:2])
        order = np.argsort(-sizes.max(axis=0))
        return np.asarray(paths[sizes.argmax(axis=0)[order], order])


def deviation(fields: np.ndarray) -> float:
    """The standard deviation of their values, measured so that a few far ones do not count."""
    ordered = np.sort(fields, axis=None)
    return float(ordered[-1 - (tail := len(ordered) // 20)] - ordered[tail]) / 3.29
