"""Finding out the `Contents` of a user's model, by trying its formulas at made-up values.

So a formula and a Python class need declare none of this, and are treated alike. A trial can miss
what a coupling or a scale switches on, so the equation's `lessons` overrule it. Throughout,
`scales` are a few that span the flow, from high to low.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from frgrun.equations.base.analytic import check_complex_step, is_complex
from frgrun.equations.base.contents import Contents
from frgrun.equations.base.lessons import Lessons
from frgrun.equations.base.public import PotentialModel
from frgrun.equations.base.quantities import is_free_name
from frgrun.errors import ConfigError
from frgrun.inputs.system import names_for
from frgrun.loops.local import Local
from frgrun.loops.point import Point

_FIELDS = np.geomspace(1e-4, 1e3, 29)
_BOTH_SIDES = np.append(_FIELDS, -_FIELDS)
_OF_ORDER_ONE = _BOTH_SIDES[np.abs(np.log10(np.abs(_BOTH_SIDES))) < 1]
_PLACES = {"minimum": 0.83, "origin": 0.01}
"""The fields that stand for these places in a trial."""
_OF_A_POINT = {"phi", "rho", "kappa", "pi", *_PLACES, *names_for("U")}
_EXCUSED = 0.25
"""A complex step may fail at this part of the made-up values, which a flow need never meet."""
_CURVATURES = ("d2U", "d3U", "d4U")


@np.errstate(all="ignore")
def has_starts(model: PotentialModel) -> bool:
    """Whether anything flows beside U."""
    return bool(model.start(_BOTH_SIDES))


@np.errstate(all="ignore")
def inspected(
    model: PotentialModel,
    scales: np.ndarray,
    lessons: Lessons,
    *,
    may_be_even: bool,
    takes_complex: bool,
) -> Contents:
    """A model that frgrun cannot take is refused here. Unless it is known that it `takes_complex`
    numbers, that is tried too."""
    starts = dict(model.start(_BOTH_SIDES))
    contents = _with_names(model, scales, starts)
    odd = _odd_functions(model, scales, contents, starts) if may_be_even else None
    contents = replace(contents, odd=odd, in_rates=contents.in_rates | lessons.reads)
    if contents.odd is None and (by_rho := [n for n in contents.in_rates if "_drho" in n]):
        when = " at every scale of its flow" if lessons.uneven else ""
        raise ConfigError(
            f"{min(by_rho)} is a derivative by rho, which needs a model that is even in phi. "
            f"This one is not{when}: check its starts and rates, or use derivatives by phi."
        )
    if not takes_complex:
        _check_complex_steps(model, scales, contents)
    return replace(
        contents,
        like_chi=_like_chi(model, scales, contents),
        of_scale=_of_scale(model, scales, contents),
        singular_at_origin=_is_singular_at_origin(model, scales, contents),
    )


def depends_on_scale(model: PotentialModel, contents: Contents) -> bool:
    at = _trial_point(contents)
    with np.errstate(all="ignore"):
        first, *others = (model.flow(kappa, at) for kappa in (1.0, 0.37, 1e-3, 41.0))
        return not all(
            np.allclose(_whole(first[name]), _whole(other[name]), 1e-8, 0, equal_nan=True)
            for other in others
            for name in first
        )


def _whole(rate: Any) -> Any:
    return rate[0] + rate[1] if isinstance(rate, tuple) else rate


class _Spy(Point):
    """A point that adds the name of all that is read from it to a set."""

    def __init__(self, point: Point, read: set[str], prefix: str = "") -> None:
        vars(self).update(_point=point, _read=read, _prefix=prefix)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._point, name)
        if name.startswith("_"):
            return value
        self._read.add(name if name in _PLACES else self._prefix + name)
        return _Spy(value, self._read, f"{name}.") if name in _PLACES else value


def _trial_point(
    contents: Contents,
    phi: Any = _BOTH_SIDES,
    places: Mapping[str, float] = _PLACES,
    **factors: Any,
) -> Point:
    """Arbitrary values with the model's symmetry. `factors` multiply those of the same names."""

    def values(phi: Any) -> dict[str, Any]:
        wave, sign, found = 1.7 * np.log(np.abs(phi) + 1e-9), np.sign(phi), {"phi": phi}
        for k, function in enumerate(contents.named_functions):
            for order, name in enumerate(names_for(function)[:-2]):
                is_odd = (order % 2 == 1) != (function in (contents.odd or ()))
                size = 1.3 + np.cos(wave + order + 5 * k)
                found[name] = size * (phi if name == "dU" else sign if is_odd else 1.0)
        found |= {name: np.float64(start or 0.6) for name, start in contents.couplings.items()}
        return {name: value * factors.get(name, 1.0) for name, value in found.items()}

    special = {name: Point(values(np.float64(field))) for name, field in places.items()}
    known = values(phi)
    local = Local(known["phi"], (1, 2), np.array([known["dU"], known["d2U"]])[..., None])
    return Point(known | special, local)


def _with_names(model: PotentialModel, scales: np.ndarray, starts: dict[str, Any]) -> Contents:
    if complex_starts := [name for name, start in starts.items() if is_complex(start)]:
        raise ConfigError(f"The start of {complex_starts[0]} is complex. It must be real.")
    couplings = {name: float(start) for name, start in starts.items() if np.ndim(start) == 0}
    contents = Contents(couplings, tuple(name for name in starts if name not in couplings))
    in_rates, in_observables, observables = set[str](), set[str](), dict[str, Any]()
    _check_names(contents)
    for kappa in scales:
        rates = model.flow(kappa, _Spy(_trial_point(contents), in_rates))
        _check_rates(rates, contents)
        at_minimum = _trial_point(contents, np.float64(_PLACES["minimum"]))
        observables |= model.measure(kappa, _Spy(at_minimum, in_observables))
    if arrays := [name for name, value in observables.items() if np.ndim(value)]:
        raise ConfigError(f"The observable {arrays[0]} must be one number.")
    for name, start in couplings.items():
        if not np.isfinite(start):
            raise ConfigError(f"The coupling {name} starts at {start}. Give it a finite start.")
    contents = replace(contents, observables=tuple(observables))
    _check_names(contents)
    return replace(contents, in_rates=frozenset(in_rates), in_observables=frozenset(in_observables))


def _check_names(contents: Contents) -> None:
    derived = {name for function in contents.functions for name in names_for(function)[1:]}
    for k, name in enumerate(contents.results):
        flows = k < len(contents.results) - len(contents.observables)
        if not (isinstance(name, str) and name.isidentifier() and not name.startswith("_")):
            raise ConfigError(f"{name!r} cannot be a name. Use letters, digits and _.")
        if name in contents.results[:k]:
            raise ConfigError(f"{name} flows, so it is an observable already. Pick another name.")
        if not is_free_name(name) or (flows and name in _OF_A_POINT | derived):
            raise ConfigError(
                f"The name {name} is taken by one of frgrun's variables or results. Pick another."
            )


def _check_rates(rates: Any, contents: Contents) -> None:
    flowing = {"U", *contents.couplings, *contents.functions}
    if not isinstance(rates, Mapping) or set(rates) != flowing:
        given = sorted(rates) if isinstance(rates, Mapping) else type(rates).__name__
        raise ConfigError(
            "flow() must return a dict with a rate for U and for each name in start(): "
            f"{sorted(flowing)}. It returned {given}."
        )
    for name in contents.couplings:
        if np.ndim(rates[name]):
            raise ConfigError(
                f"{name} starts as one number, but its rate depends on the field. Take that rate "
                f"from at.minimum or at.origin; or, for a function, start {name} as 1 + 0 * phi."
            )


def _varying(rates: Mapping[str, Any], name: str) -> np.ndarray:
    rate = rates[name]
    return np.asarray(rate[0] if isinstance(rate, tuple) else rate) + 0 * _BOTH_SIDES


def _odd_functions(
    model: PotentialModel, scales: np.ndarray, contents: Contents, starts: dict[str, Any]
) -> frozenset[str] | None:
    """An even start can have a rate that is not. So the rates are tried at a spread of points, and
    at their mirror images. A function that starts at 0 may turn out to be even or odd."""

    def has_parity(values: np.ndarray, is_odd: bool) -> bool:
        right, left = np.split(values, 2)
        return np.allclose(right, -left if is_odd else left, rtol=1e-9, atol=0, equal_nan=True)

    undecided = {name for name in contents.functions if not np.any(starts[name])}
    odd = frozenset(name for name in contents.functions if not has_parity(starts[name], False))
    if not all(has_parity(starts[name], True) for name in odd):
        return None
    for _ in range(1 + len(undecided)):
        at = _trial_point(replace(contents, odd=odd))
        failing = {
            name
            for rates in (model.flow(kappa, at) for kappa in scales)
            for name in contents.named_functions
            if not has_parity(_varying(rates, name), name in odd)
        }
        if not failing:
            return odd
        odd ^= failing & undecided
    return None


def _like_chi(model: PotentialModel, scales: np.ndarray, contents: Contents) -> frozenset[str]:
    kappa, phi = scales[-1], np.float64(_PLACES["minimum"])
    changed = dict.fromkeys([*_CURVATURES, *(f"d2{name}" for name in contents.functions)], 1.1)
    before = model.measure(kappa, _trial_point(contents, phi))
    after = model.measure(kappa, _trial_point(contents, phi, _PLACES, **changed))
    return frozenset(name for name in before if before[name] != after[name])


def _of_scale(model: PotentialModel, scales: np.ndarray, contents: Contents) -> frozenset[str]:
    at = _trial_point(contents, np.float64(_PLACES["minimum"]))
    first, last = (model.measure(kappa, at) for kappa in scales[[0, -1]])
    return frozenset(
        name for name in first if not np.array_equal(first[name], last[name], equal_nan=True)
    )


def _is_singular_at_origin(model: PotentialModel, scales: np.ndarray, contents: Contents) -> bool:
    at = _trial_point(contents, places=dict.fromkeys(_PLACES, 0.0))
    usual = _trial_point(contents)
    for place in _PLACES:  # Derivatives by rho exist there, and the schemes give them.
        for function in set(contents.named_functions) - set(contents.odd or ()):
            vars(getattr(at, place)).update(dict.fromkeys(names_for(function)[-2:], 0.7))
    there, beside = (model.flow(scales[0], each) for each in (at, usual))
    return any(
        np.any(np.isfinite(_varying(beside, name)) & ~np.isfinite(_varying(there, name)))
        for name in there
    )


def _check_complex_steps(model: PotentialModel, scales: np.ndarray, contents: Contents) -> None:
    """Only the rate of U must not use its higher derivatives."""
    kappa = scales[len(scales) // 2]
    check_complex_step(model, kappa, vars(_trial_point(contents, _OF_ORDER_ONE)), 1e-3, _EXCUSED)
    at = _trial_point(contents)
    plain = _varying(model.flow(kappa, at), "U")
    vars(at).update(d3U=2 * at.d3U, d4U=2 * at.d4U)
    if not np.array_equal(plain, _varying(model.flow(kappa, at), "U"), equal_nan=True):
        raise ConfigError("The rate of U cannot depend on at.d3U or at.d4U.")
