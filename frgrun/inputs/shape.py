"""The shape F(y) of a regulator r = kappa^2 F(q^2 / kappa^2), as a user's formula.

A flow asks for F over sixty decades of y, and a formula such as y / (exp(y) - 1) breaks down in
floating point at both ends. So it is examined once, and then only evaluated where it is sound.
"""

from typing import Any

import numpy as np
import scipy

from frgrun.errors import ConfigError
from frgrun.inputs.parser import Parser, Scope
from frgrun.inputs.trees import Tree, differentiate, evaluate, margins, rewritten, with_expm1

_KEY = "regulator.shape"
_PROBES = np.logspace(-30, 60, 18001) * np.pi / 3
"""The values of y at which F is examined. The factor keeps them off round numbers."""
_GONE = 1e-60
"""Where F stays below this, it is taken to be 0."""
_ROUND_OFF = 1e-9
"""As a part of F."""
_LEVEL = 1e-3
"""F has a limit at y = 0 if it changes by less than this part in the last e-fold."""
_TINY = 1e-12
"""No result depends on what F does below this y, or on a change of F by its square root."""
_BESIDE = 1e-13
"""The relative distance in y from a kink to its two sides."""
_JUMP = 1e-5
"""F jumps if its two sides differ by more than this part of y + F."""


class Shape:
    """A parsed shape that regulates. `kinks` are the values of y at which it is not smooth, and
    `is_bounded` says whether F(0) is finite."""

    @np.errstate(all="ignore")
    def __init__(self, text: str) -> None:
        parsed = Parser(_KEY, text, scope := Scope({"y": "y"}, {}))
        with parsed.noting_deep_nesting():
            tree = rewritten(parsed.tree, with_expm1)
            self._trees = tree, differentiate(tree, "y")
        scope.refuse_problems()
        self.text = parsed.text
        values, growth = self._plain(_PROBES)
        first = self._least_sound(values, growth)
        self.is_bounded = not growth[first] > (1 + _LEVEL) * values[first]
        last = max(np.flatnonzero(np.abs(values) > _GONE).max(initial=0) + 1, first + 1)
        sound = slice(first, last + 1)
        self._least, self._most = _PROBES[sound][[0, -1]]
        self._vanishes = last < len(_PROBES)
        growth = np.where(np.abs(values) <= _GONE, 0.0, growth)
        self._check(_PROBES[sound], values[sound], growth[sound])
        self.kinks = self._find_kinks(_PROBES[sound])

    def __call__(self, y: Any, xp: Any = np) -> tuple[Any, Any]:
        """F, and F - y F', which is dr/dkappa over 2 kappa. `xp` is NumPy or `jax.numpy`."""
        with np.errstate(all="ignore"):
            values, growth = self._plain(xp.clip(y, self._least, self._most), xp)
        # Where F is that small, an exponential in its slope may have overflowed.
        is_gone = self._vanishes & ((y >= self._most) | (xp.abs(values) <= _GONE))
        return xp.where(is_gone, 0.0, values), xp.where(is_gone, 0.0, growth)

    def _plain(self, y: Any, xp: Any = np) -> tuple[Any, Any]:
        cache: dict[int, Any] = {}
        values, slopes = (evaluate(tree, {"y": y}, xp, cache) for tree in self._trees)
        return values + 0 * y, values - y * slopes

    def _refuse(self, cause: str) -> ConfigError:
        return ConfigError(f"{_KEY} ({self.text}) {cause}")

    def _least_sound(self, values: np.ndarray, growth: np.ndarray) -> int:
        """The index of the probe below which F is held constant, since it would overflow or lose
        its digits. Those show in a comparison with extended precision."""
        small = slice(_PROBES.searchsorted(1.0))
        precise, y = self._plain(_PROBES[small].astype(np.longdouble)), _PROBES[small]
        lost = np.abs(values[small] - precise[0]) + np.abs(growth[small] - precise[1])
        is_sound = (lost <= _ROUND_OFF * (np.abs(values[small]) + y)) & (values[small] < 1 / _GONE)
        first = np.flatnonzero(~is_sound).max(initial=-1) + 1
        is_level = abs(growth[first] - values[first]) <= _TINY**0.5 * abs(values[first])
        if not (is_level or _PROBES[first] < _TINY or values[first] > 1 / _TINY):
            raise self._refuse(
                f"is undefined, or loses its digits, below y = {_PROBES[first]:.3g}. It must be "
                "defined for all y > 0. If two terms cancel there, give its series in a where()."
            )
        return int(first)

    def _check(self, y: np.ndarray, values: np.ndarray, growth: np.ndarray) -> None:
        def first(is_bad: np.ndarray) -> str:
            return f"y = {y[is_bad][np.abs(np.log(y[is_bad])).argmin()]:.3g}"

        if np.any(bad := ~np.isfinite(values + growth)):
            raise self._refuse(
                f"or its slope is not a finite number at {first(bad)}. It must be defined for all "
                "y > 0: to end it at y = 1, write where(y < 1, ..., 0)."
            )
        if np.any(bad := values < -_ROUND_OFF * np.minimum(np.abs(values[0]), 1.0)):
            raise self._refuse(
                f"is negative at {first(bad)}, so it does not regulate: it would make those modes "
                "lighter. To cut it off at 0, write max(..., 0)."
            )
        if not values[0] > max(_ROUND_OFF * values.max(), _TINY):
            grows = values.argmax() == len(values) - 1 and values[0] > _TINY
            raise self._refuse(
                "grows without bound at large y, so it suppresses the fast modes more than the "
                "slow ones. It must stay bounded, as exp(-y) does."
                if grows
                else "vanishes at y = 0, so it does not regulate: the slowest modes get no mass. "
                "Note that r = kappa^2 F; for a shape s with r = q^2 s, give y*s."
            )
        if np.any(bad := growth < -_ROUND_OFF * np.maximum(values, min(values[0], 1.0))):
            raise self._refuse(
                f"rises faster than y at {first(bad)}. So r would grow there as kappa falls, and "
                "the flow would be ill posed. F / y must fall everywhere."
            )

    def _find_kinks(self, y: np.ndarray) -> np.ndarray:
        """Where a comparison, or the argument of abs or sign, changes sides. A jump is refused."""
        found = []
        for each in margins(self._trees[0]):

            def side(y: Any, margin: Tree = each) -> Any:
                return np.where(evaluate(margin, {"y": y}, np, {}) + 0 * y > 0, 1.0, -1.0)

            for k in np.flatnonzero(np.diff(side(y))):
                found.append(scipy.optimize.bisect(side, *y[k : k + 2], xtol=1e-300, rtol=1e-15))
        kinks = np.unique([float(f"{each:.14g}") for each in found])
        below, above = (self(kinks * (1 + sign * _BESIDE))[0] for sign in (-1, 1))
        for place in kinks[~(np.abs(below - above) <= _JUMP * (kinks + above))]:
            raise self._refuse(
                f"jumps at y = {place:.6g}, so dr/dkappa has a delta function there, which frgrun "
                "cannot integrate. Make it continuous."
            )
        return kinks
