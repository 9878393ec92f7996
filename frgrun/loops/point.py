"""What a model's rates can read: the field, the functions with their derivatives, the couplings."""

import re
from typing import Any

import numpy as np

from frgrun.errors import FlowError, suggestion
from frgrun.loops.local import Local

_OF_THE_POTENTIAL = {"phi": "phi", "dU": "slope", "d2U": "curvature"}
_ON_REQUEST = ("minimum", "origin", "U", "d3U", "d4U")
"""These cost time, so a scheme gives them only to a model that is known to read them."""


class Unforeseen(FlowError, AttributeError):
    """A model reads an attribute that it did not read when it was tried."""

    def __init__(self, attribute: str) -> None:
        super().__init__(
            f"The model reads at.{attribute} where it does not exist. The rate of U has no at.d3U "
            "or at.d4U, and regulator_mass has only the couplings."
        )
        self.attribute = attribute


class Point:
    """Its attributes have the names that formulas use: `phi`, `rho`, `dU`, `d2U_drho2`, and so on
    for each function; and each coupling. `minimum` and `origin` are such points too.

    It stands for one value of the field, or for an array of them. Derivatives by rho = phi^2 / 2
    that are not given follow from those by phi.
    """

    def __init__(self, known: dict[str, Any], local: Local | None = None) -> None:
        vars(self).update(known, _local=local)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        vars(self)[name] = value = self._derived(name)
        return value

    def _derived(self, name: str) -> Any:
        if self._local is not None and name in _OF_THE_POTENTIAL:
            return getattr(self._local, _OF_THE_POTENTIAL[name])
        if name == "rho":
            return self.phi**2 / 2
        if found := re.fullmatch(r"d(\w+)_drho", name):
            return getattr(self, f"d{found[1]}") / self.phi
        if found := re.fullmatch(r"d2(\w+)_drho2", name):
            curvature, slope = getattr(self, f"d2{found[1]}"), getattr(self, f"d{found[1]}_drho")
            return (curvature - slope) / self.phi**2
        if name in _ON_REQUEST:
            raise Unforeseen(name)
        known = {*vars(self), *(_OF_THE_POTENTIAL if self._local else ())} - {"_local"}
        raise AttributeError(f"at.{name} does not exist here. {suggestion(name, known)}")


class Points:
    """One point of each of several flows. Its attributes are theirs, as arrays (flow, 1)."""

    def __init__(self, points: list[Point]) -> None:
        self._points = points

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        vars(self)[name] = value = np.array([[getattr(each, name)] for each in self._points])
        return value


def potential_at(at: Point) -> Local:
    """The potential in the form that keeps all digits of a loop, for frgrun's own equations."""
    return at._local


def from_rho(name: str, phi: Any, by_rho: Any, odd: bool = False) -> dict[str, Any]:
    """A function's entries for a `Point`, from f(rho) and its derivatives: four for U, and two for
    others. The function is f if it is even, and phi f if it is `odd`. Nothing is divided by phi."""
    f, square = by_rho, phi * phi
    if odd:
        values = phi * f[0], f[0] + square * f[1], phi * (3 * f[1] + square * f[2])
        return dict(zip((name, f"d{name}", f"d2{name}"), values))
    found = {name: f[0], f"d{name}": phi * f[1], f"d2{name}": f[1] + square * f[2]}
    if name == "U":
        found["d3U"] = phi * (3 * f[2] + square * f[3])
        found["d4U"] = 3 * f[2] + square * (6 * f[3] + square * f[4])
    return found | {f"d{name}_drho": f[1], f"d2{name}_drho2": f[2]}
