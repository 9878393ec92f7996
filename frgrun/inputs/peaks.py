"""Where an integrand has its weight. No sum can see a peak that lies between or beyond its nodes.

So before any sum, the formula is surveyed over 200 decades of its variable, in two ways:

- Each term is climbed by itself, in its logarithm. That neither underflows, nor hides a peak behind
  another term.
- Where a difference such as E - mu vanishes or is least, the whole integrand is looked at from ever
  closer. That finds a narrow line or step on a slope.

The coordinate is u = ln(q - low) up to infinity, and u = ln((q - low) / (high - q)) between limits.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from frgrun.inputs.magnitudes import Magnitude, Magnitudes
from frgrun.inputs.overflow import Evaluation
from frgrun.inputs.program import Program
from frgrun.inputs.trees import ANALYTIC, SMALL_POWERS, Tree, branches, variables

INFINITE_RANGE, FINITE_RANGE = (-250.0, 200.0), (-230.0, 230.0)
"""The ends of u. Beyond them the powers of q overflow."""
_SPACING = 1.5
_ZOOM = np.linspace(-1, 1, 33)[:, None]
_ZOOM_SPACINGS = _SPACING / 16.0 ** np.arange(1, 14)
"""Each zoom spans the two cells beside the best point of the one before."""
_DISTANCES = _SPACING / 2.0 ** np.arange(44)
"""From the root of a difference, at which the integrand is looked at."""
_PROMINENT = 0.05
"""A summit's logarithm must be so much above its surroundings, and a dip's below."""
_NEGLIGIBLE = np.log(1e-10)
_UNDERFLOW = np.log(np.finfo(float).tiny)
_RESOLUTION = 1e-9
"""Within this part of a number, floating point has too few values for a sum."""
_NEAR_POLE = 1e-5
"""Round-off hides a pole within this distance at most."""
_TOWERS = 10.0
"""A needle's logarithm is so much above that of the integrand just beside it."""
_SOARS = 100.0
"""No usual power of q raises the logarithm by so much in one cell of the scan."""
_EVEN_FIELDS, _MOST_TERMS, _MOST_PLACES = 5, 64, 48


class Peaks(NamedTuple):
    """The place and the width of each in u, and its share of the integral. The width is 0 if no
    nodes could resolve it."""

    place: np.ndarray
    width: np.ndarray
    weight: np.ndarray


def along(low: Any, high: Any, u: np.ndarray, is_finite: bool) -> tuple[np.ndarray, np.ndarray]:
    """q and dq/du."""
    if not is_finite:
        return low + np.exp(u), np.exp(u)
    share, rest, length = scipy.special.expit(u), scipy.special.expit(-u), high - low
    return np.where(u < 0, low + length * share, high - length * rest), length * share * rest


class Survey:
    """Call it with a point, for the `Peaks` at a sample of its fields. The `integrand` may hold no
    integral that depends on the `variable`."""

    def __init__(self, integrand: Tree, variable: str, low: Tree, high: Tree) -> None:
        self._variable, self._limits, self._is_finite = variable, (low, high), high != np.inf
        first, last = FINITE_RANGE if self._is_finite else INFINITE_RANGE
        self._scan = np.linspace(first, last, round((last - first) / _SPACING) + 2)
        terms = [integrand, *_terms(integrand, variable)]
        differences = _differences(integrand, variable)
        self._n_terms, self._differences = len(terms), [Program(each) for each in differences]
        self._of_all = Magnitudes(terms + differences, variable)
        self._of_terms, self._of_whole = (Magnitudes(each, variable) for each in (terms, terms[:1]))

    @np.errstate(all="ignore")
    def __call__(self, point: Mapping[str, Any]) -> Peaks:
        sample = _sample_of(point)
        scanned, paces = self._at(self._of_all, sample, self._scan[:, None], slice(None))
        sign, size, blur = (each[: self._n_terms] for each in scanned)
        terms = Magnitude(sign, size + paces, blur)
        found = [self._climbed(sample, terms), self._at_ends(terms)]
        tallest = _least(terms)[0].max(axis=0)
        for k, program in enumerate(self._differences, self._n_terms):
            difference = Magnitude(*(each[k] for each in scanned))
            cells, fields = _most_promising(_roots_and_dips(difference), terms.size[0])
            if len(cells):
                places = self._least_of(program, sample, self._scan[cells], fields)
                lines = self._lines_at(sample, places, fields)
                found.append(lines[:, lines[2] > tallest[lines[3].astype(int)] + _NEGLIGIBLE])
        place, width, log_weight, fields = np.concatenate(found, axis=1)
        q, pace = self._place(sample, place, fields.astype(int))[1:]
        is_at_limit = np.abs(pace) < _RESOLUTION * np.abs(q)
        return Peaks(place, np.where(is_at_limit, 0.0, width), np.exp(log_weight))

    def _place(self, sample: dict[str, Any], u: np.ndarray, fields: Any) -> tuple[Any, Any, Any]:
        """The point at these fields, q and dq/du."""
        at = {name: values[fields] for name, values in sample.items()}
        low, high = map(Evaluation(at, ANALYTIC, exponential=False), self._limits)
        shape = np.broadcast_shapes(u.shape, *(values.shape for values in at.values()))
        q, pace = along(np.real(low), np.real(high), u, self._is_finite)
        return at, np.broadcast_to(q, shape), pace

    def _at(
        self, magnitudes: Magnitudes, sample: dict[str, Any], u: np.ndarray, fields: Any
    ) -> tuple[Magnitude, np.ndarray]:
        """With the logarithm of dq/du."""
        at, q, pace = self._place(sample, u, fields)
        return magnitudes(at, q), np.log(np.abs(pace))

    def _climbed(self, sample: dict[str, Any], terms: Magnitude) -> np.ndarray:
        """(4, peak): the place, the width, the logarithm of the weight and the field, for each
        summit of each term."""
        highest, others = _summits(terms)
        lower = _most_promising(others, terms.size)
        term, cell, field = np.concatenate([highest, lower], axis=1)
        place, (width, log_weight) = self._scan[cell], np.zeros((2, len(cell)))
        left = np.arange(len(cell))
        for spacing in _ZOOM_SPACINGS[:-1]:
            if not len(left):
                break
            u, each = place[left] + 16 * spacing * _ZOOM, np.arange(len(left))
            found, paces = self._at(self._of_terms, sample, u, field[left])
            sizes = np.where(found.sign == 0, -np.inf, found.size + paces)[term[left], :, each].T
            sizes = np.fmax(sizes, -np.inf)
            heights = np.exp(sizes - sizes.max(axis=0))
            area = spacing * heights.sum(axis=0)
            place[left], width[left] = u[sizes.argmax(axis=0), each], area / np.sqrt(2 * np.pi)
            log_weight[left] = sizes.max(axis=0) + np.log(area)
            is_near_top = sizes + found.blur[term[left], :, each].T >= sizes.max(axis=0) - 1
            left = left[is_near_top.sum(axis=0) < 3]
        log_weight[left] = np.inf  # The top of these lies between two floating-point numbers.
        heaviest = np.full(terms.size[:, 0].shape, -np.inf)
        np.fmax.at(heaviest, (term, field), log_weight)
        matters = log_weight >= heaviest[term, field] + _NEGLIGIBLE
        return np.array([place, width, log_weight, field])[:, matters]

    def _at_ends(self, terms: Magnitude) -> np.ndarray:
        """The same for an integrand that is largest at an end of the scan. It may diverge; or, if
        it soars there, have an unknown weight beyond."""
        whole, most = _least(terms)[0], terms.size[0] + terms.blur[0]
        cell, size, field = whole.argmax(axis=0), whole.max(axis=0), np.arange(whole.shape[1])
        soars = size > most[np.clip(cell, 1, len(whole) - 2), field] + _SOARS
        found = [self._scan[cell], np.where(soars, 0.0, 1.0), np.where(soars, np.inf, size), field]
        return np.array(found)[
            :, np.isin(cell, (0, len(whole) - 1)) & (soars | (size > _UNDERFLOW))
        ]

    def _least_of(
        self, difference: Program, sample: dict[str, Any], places: np.ndarray, fields: np.ndarray
    ) -> np.ndarray:
        """Near each of the `places`, the u at which it vanishes, or else is least in size."""
        each = np.arange(len(places))
        for spacing in _ZOOM_SPACINGS:
            at, q, _ = self._place(sample, u := places + 16 * spacing * _ZOOM, fields)
            values = np.real(difference(at | {self._variable: q})[0])
            sizes = np.fmin(np.abs(values), np.inf)
            sizes[:-1][np.sign(values[:-1]) * np.sign(values[1:]) < 0] = 0.0
            places = u[sizes.argmin(axis=0), each]
        return places

    def _lines_at(
        self, sample: dict[str, Any], places: np.ndarray, fields: np.ndarray
    ) -> np.ndarray:
        """As `_climbed`, for lines and steps at these `places`. Where an integrand is smooth, its
        change falls steadily with the distance. A line shows as a rise, at its own width."""
        u = places + np.multiply.outer([-1, 1], _DISTANCES)[..., None]
        found, paces = self._at(self._of_whole, sample, u, fields)
        sign, size, blur = found.sign[0], found.size[0] + paces, found.blur[0]
        values, errors = sign * np.exp(size), np.exp(size) * np.where(sign, blur, 1.0)
        changes = np.abs(np.diff(values, axis=1))
        changes = np.where(changes > 10 * (errors[:, 1:] + errors[:, :-1]), changes, 0.0)
        weights = changes.max(axis=0) * _DISTANCES[1:, None]
        lines = np.where(weights > 2 * np.minimum.accumulate(weights), weights, 0.0)
        best, weight = lines.argmax(axis=0), lines.max(axis=0)
        width = _DISTANCES[1 + best]
        # What still rises at the least distance is a pole, or a line of unknown weight.
        is_innermost = best == len(lines) - 1 - (weights[::-1] > 0).argmax(axis=0)
        weight[is_innermost & (width < _NEAR_POLE) & (weight > 0)] = np.inf
        # So is what shows only at the root itself.
        core, paces = self._at(self._of_whole, sample, places, fields)
        beside = size[:, _DISTANCES < _RESOLUTION][:, 0].max(axis=0)
        is_needle = core.size[0] + paces > beside + _TOWERS
        width[is_needle], weight[is_needle] = (
            0.0,
            np.exp(core.size[0] + paces)[is_needle] * _DISTANCES[-1],
        )
        return np.array([places, width, np.log(weight), fields])[:, weight > 0]


def _terms(integrand: Tree, variable: str) -> list[Tree]:
    """Its parts, with each sum in a numerator replaced by one of its terms in turn."""
    found: dict[int, list[Tree]] = {}
    names: dict[int, set[str]] = {}

    def parts(tree: Tree) -> list[Tree]:
        return found.get(id(tree), [])

    def summands(tree: Tree) -> list[Tree]:
        is_sum = isinstance(tree, tuple) and tree[0] in ("add", "subtract") and parts(tree)
        return parts(tree) if is_sum else [tree, *parts(tree)]

    for tree in (part for part in branches(integrand) if variable in variables(part, names)):
        match tree:
            case ("add" | "subtract", a, b):
                terms = summands(a) + summands(b)
            case ("multiply", a, b):
                terms = [(tree[0], x, b) for x in parts(a)] + [(tree[0], a, x) for x in parts(b)]
            case ("divide", a, b):
                terms = [(tree[0], x, b) for x in parts(a)]
            case ("power", a, n) if n in SMALL_POWERS:
                terms = [(tree[0], x, n) for x in parts(a)]
            case ("where", condition, a, b):
                terms = [(tree[0], condition, x, 0.0) for x in parts(a)]
                terms += [(tree[0], condition, 0.0, x) for x in parts(b)]
            case _:
                terms = []
        found[id(tree)] = terms[:_MOST_TERMS]
    return parts(integrand)


def _differences(integrand: Tree, variable: str) -> list[Tree]:
    """The sums and logarithms in denominators and arguments. A root elsewhere makes no peak."""
    inside, names = [], dict[int, set[str]]()
    for name, *arguments in branches(integrand):
        is_polynomial = name == "power" and arguments[1] in SMALL_POWERS
        if not (is_polynomial or name in ("add", "subtract", "multiply", "where")):
            inside += arguments[1:] if name == "divide" else arguments
    found = (part for part in branches(*inside) if part[0] in ("add", "subtract", "log"))
    return [part for part in found if variable in variables(part, names)]


def _sample_of(point: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """A few evenly spaced fields, and those at which any variable is extreme."""
    columns = [np.ravel(each) for each in np.broadcast_arrays(*map(np.real, point.values()))]
    chosen = set(np.linspace(0, len(columns[0]) - 1, _EVEN_FIELDS, dtype=int) if columns else ())
    for values in columns:
        nonzero = np.where(values == 0, np.inf, np.abs(values))
        chosen |= {values.argmin(), values.argmax(), np.abs(values).argmin(), nonzero.argmin()}
    return {name: values[sorted(chosen)] for name, values in zip(point, columns)}


def _least(found: Magnitude) -> np.ndarray:
    """The least size that round-off allows."""
    return np.fmax(np.where(found.sign == 0, -np.inf, found.size - found.blur), -np.inf)


def _stand_out(heights: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Whether each of the `heights` (..., scan, field), which lie between `least` and `most`, is a
    local maximum that round-off cannot explain."""
    ends = np.full((*heights.shape[:-2], 2, heights.shape[-1]), np.nan)
    heights, most = (np.concatenate([ends, each, ends], axis=-2) for each in (heights, most))
    here, before, after = heights[..., 2:-2, :], heights[..., 1:-3, :], heights[..., 3:-1, :]
    left = np.fmin(most[..., :-4, :], most[..., 1:-3, :])
    right = np.fmin(most[..., 3:-1, :], most[..., 4:, :])
    return ~((here <= before) | (here < after)) & (least > np.maximum(left, right) + _PROMINENT)


def _summits(terms: Magnitude) -> tuple[np.ndarray, np.ndarray]:
    """The indices (3, summit) of each term's highest point, if the term falls off on both sides of
    it, however slowly; and a mask of the other summits."""
    least, most = _least(terms), np.fmin(terms.size + terms.blur, np.inf)
    cell, height = least.argmax(axis=1), least.max(axis=1, keepdims=True)
    is_lower, offset = most < height - 1, np.arange(least.shape[1])[:, None] - cell[:, None]
    falls = (is_lower & (offset < 0)).any(axis=1) & (is_lower & (offset > 0)).any(axis=1)
    term, field = np.nonzero(falls)
    others = _stand_out(terms.size, least, most) & (offset != 0)
    return np.array([term, cell[term, field], field]), others


def _roots_and_dips(difference: Magnitude) -> np.ndarray:
    """A mask of the cells (scan, field) beside which it changes its sign, or is least in size."""
    sign, size, blur = difference
    found = _stand_out(-size, -size - blur, -_least(difference))
    found[:-1] |= sign[:-1] * sign[1:] < 0
    return found


def _most_promising(mask: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The indices (axis, place) of the mask. An integrand that oscillates has very many, and then
    those with the largest `sizes` are kept."""
    if not mask.any():
        return np.empty((mask.ndim, 0), int)
    return np.argwhere(mask)[np.argsort(-sizes[mask])[:_MOST_PLACES]].T
