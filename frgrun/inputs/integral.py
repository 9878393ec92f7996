"""`integral(f, q, low, high)` in a formula, by the trapezoidal rule after a change of variable.

Up to infinity the variable is s = ln(q - low), so the scale of q need not be known. Between finite
limits it is that of tanh-sinh quadrature. Either way the integrand dies out at both ends of s, and
if it is smooth, halving the step squares the error.

So each sum checks itself: by its outermost terms, and against the sum of every other term. The
nodes are changed until it passes. They are the same for all fields, so that the small error that
is left is a smooth function of the field.

No sum can see a peak that lies between its nodes. Such a peak sits where a difference such as
E - mu changes its sign, so these places are looked at before the first sum.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from frgrun.inputs.large_limit import leading_term
from frgrun.inputs.overflow import Evaluation, is_exponential
from frgrun.inputs.program import Program
from frgrun.inputs.trees import (
    ANALYTIC,
    Tree,
    apply,
    branches,
    power,
    rewritten,
    substituted,
    times,
    variables,
    with_expm1,
)

MAX_NESTING = 2
_NEGLIGIBLE = 1e-11
"""Terms below this part of the sum may be left out at the ends."""
_SETTLED = 1e-6
"""The sum of every other term may differ by this part. The whole sum is then far more accurate."""
_MOST_NODES, _MOST_TERMS = 1200, 2e6
"""For one field, and for all fields together. They bound the time and the memory."""
_MOST_NODES_ALONE = 40_000
"""For an integral that is one number, and no function of the field."""
_FIRST_STEP, _FINER = 0.4, 1.5
_FINITE_RANGE, _INFINITE_RANGE = (-4.5, 3.1), (-250.0, 200.0)
"""The ends of s. Beyond them q cannot be told from a limit, or its powers overflow."""
_NEW_SEARCH = 2.0
"""The nodes are sought anew whenever kappa has changed by this factor."""
_ATTEMPTS = 40
_SCAN = np.arange(-46.0, 46.0, 0.5)
"""The values of s between which a change of sign is looked for."""
_MOST_ROOTS, _BISECTIONS = 32, 45
_DISTANCES = _FIRST_STEP / 2.0 ** np.arange(36)
"""In s from such a root, at which the integrand is looked at."""
_PEAKED = 0.1
"""There is a peak if the integrand's weight has fallen to this part, a first step away."""
_NOT_SMOOTH = ("abs", "sign", "less", "less_equal", "greater", "greater_equal")


class UnfitIntegral(Exception):
    """Its message says why an integral cannot be taken."""


class _Rule(NamedTuple):
    """The nodes are the multiples of `step` from about `first` to `last`."""

    first: float
    last: float
    step: float

    @property
    def nodes(self) -> np.ndarray:
        ends = math.ceil(self.first / self.step), math.floor(self.last / self.step) + 1
        return self.step * np.arange(*ends)


def integral_of(
    integrand: Tree, variable: str, low: Tree, high: Tree, infinite: Collection[str]
) -> Tree:
    """Its tree. The powers of parameters that are `infinite` are moved out of the integral."""
    if low == math.inf or high == -math.inf:
        raise UnfitIntegral("the lower limit of an integral comes first")
    if low == -math.inf:
        mirrored = substituted(integrand, {variable: times(-1.0, variable)})
        if high != math.inf:
            return integral_of(mirrored, variable, times(-1.0, high), math.inf, infinite)
        return integral_of(apply("add", integrand, mirrored), variable, 0.0, high, infinite)
    if variable in variables(low) | variables(high):
        raise UnfitIntegral(f"the limits of the integral over {variable} cannot depend on it")
    if any(part[0] in _NOT_SMOOTH and variable in variables(part) for part in branches(integrand)):
        raise UnfitIntegral(
            f"this integrand has a kink or a step in {variable}, and must be smooth. Split the "
            f"integral there: for Litim's regulator write integral(f, {variable}, 0, kappa)."
        )
    factor: Tree = 1.0
    for name in sorted(variables(integrand) & set(infinite)):
        integrand, order = leading_term(integrand, name)
        factor = times(factor, power(name, order))
    integral = Integral(rewritten(integrand, with_expm1), variable, low, high)
    if integral.nesting > MAX_NESTING:
        raise UnfitIntegral(f"at most {MAX_NESTING} integrals may stand inside one another")
    if integral.names:
        return times(factor, (integral, *integral.names))
    if not (math.isfinite(value := float(integral())) and integral.is_settled):
        raise UnfitIntegral(
            "this integral does not converge, or its integrand has a sharp peak or step. If so, "
            "split the integral there"
        )
    return times(factor, value)


def integrals_in(*trees: Tree) -> list["Integral"]:
    """With those inside others."""
    outer = [part[0] for part in branches(*trees) if isinstance(part[0], Integral)]
    return outer + [inner for each in outer for inner in integrals_in(each.integrand)]


class Integral:
    """A function of the variables `names`. It is NaN where the integral diverges.

    `error` is the largest relative error of the last sum, as far as finer nodes were too costly.
    """

    def __init__(self, integrand: Tree, variable: str, low: Tree, high: Tree) -> None:
        self.integrand, self.variable, self.limits = integrand, variable, (low, high)
        in_limits = variables(low) | variables(high)
        self.names = sorted((variables(integrand) | in_limits) - {variable})
        self.has_fixed_limits = in_limits <= {"kappa"}
        self.nesting: int = 1 + max((each.nesting for each in integrals_in(integrand)), default=0)
        self.error, self._program = 0.0, Program(integrand)
        self._exponential, self._is_finite = is_exponential(integrand, {}), high != math.inf
        self._range = _FINITE_RANGE if self._is_finite else _INFINITE_RANGE
        self._rule, self._searched_at = self._first_rule(1.0), math.nan
        sums = (part for part in branches(integrand) if part[0] in ("add", "subtract"))
        sums = (part for part in sums if variable in variables(part) and not integrals_in(part))
        self._differences, self._peaks = Program(*sums), np.empty((0, 3))

    def __call__(self, *values: Any) -> Any:
        point = dict(zip(self.names, values))
        kappa = float(np.real(point.get("kappa", 1.0))) or 1.0
        if not 1 / _NEW_SEARCH < kappa / self._searched_at < _NEW_SEARCH:
            self._rule, self._searched_at = self._first_rule(kappa), kappa
            with np.errstate(all="ignore"):
                self._peaks = self._find_peaks(point)
            self._rule = self._resolving_peaks(self._rule)
        for _ in range(_ATTEMPTS):
            with np.errstate(all="ignore"):
                at, weights = self._at_nodes(point, _rank(values))
                total, is_final = self._checked_sum(self._weighted(self._program(at)[0], weights))
            if is_final:
                break
        return total

    @property
    def is_settled(self) -> bool:
        """Whether the last sum passed its check."""
        return self.error <= _SETTLED

    def summed(self, *points: Sequence[Any], difference: Callable[..., Any]) -> Any:
        """The sum of `difference(integrand, *evaluations)` over the present nodes, with one
        evaluation for each of the `points`, which hold the values of `names`."""
        with np.errstate(all="ignore"):
            found = [self._at_nodes(dict(zip(self.names, p)), _rank(points[0])) for p in points]
            evaluations = (Evaluation(at, ANALYTIC, self._exponential) for at, _ in found)
            terms = difference(self.integrand, *evaluations)
            return self._weighted(terms, found[0][1]).sum(axis=0)

    def place(self, point: Mapping[str, Any], s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """q and dq/ds. The second is 0 where q cannot be told from a limit."""
        low, high = map(Evaluation(point, ANALYTIC, exponential=False), self.limits)
        if self._is_finite:
            share, rest = (scipy.special.expit(side * np.pi * np.sinh(s)) for side in (1, -1))
            q, pace = low + (high - low) * share, (high - low) * share * rest * np.pi * np.cosh(s)
        else:
            q, pace = low + np.exp(s), np.exp(s)
        return q, pace * ((q != low) & (q != high))

    def search_nodes(self, kappa: float) -> np.ndarray:
        """Values of s that span the places where an integrand usually lives at this scale."""
        return self._first_rule(kappa).nodes

    def _first_rule(self, kappa: float) -> _Rule:
        """The variable may be a momentum, its square, or a pure number."""
        if self._is_finite:
            return _Rule(-3.1, 3.1, _FIRST_STEP / 2)
        scales = np.clip([0.0, math.log(kappa), 2 * math.log(kappa)], -200, 150)
        return _Rule(scales.min() - 8, scales.max() + 2, _FIRST_STEP)

    def _find_peaks(self, point: dict[str, Any]) -> np.ndarray:
        """(peak, 3): the place and the width in s, and the weight, for some of the fields."""
        flat = dict(zip(point, map(np.ravel, np.broadcast_arrays(*map(np.real, point.values())))))

        def on(program: Program, s: np.ndarray, fields: Any) -> tuple[np.ndarray, np.ndarray]:
            at = {name: values[fields] for name, values in flat.items()}
            q, pace = self.place(at, s)
            shape = np.broadcast_shapes(q.shape, *(values.shape for values in at.values()))
            found = [np.broadcast_to(each, shape) for each in program(at | {self.variable: q})]
            return np.reshape(found, (-1, *shape)).real, pace

        scan = _SCAN / 15 if self._is_finite else _SCAN
        signs = np.sign(on(self._differences, scan[:, None], slice(None))[0])
        if not len(
            crossings := np.argwhere((signs[:, 1:] * signs[:, :-1] <= 0) & (signs[:, :-1] != 0))
        ):
            return np.empty((0, 3))
        which, cell, fields = crossings[:: 1 + len(crossings) // _MOST_ROOTS].T
        low, high, each = scan[cell], scan[cell + 1], np.arange(len(cell))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            found = np.sign(on(self._differences, middle, fields)[0][which, each])
            low, high = np.where(found == signs[which, cell, fields], [middle, high], [low, middle])
        sides = low + np.multiply.outer([-1, 1], _DISTANCES)[..., None]
        values, pace = on(self._program, sides, fields)
        weights = np.nan_to_num(np.abs(values[0] * pace).sum(axis=0)) * _DISTANCES[:, None]
        peaks = np.array([low, _DISTANCES[weights.argmax(axis=0)], weights.max(axis=0)]).T
        is_outside = (low < self._rule.first) | (low > self._rule.last)
        return peaks[(weights[0] < _PEAKED * peaks[:, 2]) | (is_outside & (peaks[:, 2] > 0))]

    def _resolving_peaks(self, rule: _Rule) -> _Rule:
        if not len(self._peaks):
            return rule
        places, widths, _ = self._peaks.T
        first, last = min(rule.first, places.min() - 1), max(rule.last, places.max() + 1)
        first, last = max(first, self._range[0]), min(last, self._range[1])
        return _Rule(first, last, max(min(rule.step, widths.min()), (last - first) / _MOST_NODES))

    def _at_nodes(self, point: dict[str, Any], rank: int) -> tuple[dict[str, Any], np.ndarray]:
        """The nodes lie along a new first axis, before the `rank` axes of the fields."""
        q, pace = self.place(point, self._rule.nodes.reshape(-1, *[1] * rank))
        return point | {self.variable: q}, self._rule.step * pace

    @staticmethod
    def _weighted(values: Any, weights: np.ndarray) -> np.ndarray:
        """An integrand may be infinite at a limit, where the weight is 0."""
        return values * weights if weights.all() else np.where(weights == 0, 0.0, values * weights)

    def _checked_sum(self, terms: np.ndarray) -> tuple[Any, bool]:
        """The sum, and whether it stands. The rule is changed for the next sum in any case."""
        rule, nodes, total = self._rule, self._rule.nodes, terms.sum(axis=0)
        real = terms.real.reshape(len(terms), -1)
        sizes = np.abs(real).sum(axis=0)
        missed = self._peaks[self._peaks[:, 1] < rule.step / _FINER**2, 2].max(initial=0.0)
        if not (counts := np.isfinite(sizes) & (sizes > 0)).any():
            self.error, self._searched_at = float(missed > 0), math.nan
            return total, True
        # A field at which the integral is tiny needs no relative accuracy.
        sizes = np.where(counts, sizes + _SETTLED * np.median(sizes[counts]), np.nan)
        shares = np.abs(real) / sizes
        matter = nodes[np.fmax.reduce(shares, axis=1) > _NEGLIGIBLE]
        first, last = matter[0] - 2.5 * rule.step, matter[-1] + 2.5 * rule.step
        longer = max(2.0, (rule.last - rule.first) / 2)
        if is_short_below := matter[0] == nodes[0] and rule.first > self._range[0]:
            first -= longer
        if is_short_above := matter[-1] == nodes[-1] and rule.last < self._range[1]:
            last += longer
        first, last = max(first, self._range[0]), min(last, self._range[1])
        most = min(_MOST_NODES, _MOST_TERMS / len(sizes)) if len(sizes) > 1 else _MOST_NODES_ALONE
        least_step = (last - first) / max(most, 30)

        self.error = float(np.nanmax(np.abs(real[::2].sum(0) - real[1::2].sum(0)) / sizes))
        # The error of every other term is about the root of that of the whole sum.
        self.error = max(self.error, float(missed / np.nanmax(sizes)) ** 0.5)
        is_short = is_short_below or is_short_above
        is_coarse = self.error > _SETTLED and rule.step > _FINER * least_step and not is_short
        is_wasteful = self.error < _NEGLIGIBLE and rule.step * _FINER < _FIRST_STEP
        step = rule.step * (_FINER if is_wasteful else 1 / _FINER if is_coarse else 1)
        self._rule = _Rule(first, last, max(step, least_step))
        if (diverges := np.fmax(shares[0], shares[-1]) > _SETTLED).any():
            total = np.where(diverges.reshape(np.shape(total)), np.nan, total)[()]
        return total, not (is_short or is_coarse)


def _rank(values: Sequence[Any]) -> int:
    return max(map(np.ndim, values), default=0)
