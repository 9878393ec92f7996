"""A `LatticeFlow` on uniform fields, as if its sites were independent: a PDE in one variable.

Paths stay in the well in which they begin. But if the rate is nonlinear in the gradient, a deeper
well changes the solution however rarely a path gets there, and no residual shows that. In one
variable the whole line can be solved, so this finds such wells. With the rate written as

    source + drift f' + diffusion (f'' - f'^2 / temperature)

the weight exp(-f / temperature) obeys a linear equation, which is solved for its logarithm.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from frgrun.equations.base import LatticeFlow

_NODES, _STEPS = 601, 120
_FARTHEST, _MARGIN = 1000.0, 7.0
"""In widths: how far wells are sought, and by how much the grid goes beyond them."""
_LONGEST_STEP, _AFTER_THE_SKIP = 0.3, 20
"""The first is a part of the time in which diffusion crosses one width. A longer flow skips ahead
at the pace that it has so many steps before its end."""
_RARE = 20.0
"""A path whose weight is below the exponential of minus this does not count."""
_PASSES, _SAME_WIDTH = 5, 1.3
"""The grid is laid anew around the lowest wells, until their width changes by less than this."""


class _Terms(NamedTuple):
    """Each is (step, node), per site and unit of the flow's progress; but `start` is (node,)."""

    start: np.ndarray
    source: np.ndarray
    drift: np.ndarray
    diffusion: np.ndarray
    temperature: float
    """Negative if it is the maxima that spread, and NaN if the rate is linear in the gradient."""


class Missed(NamedTuple):
    """By how much wells beyond a range of values change the solution within it, for each site."""

    value: float = 0.0
    gradient: float = 0.0
    rate: float = 0.0
    rim: float = np.nan
    """The value beyond which the deepest lies."""


@dataclass(frozen=True)
class OneSite:
    """Its grid holds all that paths can reach from the `centre`, give or take the `width`."""

    equation: LatticeFlow
    centre: float
    width: float

    def in_lowest_wells(self) -> Self | None:
        """Centred on where its process settles at the last scale; None if that is nowhere."""
        found = self
        for _ in range(_PASSES):
            if (potential := found.potential) is None:
                return None
            weights = np.exp(-potential) / np.exp(-potential).sum()
            centre, spacing = float(weights @ found.nodes), np.ptp(found.nodes) / _NODES
            width = max(float(weights @ (found.nodes - centre) ** 2) ** 0.5, spacing / 2)
            is_near = abs(centre - found.centre) < width
            if is_near and abs(np.log(width / found.width)) < np.log(_SAME_WIDTH):
                break
            found = replace(found, centre=found.centre if is_near else centre, width=width)
        return None if found.potential is None else found

    @cached_property
    def potential(self) -> np.ndarray | None:
        """(node,): minus the logarithm of the settled density, from 0; None if none is confined."""
        if not self._is_nonlinear:
            return None
        terms = self._terms
        with np.errstate(all="ignore"):
            pull = np.nan_to_num(terms.drift[-1] / terms.diffusion[-1], posinf=0.0, neginf=0.0)
        work = np.cumsum(pull) * (self.nodes[1] - self.nodes[0])
        found = -2 * self._solved(terms)[-1] - work
        found -= found.min()
        return found if min(found[0], found[-1]) > _RARE / 2 else None

    def missed(self, values: np.ndarray, low: float, high: float) -> Missed:
        """At these `values` of the field, if every well outside the range were filled up."""
        if not self._is_nonlinear:
            return Missed()
        terms, nodes = self._terms, self.nodes
        places = np.searchsorted(nodes, [low, self.centre, high]).clip(0, _NODES - 1)
        start, source = (_filled(each, *places) for each in (terms.start, terms.source))
        depths = (start - terms.start) + self._lengths @ (source - terms.source)
        if not depths.any():
            return Missed()
        changes = self._solved(terms) - self._solved(terms._replace(start=start, source=source))
        before, last = abs(terms.temperature) * changes
        curves = last, np.gradient(last, nodes), (last - before) / self._lengths[-1]
        value, gradient, rate = (
            float(np.quantile(np.abs(np.interp(values, nodes, each)), 0.75)) for each in curves
        )
        deepest = int(depths.argmax())
        is_unfilled = (depths == 0) & ((nodes - nodes[deepest]) * (self.centre - nodes) >= 0)
        rim = nodes[np.where(is_unfilled, np.abs(nodes - nodes[deepest]), np.inf).argmin()]
        return Missed(value, gradient, rate, float(rim))

    @cached_property
    def nodes(self) -> np.ndarray:
        """A path's cost is the square of its length. What it may gain is taken at its best."""
        far, terms = self._far_nodes, self._far_terms
        distances, home = far - self.centre, np.abs(far - self.centre) <= self.width
        gains = [np.maximum(x[..., home].min(-1, keepdims=True) - x, 0.0) for x in terms[:2]]
        costs = distances**2 / (4 * self._lengths @ np.median(terms.diffusion[:, home], axis=1))
        reached = np.flatnonzero(costs < gains[0] + self._lengths @ gains[1] + _RARE)
        low, high = distances[np.clip([reached[0] - 1, reached[-1] + 1], 0, _NODES - 1)]
        margin = _MARGIN * self.width
        return self.centre + np.linspace(low - margin, high + margin, _NODES)

    @cached_property
    def _far_nodes(self) -> np.ndarray:
        end = np.arcsinh(_FARTHEST)
        return self.centre + self.width * np.sinh(np.linspace(-end, end, _NODES))

    @cached_property
    def _is_nonlinear(self) -> bool:
        few = self._terms_at(self.centre + self.width * np.linspace(-1, 1, 5))
        return bool(np.isfinite(few.temperature))

    @cached_property
    def _far_terms(self) -> _Terms:
        return self._terms_at(self._far_nodes)

    @cached_property
    def _terms(self) -> _Terms:
        return self._terms_at(self.nodes)

    @cached_property
    def _scales(self) -> np.ndarray:
        first, last = self.equation.scales
        switches = [each for each in self.equation.kinks() if (each - first) * (last - each) > 0]
        found = np.union1d(self.equation.paced(_STEPS + 1), switches)
        return found[:: int(self.equation.direction)]

    @cached_property
    def _lengths(self) -> np.ndarray:
        diffusion = self._far_terms.diffusion[:, _NODES // 2]
        longest = _LONGEST_STEP * self.width**2 / np.maximum(diffusion, 1e-300)
        return np.asarray(np.minimum(np.abs(np.diff(self._scales)), longest))

    def _terms_at(self, nodes: np.ndarray) -> _Terms:
        """The start and the source are in units of the temperature, and high where undefined."""
        equation, sites = self.equation, self.equation.lattice.n_modes
        fields = np.repeat(nodes[:, None], sites, axis=1)
        middles = (self._scales[1:] + self._scales[:-1]) / 2
        is_steady = np.isinf(equation.longest_step(middles[0]))
        with np.errstate(all="ignore"):
            rate = equation.rate_on(fields, lambda: np.arange(sites)[None])
            widths = {"gradient": sites, "diagonal": sites, "entries": sites}
            flat = {k: np.zeros((1, len(nodes), widths.get(k, 1))) for k in equation.reads}
            steep = flat | {"gradient": np.full((1, *fields.shape), 1 / self.width)}
            rows = []
            for kappa in middles[:1] if is_steady else middles:
                motion, tilted = rate.motion(kappa, flat), rate.motion(kappa, steep)
                parts = motion.drift, motion.diffusion, (motion.drift - tilted.drift) * self.width
                rows.append([rate.rates(kappa, flat) / sites, *(x.mean(axis=1) for x in parts)])
            every = np.broadcast_to(rows, (len(middles), 4, len(nodes)))
            source, drift, diffusion, bend = equation.direction * np.moveaxis(every, 1, 0)
            is_bent = (np.abs(bend) > 1e-9 * np.abs(drift) * self.width) & (diffusion > 0)
            ratios = 2 * diffusion[is_bent] / bend[is_bent]
            temperature = float(np.median(ratios)) if len(ratios) else np.nan
            costs = (x / temperature for x in (equation.initial_at(fields, 0) / sites, source))
            start, source = (np.clip(np.nan_to_num(x, nan=np.inf), -1e100, 1e100) for x in costs)
        drift, diffusion = (np.nan_to_num(x, posinf=0.0, neginf=0.0) for x in (drift, diffusion))
        return _Terms(start, source, drift, np.abs(diffusion), temperature)

    def _solved(self, terms: _Terms) -> np.ndarray:
        """(2, node): the weight's logarithm before the last step, and after it."""
        found, spacing = [-terms.start], self.nodes[1] - self.nodes[0]
        skipped = np.ptp(self._scales) - self._lengths.sum()
        for k, (length, source, drift, diffusion) in enumerate(zip(self._lengths, *terms[1:4])):
            if k == len(self._lengths) - _AFTER_THE_SKIP:
                found[1] = found[1] + skipped * (found[1] - found[0]) / self._lengths[k - 1]
            hops = np.maximum(diffusion * length / spacing**2, 1e-30)
            tilt = np.clip(drift * length / spacing / hops, -1e12, 1e12)
            weights = _diffused(found[-1] - length * source / 2, hops, tilt)
            found = [found[-1], weights - length * source / 2]
        return np.array(found)


def _diffused(logs: np.ndarray, hops: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    """One implicit step of a walk between neighbouring nodes, on the logarithms of its weights.
    The rates are those of Scharfetter and Gummel, which hold for any `tilt` by the drift."""
    size = np.abs(tilt) + 1e-12
    along = np.log(hops * size / -np.expm1(-size))
    up, down = along + np.minimum(tilt, 0.0), along - np.maximum(tilt, 0.0)
    up[-1], down[0] = -700.0, -700.0
    # Gaussian elimination, written so that it only adds positive numbers.
    excess, pivots = 1.0, [1.0]
    for above, below in zip(np.exp(up).tolist(), np.exp(down).tolist()):
        excess = 1.0 + below * excess / pivots[-1]
        pivots.append(excess + above)
    divisors = np.log(pivots[1:])
    forward = _recurrence(logs - divisors, down - divisors)
    return _recurrence(forward[::-1], (up - divisors)[::-1])[::-1]


def _recurrence(terms: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """y[i] = terms[i] + factors[i] y[i - 1], with all three given by their logarithms."""
    products = np.cumsum(np.maximum(factors, -1e6))
    return np.asarray(products + np.logaddexp.accumulate(terms - products))


def _filled(profiles: np.ndarray, low: int, centre: int, high: int) -> np.ndarray:
    """Once a profile has risen on the way out from the centre, it no longer falls outside."""
    found = profiles.copy()
    for outwards, edge in (
        (found[..., centre:], high - centre),
        (found[..., centre::-1], centre - low),
    ):
        has_risen = np.logical_or.accumulate(outwards > np.minimum.accumulate(outwards, -1), -1)
        counts = has_risen & (np.arange(outwards.shape[-1]) >= edge)
        peaks = np.maximum.accumulate(np.where(counts, outwards, -np.inf), -1)
        outwards[...] = np.maximum(outwards, peaks)
    return found
