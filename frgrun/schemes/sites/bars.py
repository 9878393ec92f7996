"""Error bars for the values and gradients of a `LatticeFlow`, field by field.

The error obeys the linearised flow, with the residual as its source. So it is about the residual's
integral at the same field, damped as fast as diffusion smooths it out. That estimate has the right
sign at most fields, and the right size to a factor of two or three. The constants below were fitted
to the problems of `tests/pde/problems.py` with the seeds from 1000 on, and are tested on others.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from frgrun.results.metrics import Datasets
from frgrun.schemes.sites.path import Path
from frgrun.schemes.sites.surrogate import FlowSurrogate

GROUP = "residual"
"""Of `run.h5`."""
_STORED = ("sample", "shared", "slip_scales", "slip", "unseen", "factor")
_FOR_GRADIENTS, _FOR_VALUES, _DIFFERENCE_STEP = 16, 8, 1e-4
"""The residual's slopes are taken along at most so many directions, with a step of this part of the
fields' deviation. On a larger lattice, several sites move at once."""
_DAMPING, _SLOW_SHARE = 4.0, 0.1
"""Diffusion damps a polynomial of the degree n about n times as fast as it mixes the fields. A
residual holds many degrees, of which the lowest last. If their mean is n, most of it fades at the
first multiple of the root of n, and the share at that multiple alone."""
_TAIL_POWER, _FAR_IN_THE_TAIL, _OF_OTHER_FIELDS = 0.3, 10.0, 0.15
"""Where an estimate is x times the typical one, the field is rare and its error smoother. So the
estimate is raised by this power of x, up to that x. A gradient's gains the last share of the
typical one too."""
_OWN_RESIDUAL, _SHARED_RESIDUAL = 0.5, 0.4
"""The weights, in a value's estimate, of the residual at its field and of that of all fields. The
weight of the residual's scatter around the field is 1."""
_SAFETY = 2.2, 1.35
"""The factors on the estimates for values and for gradients."""
_SLIP_SAFETY = 2.0, 1.5
"""The same on the integrator's measured error."""
_NOISE = 10.0
"""Two solutions may differ by this multiple of the integrator's error, whatever their residuals."""


@dataclass(frozen=True)
class Bars:
    """All but the `surrogate` is stored with a run."""

    surrogate: FlowSurrogate
    path: Path
    sample: np.ndarray
    """Some held-out fields."""
    shared: np.ndarray
    """(scale,): a bound on the residual's mean over the fields, which diffusion does not damp."""
    slip_scales: np.ndarray
    slip: np.ndarray
    """(scale, weight): the integrator's error."""
    unseen: np.ndarray
    """The errors of any value, and of any gradient, that come from beyond the fields."""
    factor: np.ndarray
    """Above 1 if the estimates are known to fall short."""

    def datasets(self) -> dict[str, np.ndarray]:
        own = {name: getattr(self, name) for name in _STORED}
        return own | {each.name: getattr(self.path, each.name) for each in fields(Path)}

    @classmethod
    def from_datasets(cls, surrogate: FlowSurrogate, stored: Datasets) -> Self:
        path = Path(**{each.name: stored[each.name] for each in fields(Path)})
        return cls(surrogate, path, *(stored[name] for name in _STORED))

    def checked_against(self, rival: "Bars") -> Self:
        """With a larger `factor`, if the two solutions differ by more than their estimates allow.
        That happens where paths carry errors in from far away."""
        both = self, rival
        slopes = [each.surrogate.gradient(self.sample, each.path.weights[-1]) for each in both]
        expected = sum(each._steepest(each.sample, None, slow=0.0) for each in both)
        noise = self.unseen[1] + self.slips(self.sample, self.path.scales[-2], 1)
        ratios = np.abs(slopes[0] - slopes[1]).max(axis=1) / (expected + _NOISE * noise)
        return self._with_factor(max(self.factor, np.median(np.nan_to_num(ratios))))

    def _with_factor(self, factor: float | np.ndarray) -> Self:
        found = replace(self, factor=np.array(factor))
        vars(found)["_of_sample"] = self._of_sample  # It is dear, and stays the same.
        return found

    def of_values(self, fields: np.ndarray, kappa: float | None) -> np.ndarray:
        """(field,), absolute. `kappa` is None for the last scale."""
        memory = self._memory(kappa)
        own, typical = (
            self._near(*each, memory)
            for each in (self._slopes(fields, memory, _FOR_VALUES), self._of_sample)
        )
        shared = _SHARED_RESIDUAL * self.path.memory(0.0, kappa) @ self.shared
        estimate = _with_tail(own, np.median(typical)) + shared
        others = self.slips(fields, kappa, 0) + self.unseen[0]
        return np.asarray(_SAFETY[0] * self.factor * estimate + others)

    def of_gradients(self, fields: np.ndarray, kappa: float | None) -> np.ndarray:
        """(field,), absolute: one bar for all sites of a field."""
        own, typical = self._steepest(fields, kappa), np.median(self._steepest(self.sample, kappa))
        estimate = _with_tail(own, typical) + _OF_OTHER_FIELDS * typical
        others = self.slips(fields, kappa, 1) + self.unseen[1]
        return np.asarray(_SAFETY[1] * self.factor * estimate + others)

    def slips(self, fields: np.ndarray, kappa: float | None, order: int) -> np.ndarray:
        """(field,): the integrator's part of the bars of the values, or of the gradients. It swings
        in sign along the flow, so before the last scale its largest so far is taken."""
        surrogate, every = self.surrogate, np.vstack([fields, self.sample])
        slips = self.slip[-1:]
        if kappa is not None and kappa != self.path.scales[-1]:
            passed = (self.slip_scales - kappa) * surrogate.equation.direction <= 0
            slips = self.slip[: passed.sum() + 1]
        if order == 0:
            found = np.abs(slips @ surrogate.design_of(every).T).max(axis=0)
        else:
            start = surrogate.gradient(every, 0 * slips[0])
            found = np.abs([surrogate.gradient(every, w) - start for w in slips]).max(axis=(0, 2))
        usual = np.median(found[len(fields) :])
        return np.asarray(_SLIP_SAFETY[order] * np.maximum(found[: len(fields)], usual))

    def sizes(self, fields: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        """(field,): what the error of a value, or of a gradient's entries, is relative to. That is
        no less than is usual, since either can vanish by chance."""
        surrogate, every = self.surrogate, np.vstack([fields, self.sample])
        if order == 0:
            found, least = np.abs(surrogate.values(every, weights[None])[0]), 1.0
        else:
            found = np.abs(surrogate.gradient(every, weights)).max(axis=1)
            least = 1 / (surrogate.deviation * np.sqrt(fields.shape[1]))
        usual = max(np.median(found[len(fields) :]), least * surrogate.anchors["size"])
        return np.asarray(np.maximum(found[: len(fields)], usual))

    def _near(self, residuals: np.ndarray, slopes: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """(field,): the estimate for a value, from the residual at its field and around it."""
        lengths = np.linalg.norm(np.tensordot(memory, slopes, 1), axis=1)
        scatter = lengths * self.surrogate.deviation / np.sqrt(self._degree)
        return np.asarray(scatter + _OWN_RESIDUAL * np.abs(memory @ residuals))

    def _steepest(
        self, fields: np.ndarray, kappa: float | None, slow: float = _SLOW_SHARE
    ) -> np.ndarray:
        """(field,): the estimate for the largest error among a gradient's entries. The slopes of
        sites that move at once add at random, while the largest among them grows more slowly."""
        memory, together = self._memory(kappa, slow), max(1.0, fields.shape[1] / _FOR_GRADIENTS)
        slopes = (self._of_sample if fields is self.sample else self._slopes(fields, memory))[1]
        return np.asarray(np.abs(np.tensordot(memory, slopes, 1)).max(axis=1) / together**0.25)

    def _memory(self, kappa: float | None, slow: float = _SLOW_SHARE) -> np.ndarray:
        fast = self.path.memory(_DAMPING * np.sqrt(self._degree), kappa)
        return (1 - slow) * fast + slow * self.path.memory(_DAMPING, kappa)

    @cached_property
    def _degree(self) -> float:
        """Of the residual, from how its gradient compares with its values."""
        values, slopes = (np.tensordot(self.path.memory(_DAMPING), x, 1) for x in self._of_sample)
        lengths = np.linalg.norm(slopes, axis=1) * self.surrogate.deviation
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(lengths / np.abs(values - np.median(values)), nan=1.0)
        return float(np.clip(np.median(ratios), 1.0, 10.0) ** 2)

    @cached_property
    def _of_sample(self) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = self._slopes(self.sample, np.ones(len(self.path.scales)))
        return np.nan_to_num(values), np.nan_to_num(slopes)

    def _slopes(
        self, fields: np.ndarray, memory: np.ndarray, most: int = _FOR_GRADIENTS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residual, (scale, field); and its slopes, (scale, field, direction)."""
        sites, step = fields.shape[1], _DIFFERENCE_STEP * self.surrogate.deviation
        rng, count = np.random.default_rng(0), min(sites, most)
        moved = rng.permutation(sites) % count == np.arange(count)[:, None]
        every = fields[:, None] + np.vstack(
            [np.zeros(sites), moved * rng.choice([-step, step], sites)]
        )
        found = self._residuals(every.reshape(-1, sites), memory).reshape(-1, *every.shape[:2])
        return found[..., 0], (found[..., 1:] - found[..., :1]) / step

    def _residuals(self, fields: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """(scale, field). They are left at 0 where they are long forgotten."""
        found, matters = np.zeros((len(memory), len(fields))), memory > 1e-7 * memory.max()
        if matters.any():
            found[matters] = self.path.at(matters).residuals(self.surrogate, fields)
        return found


def _with_tail(estimates: np.ndarray, typical: float) -> np.ndarray:
    rarity = np.clip(estimates / (typical + 1e-300), 1.0, _FAR_IN_THE_TAIL)
    return np.asarray(estimates * rarity**_TAIL_POWER)
