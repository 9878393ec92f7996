"""`integral(f, q, low, high)` in a formula, by the trapezoidal rule after a change of variable.

Up to infinity the variable is s = ln(q - low), so the scale of q need not be known. Between finite
limits it is that of tanh-sinh quadrature. Either way the integrand dies out at both ends of s, and
if it is smooth, halving the step squares the error.

So each sum checks itself: by its outermost terms, and against the sum of every other term. The
nodes are changed until it passes. They are the same for all fields, so that the small error that
is left is a smooth function of the field.

No sum can see a peak that lies between or beyond its nodes. So `peaks` surveys the integrand
first, and again whenever its variables have moved. The nodes always cover the peaks that it found.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from frgrun.inputs.large_limit import leading_term
from frgrun.inputs.overflow import Evaluation, is_exponential
from frgrun.inputs.peaks import FINITE_RANGE, INFINITE_RANGE, Peaks, Survey, along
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
_NEAR_UPPER_LIMIT = 3.1
"""Beyond this s, q cannot be told from an upper limit, unless that is about 0."""
_ATTEMPTS = 40
_WIDTHS_PER_STEP = 3.0
"""A sum sees a peak if its step is at most so many of the peak's widths."""
_MISSED = 1e3
"""A peak that no sum sees counts as so many times its weight, since `error` overstates the rest."""
_MOST_DRIFT, _DRIFT_IN_WIDTHS = 0.5, 10.0
"""A survey holds until a variable has changed by the first part, or by the second number times the
relative width of the narrowest peak."""
_REMEMBERED = 8
"""So many surveys are kept, since a flow takes one integral at several places by turns."""
_SHARES = (0.382, 1e-70)
"""A survey takes an inner integrand at the first part of its range; if the sum is then 0, at the
second. An infinite range counts as being as long as the outer variable."""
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


@dataclass(eq=False)
class _Plan:
    """The nodes for variables that lie near these `extents`, by less than the part `drift`.

    `places`, `widths` and `weights` are those of the peaks, in s. The nodes must span `cover`, and
    stay within `bounds`. `was_zero` says that a sum of only zeros has been checked by a survey.
    """

    extents: list[tuple[float, float]]
    drift: float
    places: np.ndarray
    widths: np.ndarray
    weights: np.ndarray
    cover: tuple[float, float]
    bounds: tuple[float, float]
    rule: _Rule
    was_zero: bool = False

    def holds_for(self, extents: list[tuple[float, float]]) -> bool:
        return all(
            max(abs(a - c), abs(b - d)) <= self.drift * max(-a, b, -c, d) or (a, b) == (c, d)
            for (a, b), (c, d) in zip(self.extents, extents)
        )

    def propose(self, first: float, last: float, step: float, most: float) -> None:
        """Take that rule, as far as it sees all peaks that `most` nodes can resolve."""
        first = max(min(first, self.cover[0]), self.bounds[0])
        last = min(max(last, self.cover[1]), self.bounds[1])
        least_step, needed = (last - first) / most, _WIDTHS_PER_STEP * self.widths
        step = needed.min(initial=step, where=needed >= least_step)
        self.rule = _Rule(first, last, max(float(step), least_step))

    @property
    def missed(self) -> float:
        """The weight of the heaviest peak that the rule cannot see."""
        is_missed = _WIDTHS_PER_STEP * self.widths < self.rule.step
        return float(self.weights.max(initial=0.0, where=is_missed))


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
    value, nested = float(integral()), [integral, *integrals_in(integrand)]
    if not (math.isfinite(value) and all(each.is_settled for each in nested)):
        raise UnfitIntegral(
            "this integral does not converge, or its integrand has a sharp peak or step. If so, "
            f"split the integral there, and shift {variable} so that the peak or step lies at 0"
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
        guesses = [_without_integrals(integrand, variable, share) for share in _SHARES]
        is_exact = guesses[0] is integrand
        self._surveys = [
            Survey(each, variable, low, high) for each in guesses[: 1 if is_exact else None]
        ]
        self._plans: list[_Plan] = []

    @np.errstate(all="ignore")
    def __call__(self, *values: Any) -> Any:
        point = dict(zip(self.names, values))
        plan, is_new = self._plan_for(point)
        total, is_zero = self._sum(point, plan)
        if is_zero and not plan.was_zero:  # The weight may lie elsewhere.
            for survey in self._surveys[1:] if is_new else self._surveys:
                self._plans.remove(plan)
                total, is_zero = self._sum(point, plan := self._planned(point, survey))
                if not is_zero:
                    break
        plan.was_zero = is_zero
        return total

    def forget(self) -> None:
        """Make the next sum search for its peaks anew, however little its variables have moved."""
        self._plans.clear()

    @property
    def is_settled(self) -> bool:
        """Whether the last sum passed its check."""
        return self.error <= _SETTLED

    def summed(self, *points: Sequence[Any], difference: Callable[..., Any]) -> Any:
        """The sum of `difference(integrand, *evaluations)` over the present nodes, with one
        evaluation for each of the `points`, which hold the values of `names`."""
        with np.errstate(all="ignore"):
            named = [dict(zip(self.names, values)) for values in points]
            rule, rank = self._plan_for(named[0])[0].rule, _rank(points[0])
            found = [self._at_nodes(point, rule, rank) for point in named]
            evaluations = (Evaluation(at, ANALYTIC, self._exponential) for at, _ in found)
            terms = difference(self.integrand, *evaluations)
            return self._weighted(terms, found[0][1]).sum(axis=0)

    def place(self, point: Mapping[str, Any], s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """q and dq/ds. The second is 0 where q cannot be told from a limit."""
        low, high = map(Evaluation(point, ANALYTIC, exponential=False), self.limits)
        q, pace = along(low, high, np.pi * np.sinh(s) if self._is_finite else s, self._is_finite)
        pace = pace * np.pi * np.cosh(s) if self._is_finite else pace
        return q, pace * ((q != low) & (q != high))

    def search_nodes(self, kappa: float) -> np.ndarray:
        """Values of s that span the places where an integrand usually lives at this scale."""
        return self._first_rule(kappa).nodes

    def _first_rule(self, kappa: float) -> _Rule:
        """The variable may be a momentum, its square, or a pure number."""
        if self._is_finite:
            return _Rule(-_NEAR_UPPER_LIMIT, _NEAR_UPPER_LIMIT, _FIRST_STEP / 2)
        scales = np.clip([0.0, math.log(kappa), 2 * math.log(kappa)], -200, 150)
        return _Rule(scales.min() - 8, scales.max() + 2, _FIRST_STEP)

    def _plan_for(self, point: dict[str, Any]) -> tuple[_Plan, bool]:
        """And whether it is new."""
        extents = _extents(point)
        for plan in self._plans:
            if plan.holds_for(extents):
                return plan, False
        return self._planned(point, self._surveys[0]), True

    def _planned(self, point: dict[str, Any], survey: Survey) -> _Plan:
        kappa = float(np.real(point.get("kappa", 1.0))) or 1.0
        plan = self._plan_around(survey(point), _extents(point), self._first_rule(kappa))
        n_fields = math.prod(np.broadcast_shapes(*map(np.shape, point.values())))
        plan.propose(*self._likely_rule(plan), _most_nodes(n_fields))
        self._plans = [plan, *self._plans[: _REMEMBERED - 1]]
        return plan

    def _plan_around(self, peaks: Peaks, extents: list[tuple[float, float]], rule: _Rule) -> _Plan:
        def as_s(u: Any) -> Any:
            return np.arcsinh(np.divide(u, np.pi)) if self._is_finite else u

        places, widths = as_s(peaks.place), peaks.width
        cover = (
            as_s(peaks.place - 1).min(initial=np.inf),
            as_s(peaks.place + 1).max(initial=-np.inf),
        )
        first, last = as_s(FINITE_RANGE if self._is_finite else INFINITE_RANGE)
        if self._is_finite:
            widths = widths / (np.pi * np.cosh(places))
            last = min(last, places.max(initial=_NEAR_UPPER_LIMIT - 1) + 1)
        drift = min(_MOST_DRIFT, _DRIFT_IN_WIDTHS * peaks.width.min(initial=np.inf))
        return _Plan(extents, drift, places, widths, peaks.weight, cover, (first, last), rule)

    def _likely_rule(self, plan: _Plan) -> _Rule:
        """The last plan's, moved along with the peaks; or else one around them."""
        if not len(plan.places):
            return plan.rule
        (first, last), step = plan.cover, plan.rule.step
        if not (self._plans and len((before := self._plans[0]).places)):
            return plan.rule if self._is_finite else _Rule(first - 7, last + 1, step)
        below, above = before.cover[0] - before.rule.first, before.rule.last - before.cover[1]
        return _Rule(first - below, last + above, max(before.rule.step, step / _FINER**3))

    def _sum(self, point: dict[str, Any], plan: _Plan) -> tuple[Any, bool]:
        """And whether all its terms were 0."""
        for _ in range(_ATTEMPTS):
            at, weights = self._at_nodes(point, plan.rule, _rank(list(point.values())))
            terms = self._weighted(self._program(at)[0], weights)
            total, is_final = self._checked_sum(terms, plan)
            if is_final:
                break
        return total, not (np.any(total.real) or np.any(terms.real))

    def _at_nodes(
        self, point: dict[str, Any], rule: _Rule, rank: int
    ) -> tuple[dict[str, Any], np.ndarray]:
        """The nodes lie along a new first axis, before the `rank` axes of the fields."""
        q, pace = self.place(point, rule.nodes.reshape(-1, *[1] * rank))
        return point | {self.variable: q}, rule.step * pace

    @staticmethod
    def _weighted(values: Any, weights: np.ndarray) -> np.ndarray:
        """An integrand may be infinite at a limit, where the weight is 0."""
        return values * weights if weights.all() else np.where(weights == 0, 0.0, values * weights)

    def _checked_sum(self, terms: np.ndarray, plan: _Plan) -> tuple[Any, bool]:
        """The sum, and whether it stands. The rule is changed for the next sum in any case."""
        rule, nodes, total = plan.rule, plan.rule.nodes, terms.sum(axis=0)
        real = terms.real.reshape(len(terms), -1)
        sizes = np.abs(real).sum(axis=0)
        if not (counts := np.isfinite(sizes) & (sizes > 0)).any():
            self.error = float(plan.missed > 0)
            return total, True
        # A field at which the integral is tiny needs no relative accuracy.
        sizes = np.where(counts, sizes + _SETTLED * np.median(sizes[counts]), np.nan)
        shares = np.abs(real) / sizes
        matter = nodes[np.fmax.reduce(shares, axis=1) > _NEGLIGIBLE]
        first, last = matter[0] - 2.5 * rule.step, matter[-1] + 2.5 * rule.step
        longer = max(2.0, (rule.last - rule.first) / 2)
        if is_short_below := matter[0] == nodes[0] and rule.first > plan.bounds[0]:
            first -= longer
        if is_short_above := matter[-1] == nodes[-1] and rule.last < plan.bounds[1]:
            last += longer
        most = _most_nodes(len(sizes))

        self.error = float(np.nanmax(np.abs(real[::2].sum(0) - real[1::2].sum(0)) / sizes))
        is_short = is_short_below or is_short_above
        is_coarse = self.error > _SETTLED and not is_short
        is_wasteful = self.error < _NEGLIGIBLE and rule.step * _FINER < _FIRST_STEP
        self.error = max(self.error, min(1.0, _MISSED * plan.missed / float(np.nanmax(sizes))))
        step = rule.step * (_FINER if is_wasteful else 1 / _FINER if is_coarse else 1)
        plan.propose(first, last, step, most)
        if is_coarse and plan.rule.step > 1.001 * step:  # Finer nodes are too costly.
            is_coarse = False
            plan.propose(first, last, rule.step, most)
        if (diverges := np.fmax(shares[0], shares[-1]) > _SETTLED).any():
            total = np.where(diverges.reshape(np.shape(total)), np.nan, total)[()]
        return total, not (is_short or is_coarse)


def _without_integrals(tree: Tree, variable: str, share: float) -> Tree:
    """With each integral that depends on the `variable` replaced by its integrand at one place.
    That shows where the tree has its weight, at a small part of the cost."""

    def at_one_place(part: Tree) -> Tree:
        is_integral = isinstance(part, tuple) and isinstance(part[0], Integral)
        if not (is_integral and variable in variables(part)):
            return part
        inner, arguments = part[0], dict(zip(part[0].names, part[1:]))
        low, high = (substituted(limit, arguments) for limit in inner.limits)
        length = variable if high == math.inf else apply("subtract", high, low)
        place = apply("add", low, times(share, length))
        return times(length, substituted(inner.integrand, arguments | {inner.variable: place}))

    return rewritten(tree, at_one_place)


def _extents(point: Mapping[str, Any]) -> list[tuple[float, float]]:
    """The least and the greatest value of each variable."""
    reals = (np.asarray(value).real for value in point.values())
    return [(float(each.min()), float(each.max())) for each in reals]


def _most_nodes(n_fields: int) -> float:
    return max(30, min(_MOST_NODES, _MOST_TERMS / n_fields)) if n_fields > 1 else _MOST_NODES_ALONE


def _rank(values: Sequence[Any]) -> int:
    return max(map(np.ndim, values), default=0)
