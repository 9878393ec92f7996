"""A solved flow at some scales along its way, and the residual that it leaves on any field."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from frgrun.engine.solution import Solution
from frgrun.schemes.sites.collocation import split
from frgrun.schemes.sites.surrogate import FlowSurrogate

_OF_THE_COURSE = 12
"""So many of the integrator's own steps join the probes. They crowd where the rate has a pulse."""
_SITES_AT_ONCE = 2**14
_LASTING_SHARE, _LASTING_DEGREE = 0.04, 2.5
"""This share of a residual lies in the field's slowest modes, as a polynomial of this degree."""


@dataclass(frozen=True)
class Path:
    """All arrays have a row for each of the `scales`."""

    scales: np.ndarray
    weights: np.ndarray
    velocities: np.ndarray
    """d weights / dkappa."""
    mixing: np.ndarray
    """The rate at which diffusion crosses the cloud of fields, per unit of the flow's progress."""
    slowest: np.ndarray
    """The same along the mode in which the cloud is widest."""
    feedback: np.ndarray
    """The rate's slope by F itself, likewise. It makes any error grow or fade."""

    @classmethod
    def of(cls, solution: Solution, with_course: bool = True) -> Self:
        """As far as the flow came."""
        surrogate, course = (
            surrogate_of(solution),
            solution.trajectory.course if with_course else [],
        )
        states = solution.states_at(solution.problem.scheme.probes)
        states = dict(course[1 : -1 : 1 + len(course) // _OF_THE_COURSE]) | states
        scales = np.array(sorted(states, reverse=surrogate.equation.direction < 0))
        weights = np.array([surrogate.weights(states[kappa]) for kappa in scales])
        with np.errstate(all="ignore"):
            at = list(zip(surrogate.equation.inside(scales), weights))
            rates = np.array([surrogate.collocation.rates_at(*each) for each in at])
            paces = np.nan_to_num([_paces(surrogate, *each) for each in at]).T
        return cls(scales, weights, surrogate.weights(surrogate.project(rates.T)).T, *paces)

    def at(self, chosen: np.ndarray) -> Self:
        """Only the scales of this mask."""
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def residuals(self, surrogate: FlowSurrogate, fields: np.ndarray) -> np.ndarray:
        """(scale, field): the surrogate's dF/dkappa, less the equation's."""
        found, scales = [], surrogate.equation.inside(self.scales)
        is_own = fields is surrogate.fields
        for part in [fields] if is_own else split(fields, 1 + _SITES_AT_ONCE // fields.shape[1]):
            collocation = surrogate.collocation if is_own else surrogate.collocate(part)
            with np.errstate(all="ignore"):
                rates = [collocation.rates_at(*each) for each in zip(scales, self.weights)]
            found.append(self.velocities @ collocation.design.T - rates)
        return np.hstack(found)

    def memory(self, damping: float = 8.0, kappa: float | None = None) -> np.ndarray:
        """(scale,): the factor with which each scale's residual enters the error at `kappa`, or at
        the last scale. Most of it fades at `damping` times the rate of `mixing`."""
        fast = damping * self.mixing
        slow = np.minimum(fast, _LASTING_DEGREE * self.slowest)
        most, lasting = (self._fading(each - self.feedback, kappa) for each in (fast, slow))
        return (1 - _LASTING_SHARE) * most + _LASTING_SHARE * lasting

    def _fading(self, decay: np.ndarray, kappa: float | None) -> np.ndarray:
        """The `memory` for one rate of `decay`. The residual is linear between two scales."""
        progress = np.abs(self.scales - self.scales[0])
        end = progress[-1] if kappa is None else abs(kappa - self.scales[0])
        found, left = np.zeros(len(progress)), 1.0
        for k in range(np.searchsorted(progress, end).clip(max=len(progress) - 1), 0, -1):
            length = min(progress[k], end) - progress[k - 1]
            folds = np.clip(length * (decay[k] + decay[k - 1]) / 2, -50.0, None)
            whole = -np.expm1(-folds) / folds if abs(folds) > 1e-6 else 1.0
            earlier = (whole - np.exp(-folds)) / folds if abs(folds) > 1e-6 else 0.5
            found[k - 1 : k + 1] += left * length * np.array([earlier, whole - earlier])
            left *= np.exp(-folds)
        return found


def surrogate_of(solution: Solution) -> FlowSurrogate:
    assert isinstance(solution.surrogate, FlowSurrogate)
    return solution.surrogate


def _paces(surrogate: FlowSurrogate, kappa: float, weights: np.ndarray) -> tuple[float, ...]:
    """`mixing`, `slowest` and `feedback`."""
    block, direction = surrogate.watched, surrogate.equation.direction
    jet = block.jet(weights)
    diffusion = np.nanmedian(np.abs(block.rate.motion(kappa, jet).diffusion).mean(axis=1))
    by_value = np.nanmedian(block.rate.slopes(kappa, jet).get("value", 0.0))
    mixing = float(diffusion / surrogate.deviation**2)
    return mixing, mixing / surrogate.elongation, float(direction * by_value)
