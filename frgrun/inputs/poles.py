"""Finding the regulator in a typed dU/dkappa, from the places where the formula is singular.

A propagator such as 1 / (Z kappa^2 + M) has its pole at M = -Z kappa^2. Here M is a squared mass,
U'' or U' / phi. So frgrun looks for denominators, roots and logarithms of the form a + b M, where
a and b do not depend on the field. The least a / b is the regulator's mass. Inside an integral it
is also the least over the momenta.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from frgrun.inputs.integral import Integral
from frgrun.inputs.overflow import Evaluation
from frgrun.inputs.program import Program
from frgrun.inputs.trees import (
    ANALYTIC,
    RHO,
    Tree,
    differentiate,
    plus,
    power,
    rewritten,
    substituted,
    times,
    variables,
)

_GOLDSTONE = ("divide", "dU", "phi")
_BY_PHI = {
    "rho": RHO,
    "dU_drho": _GOLDSTONE,
    "d2U_drho2": ("divide", ("subtract", "d2U", _GOLDSTONE), ("power", "phi", 2.0)),
}
_MASSES = {"dU", "d2U", "dU_drho", "d2U_drho2"}
_NO_MASS = {"phi": 1.0, "dU": 0.0, "d2U": 0.0}
_BELOW = 12.0
"""The softest momentum is sought this many e-folds below the nodes that an integral starts with."""
_ZOOMS, _ZOOM_POINTS = 4, np.linspace(-1, 1, 41)
"""A softest momentum above 0 is found by zooming in so often, each time on so many points."""


class Poles:
    """Those of a rate. `running` are its variables that do not depend on the field."""

    def __init__(self, rate: Tree, running: Collection[str]) -> None:
        found = list(_masses_in(rate, running))
        self._plain = Program(*(mass for mass, integral in found if integral is None))
        self._integrated = [(Program(mass), integral) for mass, integral in found if integral]

    def __call__(self, running: Mapping[str, Any]) -> list[Any]:
        """Each a / b, for these values of kappa and the couplings, which may be complex."""
        return self._plain(running) + [_least(*each, running) for each in self._integrated]


def _least(mass: Program, integral: Integral, running: Mapping[str, Any]) -> Any:
    """Over the integral's variable."""

    def along(values: Mapping[str, Any], s: np.ndarray) -> np.ndarray:
        q = integral.place(values, s)[0]
        return np.asarray(mass({**values, integral.variable: q})[0] + 0 * q)

    real = {name: np.real(value) for name, value in running.items()}
    s = integral.search_nodes(real["kappa"] or 1.0)
    s, width = np.append(s[0] - _BELOW, s), s[1] - s[0]
    with np.errstate(all="ignore"):
        for _ in range(1 + _ZOOMS):
            masses = np.fmin(along(real, s), np.inf)
            softest = s[[k := int(np.argmax(masses <= masses.min() * (1 + 1e-14)))]]
            if k == 0:
                break
            s, width = softest + width * _ZOOM_POINTS, width / (len(_ZOOM_POINTS) // 2)
        # At a minimum the change of its place adds nothing to a derivative.
        return along(running, softest)[0]


def _masses_in(
    whole: Tree, running: Collection[str], integral: Integral | None = None
) -> Iterator[tuple[Tree, Integral | None]]:
    """The trees of a / b, each with the integral that it stands in, if any."""
    pending, seen, names = [(whole, False)], set(), dict[int, set[str]]()
    while pending:
        tree, singular = pending.pop()
        if (id(tree), singular) in seen or not _MASSES & variables(tree, names):
            continue
        seen.add((id(tree), singular))
        is_candidate = singular and variables(tree, names) <= {"phi", "rho", *_MASSES, *running}
        if is_candidate and (mass := _mass_in(tree, running)) is not None:
            yield mass, integral
            continue
        match tree:
            case ("divide", a, b):
                pending += [(a, singular), (b, True)]
            case ("sqrt" | "log", a):
                pending.append((a, True))
            case ("power", a, float() as n):
                pending.append((a, singular or n < 0 or n != round(n)))
            case (Integral() as inner, *arguments):
                is_plain = list(arguments) == inner.names and integral is None
                if is_plain and all(variables(end) <= set(running) for end in inner.limits):
                    yield from _masses_in(inner.integrand, {*running, inner.variable}, inner)
            case (operation, *branches):
                pending += [(branch, singular and operation == "multiply") for branch in branches]


def _mass_in(tree: Tree, running: Collection[str]) -> Tree | None:
    """a / b, if the tree is a + b U'' or a + b U' / phi. That is tested at a few points."""
    tree = substituted(tree, _BY_PHI)
    offset = rewritten(substituted(tree, _NO_MASS), _simplified)
    point = {name: np.float64(0.7 + 0.1 * k) for k, name in enumerate(sorted(running))}
    phi, radial, goldstone = np.array([[0.37, 1.0, 2.9], [0.3, 1.7, 0.6], [1.1, 0.2, 0.8]])
    at = Evaluation(point | {"phi": phi, "dU": goldstone * phi, "d2U": radial}, ANALYTIC, True)
    for name, mass in (("d2U", radial), ("dU", goldstone)):
        slope = rewritten(differentiate(tree, name), _simplified)
        if _MASSES & variables(slope):  # At those points a saturated tanh would pass for linear.
            return None
        factor = rewritten(substituted(slope, _NO_MASS), _simplified)
        with np.errstate(all="ignore"):
            linear = at(offset) + at(factor) * mass
            if factor != 0.0 and np.allclose(at(tree), linear, 1e-12, 0, equal_nan=True):
                return times(offset, power(factor, -1.0))
    return None


def _simplified(tree: Tree) -> Tree:
    """Without the terms that have become 0. The mass is evaluated at every step of a flow."""
    match tree:
        case ("add", a, b) if a == 0.0 or b == 0.0:
            return plus(a, b)
        case ("multiply", a, b) if a in (0.0, 1.0) or b in (0.0, 1.0):
            return times(a, b)
        case ("divide", 0.0, _):
            return 0.0
    return tree
