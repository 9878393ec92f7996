"""Error estimates for what a user asks of a stored run, with one row for each field or source.

A run on constant fields puts the same question to its second grid, and takes the difference. A
scheme may have bars of its own. Other runs have only their overall estimates, which hold where
their collocation fields lie.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frgrun.engine.response import Functional
from frgrun.engine.scheme import RowBars
from frgrun.engine.surrogate import Minima
from frgrun.schemes.potential.budget import LEAST_SHARE

_SAFETY = 3.0
"""Beside a corner of U an error falls only as the spacing, and is then twice the change between two
grids. So the change is multiplied by this factor, and the tolerance by its square."""
_NEARBY, _NEAR_ZERO = 1e-2, 1e-3
"""Two grids can agree at one point by chance. So a field is also moved either way, by `_NEARBY`
times its size plus `_NEAR_ZERO` times the run's range of fields. The side with the smaller change
counts, since a flat part of U may begin on the other."""
_NEARBY_SOURCES = (0.9, 1.1)
"""For the same reason, a constant source is also multiplied by each of these factors."""
_UNRESOLVED = 0.05
"""Where two grids' chi differ by this part, the response lies in or beside a flat part of U. Both
grids can then miss m altogether."""
_TOLERANCES = {"values": 1e-3, "magnetization": 1e-5, "susceptibility": 1e-3}
"""The defaults, for a run that has no tolerance of that name."""

Question = Callable[[Functional, np.ndarray], np.ndarray]
"""A functional and fields -> an array with one row for each field."""


class RowErrors(NamedTuple):
    """`errors` are absolute and shaped as the answer: NaN if unknown, and infinite where nothing is
    resolved. `relative` has one number for each row, and should be below `allowed`."""

    errors: np.ndarray
    relative: np.ndarray
    allowed: float


@dataclass(frozen=True)
class ByEstimates:
    """Errors from the run's overall relative `estimates`, held to its `tolerances`; both are by
    name.

    `own` is the run's Gamma. Each `of_` method takes the fields or sources, and the run's answer.
    """

    own: Functional
    estimates: Mapping[str, float | None]
    tolerances: Mapping[str, float]

    def of_values(self, fields: np.ndarray, values: np.ndarray) -> RowErrors:
        sizes = np.maximum(np.abs(values - self.own.constant), self.own.spread)
        return self._from_estimate("values", sizes)

    def of_gradients(self, fields: np.ndarray, gradients: np.ndarray) -> RowErrors:
        return self._from_estimate("values", np.nan * gradients)

    def of_matrices(self, ask: Question, fields: np.ndarray, matrices: np.ndarray) -> RowErrors:
        """The errors of Hessians or of their inverses, which `ask` computes."""
        return self._from_estimate("values", np.nan * matrices)

    def of_responses(self, sources: np.ndarray, found: Minima) -> RowErrors:
        if "response" not in self.estimates:
            return self._from_estimate("values", np.nan * found.fields)
        return self._from_estimate("response", np.sqrt(np.mean(found.fields**2, 1, keepdims=True)))

    def _from_estimate(self, name: str, sizes: np.ndarray) -> RowErrors:
        """The run's relative estimate `name`, times the `sizes` of the answer."""
        relative = np.full(len(sizes), self.estimates.get(name), float)
        return RowErrors(relative[0] * sizes, relative, self._tolerance(name))

    def _tolerance(self, name: str) -> float:
        return self.tolerances.get(name) or _TOLERANCES[name]


@dataclass(frozen=True)
class ByScheme(ByEstimates):
    """Errors from the scheme's own `bars`, at the scale `kappa`."""

    bars: RowBars
    kappa: float

    def of_values(self, fields: np.ndarray, values: np.ndarray) -> RowErrors:
        return self._rows("values", self.bars.of_values(fields, self.kappa), fields, 0)

    def of_gradients(self, fields: np.ndarray, gradients: np.ndarray) -> RowErrors:
        rows = self._rows("gradients", self.bars.of_gradients(fields, self.kappa), fields, 1)
        return rows._replace(errors=rows.errors[:, None])

    def _rows(self, name: str, errors: np.ndarray, fields: np.ndarray, order: int) -> RowErrors:
        errors = np.where(np.isnan(errors), np.inf, errors)
        sizes = self.bars.sizes(fields, self.own.weights, order)
        return RowErrors(errors, errors / sizes, self._tolerance(name))


@dataclass(frozen=True)
class BySecondGrid(ByEstimates):
    """Errors from the difference to Gamma on a `second` grid.

    That grid is coarser; or, if `independent`, finer and of another kernel.
    """

    second: Functional
    independent: bool

    def of_values(self, fields: np.ndarray, values: np.ndarray) -> RowErrors:
        """The error of an arbitrary additive constant enters `errors`, but not `relative`: it may
        be large, and cancels in every difference of values."""
        offset, sizes = self.own.offset_from(self.second), np.abs(values - self.own.constant)

        def shifted(functional: Functional, at: np.ndarray) -> np.ndarray:
            return functional.values(at) + offset * (functional is self.second)

        change, edge = self._change(shifted, fields, values), self.own.edge_errors(fields)[0]
        rows = self._from_change("values", change, sizes + self.own.spread, edge)
        return rows._replace(errors=rows.errors + _SAFETY * abs(offset))

    def of_gradients(self, fields: np.ndarray, gradients: np.ndarray) -> RowErrors:
        """An error counts by the relative change of the field that it amounts to."""
        above, below = (self.own.gradient(near) for near in self._nearby(fields))
        sizes = np.abs(gradients) + np.abs(above - below) / (2 * _NEARBY)
        change = self._change(Functional.gradient, fields, gradients)
        return self._from_change("magnetization", change, sizes, self.own.edge_errors(fields)[0])

    def of_matrices(self, ask: Question, fields: np.ndarray, matrices: np.ndarray) -> RowErrors:
        change, edge = self._change(ask, fields, matrices), self.own.edge_errors(fields)[1]
        return self._from_change("susceptibility", change, np.abs(matrices), edge)

    def of_responses(self, sources: np.ndarray, found: Minima) -> RowErrors:
        other, constant = self.second.respond(sources), np.ptp(sources, axis=1) == 0
        change = np.abs(other.fields - found.fields) + found.limit_errors[:, None]
        for factor in _NEARBY_SOURCES if constant.any() else ():
            ours, theirs = (f.respond(factor * sources[constant]) for f in (self.own, self.second))
            change[constant] = np.fmax(change[constant], np.abs(ours.fields - theirs.fields))
        with np.errstate(invalid="ignore"):
            change[np.abs(other.susceptibility / found.susceptibility - 1) > _UNRESOLVED] = np.inf
        # Without a symmetry, a mean field can vanish by chance.
        by_chance = np.all(sources == 0, axis=1, keepdims=True) | (not self.own.even)
        least = _NEAR_ZERO * self.own.extent * by_chance
        edge = self.own.edge_errors(found.fields)[0]
        return self._from_change("magnetization", change, np.abs(found.fields) + least, edge)

    def _nearby(self, fields: np.ndarray) -> list[np.ndarray]:
        step = _NEARBY * np.abs(fields).max(axis=1, keepdims=True) + _NEAR_ZERO * self.own.extent
        return [fields + step, fields - step]

    def _change(self, ask: Question, fields: np.ndarray, answer: np.ndarray) -> np.ndarray:
        """The difference between the grids' answers, at the `fields` or nearby if that is
        larger."""
        with np.errstate(invalid="ignore"):
            sides = (np.abs(ask(self.second, x) - ask(self.own, x)) for x in self._nearby(fields))
            return np.maximum(np.abs(ask(self.second, fields) - answer), np.fmin(*sides))

    def _from_change(
        self, name: str, change: np.ndarray, sizes: np.ndarray, edge: np.ndarray
    ) -> RowErrors:
        """The errors that follow from the `change` between the grids, held to the tolerance `name`.

        `sizes` are what they are relative to, and `edge` is each row's relative error from cutting
        off the range of fields.
        """
        factor = 1.0 if self.independent else _SAFETY
        errors = factor * np.where(np.isnan(change), np.inf, change)
        if not self.independent:  # two grids of one scheme can share an error
            least = LEAST_SHARE * self.tolerances.get("magnetization", 0.0)
            is_lost = np.isinf(edge)  # That holds of an answer of 0 too.
            of_edge = np.where(is_lost, np.inf, np.where(is_lost, 0, edge) * np.nan_to_num(sizes).T)
            errors = np.fmax(errors + of_edge.T, least * sizes)
        worst, size = (x.reshape(len(x), -1).max(axis=1) for x in (errors, sizes))
        with np.errstate(invalid="ignore", over="ignore"):
            return RowErrors(errors, worst / (size + 1e-300), factor**2 * self._tolerance(name))
