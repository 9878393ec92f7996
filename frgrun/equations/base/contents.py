"""What a model consists of, found out by trying it: its couplings, functions and observables, what
its rates read, and whether it is symmetric under phi -> -phi.

So a formula and a Python class need declare none of this, and are treated alike.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs.system import names_for
from frgrun.loops.local import Local
from frgrun.loops.point import Point
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.results.metrics import is_free_name

if TYPE_CHECKING:
    from frgrun.equations.base.potential import PotentialEquation

_FIELDS = np.geomspace(1e-4, 1e3, 29)
_BOTH_SIDES = np.append(_FIELDS, -_FIELDS)
_PLACES = {"minimum": 0.83, "origin": 0.01}
"""The fields that stand for these places in a trial."""
_OF_A_POINT = {"phi", "rho", "kappa", "pi", *_PLACES, *names_for("U")}
_CURVATURES = ("d2U", "d3U", "d4U")
_DIFFERENCE = 1e-5
"""The relative step of the finite differences with which a complex step is compared."""


@dataclass(frozen=True)
class Contents:
    """The defaults are those of a potential that flows alone."""

    couplings: Mapping[str, float] = field(default_factory=dict)
    """Each with its value at the start."""
    functions: tuple[str, ...] = ()
    """Those beside U."""
    observables: tuple[str, ...] = ()
    in_rates: frozenset[str] = frozenset()
    in_observables: frozenset[str] = frozenset()
    """The attributes of a `Point` that the rates read, and those that the observables read. They
    are dotted, as in `minimum.d2U`."""
    like_chi: frozenset[str] = frozenset()
    """The observables that depend on U'' or higher derivatives, which are less accurate than U'."""
    of_scale: frozenset[str] = frozenset()
    """The observables whose formulas hold kappa itself, as that of an anomalous dimension does."""
    odd: frozenset[str] | None = frozenset()
    """The functions that are odd in phi. The others are even. None if the model has no such
    symmetry."""
    singular_at_origin: bool = False
    """Whether the rates divide by the field at the minimum or the origin."""

    @property
    def results(self) -> tuple[str, ...]:
        """The names of what the model adds to a run's observables."""
        return (*self.couplings, *self.functions, *self.observables)

    @property
    def is_plain(self) -> bool:
        """Whether it has only a potential, whose rate needs only phi, U' and U''."""
        return not (self.results or self.in_rates & {"U", *_PLACES})

    @property
    def reads_beyond_curvature(self) -> bool:
        """Whether a rate or an observable needs a derivative of U above the second by phi."""
        read = {name.rpartition(".")[2] for name in self.in_rates | self.in_observables}
        return bool(read & {"d3U", "d4U", "d2U_drho2"})

    @property
    def follows_minimum(self) -> bool:
        """Whether the rates depend on the source, so that each source has its own flow."""
        return "minimum" in self.in_rates


def inspected(equation: "PotentialEquation") -> Contents:
    """A model that frgrun cannot take is refused here."""
    with np.errstate(all="ignore"):
        starts = dict(equation.start(_BOTH_SIDES))
        if equation.is_vetted and not starts:
            return Contents(odd=frozenset() if equation.bare.even else None)
        contents = _with_names(equation, starts)
        contents = replace(contents, odd=_odd_functions(equation, contents, starts))
        if contents.odd is None and (by_rho := [n for n in contents.in_rates if "_drho" in n]):
            raise ConfigError(
                f"{min(by_rho)} is a derivative by rho, which needs a model that is even in phi. "
                "This one is not: check its starts and rates, or use derivatives by phi."
            )
        if not (equation.is_vetted or equation.is_typed):
            _check_complex_steps(equation, contents)
        return replace(
            contents,
            like_chi=_like_chi(equation, contents),
            of_scale=_of_scale(equation, contents),
            singular_at_origin=_is_singular_at_origin(equation, contents),
        )


def depends_on_scale(equation: "PotentialEquation") -> bool:
    at = _trial_point(equation.contents)
    with np.errstate(all="ignore"):
        first, *others = (equation.flow(kappa, at) for kappa in (1.0, 0.37, 1e-3, 41.0))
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
    """Arbitrary values with the model's symmetry. `factors` multiply those of the same names; the
    one named `all` multiplies each, to a power of its own."""

    def values(phi: Any) -> dict[str, Any]:
        wave, sign, found = 1.7 * np.log(np.abs(phi) + 1e-9), np.sign(phi), {"phi": phi}
        for k, function in enumerate(("U", *contents.functions)):
            for order, name in enumerate(names_for(function)[:-2]):
                is_odd = (order + (function in (contents.odd or ()))) % 2
                size = 1.3 + np.cos(wave + order + 5 * k)
                found[name] = size * (phi if name == "dU" else sign if is_odd else 1.0)
        found |= {name: np.float64(start or 0.6) for name, start in contents.couplings.items()}
        return {
            name: value * factors.get(name, 1.0) * factors.get("all", 1.0) ** np.cos(k)
            for k, (name, value) in enumerate(found.items())
        }

    special = {name: Point(values(np.float64(field))) for name, field in places.items()}
    known = values(phi)
    local = Local(known["phi"], (1, 2), np.array([known["dU"], known["d2U"]])[..., None])
    return Point(known | special, local)


def _with_names(equation: "PotentialEquation", starts: dict[str, Any]) -> Contents:
    couplings = {name: float(start) for name, start in starts.items() if np.ndim(start) == 0}
    contents = Contents(couplings, tuple(name for name in starts if name not in couplings))
    in_rates, in_observables, observables = set[str](), set[str](), dict[str, Any]()
    _check_names(contents)
    for kappa in equation.sample_scales():
        rates = equation.flow(kappa, _Spy(_trial_point(contents), in_rates))
        _check_rates(rates, contents)
        at_minimum = _trial_point(contents, np.float64(_PLACES["minimum"]))
        observables |= equation.measure(kappa, _Spy(at_minimum, in_observables))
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
    equation: "PotentialEquation", contents: Contents, starts: dict[str, Any]
) -> frozenset[str] | None:
    """An even start can have a rate that is not. So the rates are tried at a spread of points, and
    at their mirror images. A function that starts at 0 may turn out to be even or odd."""

    def has_parity(values: np.ndarray, is_odd: bool) -> bool:
        right, left = np.split(values, 2)
        return np.allclose(right, -left if is_odd else left, rtol=1e-9, atol=0, equal_nan=True)

    undecided = {name for name in contents.functions if not np.any(starts[name])}
    odd = frozenset(name for name in contents.functions if not has_parity(starts[name], False))
    if not (equation.bare.even and all(has_parity(starts[name], True) for name in odd)):
        return None
    for _ in range(1 + len(undecided)):
        at = _trial_point(replace(contents, odd=odd))
        failing = {
            name
            for rates in (equation.flow(kappa, at) for kappa in equation.sample_scales())
            for name in ("U", *contents.functions)
            if not has_parity(_varying(rates, name), name in odd)
        }
        if not failing:
            return odd
        odd ^= failing & undecided
    return None


def _like_chi(equation: "PotentialEquation", contents: Contents) -> frozenset[str]:
    kappa, phi = equation.sample_scales()[-1], np.float64(_PLACES["minimum"])
    changed = dict.fromkeys([*_CURVATURES, *(f"d2{name}" for name in contents.functions)], 1.1)
    before = equation.measure(kappa, _trial_point(contents, phi))
    after = equation.measure(kappa, _trial_point(contents, phi, _PLACES, **changed))
    return frozenset(name for name in before if before[name] != after[name])


def _of_scale(equation: "PotentialEquation", contents: Contents) -> frozenset[str]:
    at = _trial_point(contents, np.float64(_PLACES["minimum"]))
    first, last = (equation.measure(kappa, at) for kappa in equation.sample_scales()[[0, -1]])
    return frozenset(
        name for name in first if not np.array_equal(first[name], last[name], equal_nan=True)
    )


def _is_singular_at_origin(equation: "PotentialEquation", contents: Contents) -> bool:
    at = _trial_point(contents, places=dict.fromkeys(_PLACES, 0.0))
    usual = _trial_point(contents)
    for place in _PLACES:  # Derivatives by rho exist there, and the schemes give them.
        for function in {"U", *contents.functions} - set(contents.odd or ()):
            vars(getattr(at, place)).update(dict.fromkeys(names_for(function)[-2:], 0.7))
    there, beside = (equation.flow(equation.sample_scales()[0], each) for each in (at, usual))
    return any(
        np.any(np.isfinite(_varying(beside, name)) & ~np.isfinite(_varying(there, name)))
        for name in there
    )


def _check_complex_steps(equation: "PotentialEquation", contents: Contents) -> None:
    """frgrun differentiates a class's formulas by a complex step, which `abs` or `float` would
    silently spoil. Only the rate of U must not use its higher derivatives."""
    scales = equation.sample_scales()
    kappa = scales[len(scales) // 2]

    def outputs(factor: Any) -> Iterable[tuple[str, np.ndarray]]:
        at = _trial_point(contents, all=np.asarray(factor)[()])
        rates = equation.flow(kappa, at)
        for name, rate in rates.items():
            yield f"the rate of {name}", _whole(rate)
        if (mass := equation.regulator_mass(kappa * np.asarray(factor)[()], at)) is not None:
            yield "regulator_mass", mass

    advice = "Use NumPy's functions, and none of abs, float, math or .real on what varies."
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
            stepped = dict(outputs(1 + STEP))
    except TypeError as error:
        raise ConfigError(f"The model must take complex numbers ({error}). {advice}") from None
    above, below = dict(outputs(1 + _DIFFERENCE)), dict(outputs(1 - _DIFFERENCE))
    for name, value in stepped.items():
        slope = (above[name] - below[name]) / (2 * _DIFFERENCE)
        allowed = 1e-3 * np.abs(slope) + 1e-7 * np.abs(value)
        if np.mean(np.abs(derivative(np.asarray(value)) - slope) > allowed) > 0.25:
            raise ConfigError(
                f"frgrun differentiates by a complex step, and that fails for {name}. {advice}"
            )
    at = _trial_point(contents)
    plain = _varying(equation.flow(kappa, at), "U")
    vars(at).update(d3U=2 * at.d3U, d4U=2 * at.d4U)
    if not np.array_equal(plain, _varying(equation.flow(kappa, at), "U"), equal_nan=True):
        raise ConfigError("The rate of U cannot depend on at.d3U or at.d4U.")
