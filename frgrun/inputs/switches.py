"""Where a typed rate may switch a term on or off, so that an integrator can stop there.

Where a rate is 0 an integrator's steps grow, until one passes over a whole pulse. But a formula
shows where its pulses lie: one of its parts changes sign there, or has a peak. The same
in the field shows where a narrow well may lie.
"""

from collections.abc import Collection, Iterator

import numpy as np

from frgrun.inputs.integral import integrals_in
from frgrun.inputs.trees import RHO, Tree, branches, evaluate, margins, substituted, variables

_POINTS, _LEAST_SCALE = 2000, 1e-40
"""The scales are scanned evenly and logarithmically, on so many points each, down to this one."""
_ZOOMS, _ZOOM_POINTS = 13, 41
"""A place is then found to round-off, by zooming in so often on so many points."""
_ROUND_OFF = 1e-9
"""Between two points of the scan, a change by less than this part has no direction."""
_MOST = 200
"""A part with more sign changes or peaks is noise, or varies too fast to be missed."""
_SAME_ROOT, _SAME_PEAK = 1e-13, 1e-6
"""Places that agree to these parts are one."""
_FIELDS = 1e-7, 1e7
"""The range of either sign in which a narrow well is looked for."""
_STEEP = ("exp", "expm1", "tanh", "cosh", "sinh")
_CONDITIONS = ("less", "less_equal", "greater", "greater_equal", "logical_and", "logical_or")


def field_landmarks(trees: Collection[Tree], field: str) -> np.ndarray:
    """The values of a `field` at which a narrow well may lie: the `landmarks` of the exponents,
    denominators and conditions in the `trees`."""
    whole = substituted(("all", *trees), {"rho": RHO})
    sharp = [part[-1] for part in branches(whole) if part[0] in (*_STEEP, "divide")]
    sharp = [part for part in (*sharp, *margins(whole)) if field in variables(part)]
    mirrored = substituted(("all", *sharp), {field: ("multiply", -1.0, field)})[1:] if sharp else ()
    below, above = (landmarks(each, *_FIELDS, field) for each in (mirrored, sharp))
    return np.append(-below, above)


def landmarks(trees: Collection[Tree], low: float, high: float, name: str = "kappa") -> np.ndarray:
    """The values of the variable `name`, between `low` and `high`, at which a part of the `trees`
    that depends on it alone changes its sign or has a peak."""
    inner = [part for each in integrals_in(*trees) for part in (each.integrand, *each.limits)]
    if not (parts := _parts_in(name, [*trees, *inner, *margins(("all", *trees, *inner))])):
        return np.empty(0)
    scan = np.union1d(
        np.linspace(low, high, _POINTS)[1:], np.geomspace(max(low, _LEAST_SCALE), high, _POINTS)
    )
    roots, peaks, cache = list[float](), list[float](), dict[int, np.ndarray]()
    with np.errstate(all="ignore"):
        for part in parts:
            values = evaluate(part, {name: scan}, np, cache)
            rises = np.diff(values)
            rises = np.where(np.abs(rises) > _ROUND_OFF * np.abs(values[1:]), rises, 0.0)
            roots += [_root(part, name, scan[a], scan[b]) for a, b in _sign_changes(values)]
            turns = _sign_changes(rises)
            peaks += [_peak(part, name, scan[a], scan[b + 1], np.sign(rises[a])) for a, b in turns]
    found = [low, high]
    for places, distance in ((roots, _SAME_ROOT), (peaks, _SAME_PEAK)):
        for place in places:
            if np.all(np.abs(np.subtract(found, place)) > distance * place):
                found.append(place)
    return np.sort(found[2:])


def gates(rates: Collection[Tree], fixed: Collection[str], running: Collection[str]) -> list[Tree]:
    """Formulas that change sign at a switch which only the solution can place, as one on a
    coupling. The `fixed` variables do not flow. An exponential of the `running` ones is a switch
    too, which acts where its argument passes 1 or -1."""
    whole, names = ("all", *rates), dict[int, set[str]]()
    steep = [part[1] for part in branches(whole) if part[0] in _STEEP]
    turns = [
        ("add", part, side)
        for part in steep
        if variables(part, names) <= {*fixed, *running}
        for side in (1.0, -1.0)
    ]
    found = {id(part): part for part in (*margins(whole), *_sums_in(steep), *turns)}
    return [
        part
        for part in found.values()
        if not variables(part, names) <= set(fixed) or integrals_in(part)
    ]


def _sums_in(arguments: list[Tree]) -> Iterator[Tree]:
    """The sums and logarithms of which the `arguments` are made. Those under a root keep their
    sign."""
    pending, seen = list(arguments), set[int]()
    while pending:
        if not isinstance(part := pending.pop(), tuple) or id(part) in seen:
            continue
        seen.add(id(part))
        if part[0] in ("add", "subtract", "log"):
            yield part
        is_whole_power = part[0] == "power" and isinstance(part[2], float) and part[2] % 1 == 0
        if is_whole_power or part[0] in ("add", "subtract", "multiply", "divide"):
            pending += part[1:]


def _parts_in(name: str, trees: list[Tree]) -> list[Tree]:
    """The branches in that variable alone; and of each other product, its factors that are."""
    alone: set[int] = set()
    factors: dict[int, Tree] = {}

    def is_alone(part: Tree) -> bool:
        return (
            id(part) in alone
            if isinstance(part, tuple)
            else part == name or isinstance(part, float)
        )

    for part in branches(*trees):
        if isinstance(part[0], str) and all(map(is_alone, part[1:])):
            alone.add(id(part))
            factors[id(part)] = part
        elif part[0] in ("multiply", "divide"):
            kept = (each if is_alone(each) else factors.get(id(each), 1.0) for each in part[1:])
            factors[id(part)] = (part[0], *kept)
    names = dict[int, set[str]]()
    return [
        part for part in factors.values() if part[0] not in _CONDITIONS and variables(part, names)
    ]


def _sign_changes(values: np.ndarray) -> np.ndarray:
    """(change, 2): the places before and after each. Zeros and undefined values do not count."""
    places = np.flatnonzero(np.abs(values) > 0)
    changes = np.flatnonzero(np.diff(np.sign(values[places])))
    return np.transpose([places[changes], places[changes + 1]])[
        : len(changes) * (len(changes) <= _MOST)
    ]


def _root(part: Tree, name: str, low: float, high: float) -> float:
    for _ in range(_ZOOMS):
        x = np.linspace(low, high, _ZOOM_POINTS)
        signs = np.sign(evaluate(part, {name: x}, np, {}))
        after = max(int(np.argmax(signs != signs[0])), 1)
        low, high = x[after - 1], x[after]
    return float(high)


def _peak(part: Tree, name: str, low: float, high: float, sign: float) -> float:
    for _ in range(_ZOOMS // 2):
        x = np.linspace(low, high, _ZOOM_POINTS)
        values = np.nan_to_num(sign * evaluate(part, {name: x}, np, {}), nan=-np.inf)
        best = int(np.clip(values.argmax(), 1, _ZOOM_POINTS - 2))
        low, high = x[best - 1], x[best + 1]
    return float((low + high) / 2)
