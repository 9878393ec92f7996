"""The Polyakov loop L and its conjugate Lbar, as the quark-meson model uses them.

With z = exp(-(E - mu) / T), the three colours of a quark together have the partition function

    1 + 3 L z + 3 Lbar z^2 + z^3

An antiquark has -mu, with L and Lbar exchanged. At L = Lbar = 1 the quarks are free, and at 0 they
come in threes. The gluons' free energy is the formula `glue`.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs.parser import Parser, Scope
from frgrun.inputs.program import Program
from frgrun.loops.local import beside_momenta

GLUE = (
    "T^4 * (-(6.75 - 1.95*(T0/T) + 2.625*(T0/T)^2 - 7.44*(T0/T)^3) * L*Lbar/2"
    " - 0.75*(L^3 + Lbar^3)/6 + 7.5*(L*Lbar)^2/4)"
)
"""The polynomial of Ratti, Thaler and Weise, hep-ph/0506234."""
T0_IN_GEV = 0.208
_VARIABLES = ("L", "Lbar", "T", "mu")
_FAR = 200.0
"""Beyond this (E - mu) / T a state is empty or full. The cube of z does not overflow yet."""
_LOOPS = np.linspace(0.0, 3.0, 601)
"""On which the starts of the search are chosen."""
_USUAL_SHARE = 0.6
"""The first start is for quarks with this part of the pressure that they have without a mass."""


class Colours(NamedTuple):
    """The statistics of quarks in this background. For several flows, each number is (flow, 1)."""

    loop: Any
    conjugate: Any

    def empty(self, energy: np.ndarray, mu: Any, heat: Any, kinetic: Any) -> tuple[Any, Any]:
        """As in `fermions.Statistics`."""
        loop, conjugate = (beside_momenta(each, kinetic) for each in self)
        quarks = _occupied((energy - mu) / heat, loop, conjugate)
        antiquarks = _occupied((energy + mu) / heat, conjugate, loop)
        return 1 - quarks[0] - antiquarks[0], (quarks[1] + antiquarks[1]) / heat

    def logarithm(self, gain: np.ndarray) -> np.ndarray:
        """Of the partition function, for each colour. `gain` is (2, ...): ln z of a quark, and that
        of an antiquark."""
        own = np.reshape(self, (2, *[1] * (gain.ndim - 1)))
        # Where z > 1, its cube is taken out, and the holes remain.
        first, second = np.where(gain > 0, own[::-1], own), np.where(gain > 0, own, own[::-1])
        z = np.exp(-np.abs(gain))
        return np.asarray(gain.clip(min=0) + np.log1p(z * (3 * first + z * (3 * second + z))) / 3)


def _occupied(x: np.ndarray, loop: Any, conjugate: Any) -> tuple[np.ndarray, np.ndarray]:
    """The occupation of each colour at x = (E - mu) / T, and minus its derivative by x."""
    z = np.exp(-np.minimum(np.maximum(x, -_FAR), _FAR))
    one, two, three = loop * z, conjugate * z * z, z * z * z
    whole = 1 + 3 * (one + two) + three
    mean = (one + 2 * two + three) / whole
    slope = (one + 4 * two + 3 * three) / whole - 3 * mean * mean
    return mean, slope * (np.abs(x) < _FAR)  # It is divided by a T that may be tiny.


class Glue:
    """The parsed formula. `names` holds the parameters that it uses."""

    def __init__(self, text: str, parameters: tuple[tuple[str, float | str], ...]) -> None:
        given = dict(parameters)
        for name in given.keys() & _VARIABLES[:2]:
            raise ConfigError(f"equation.parameters.{name}: that is the loop's name; pick another.")
        scope = Scope({name: name for name in _VARIABLES if name not in given}, given)
        parsed = Parser("equation.glue", text, scope)
        scope.refuse_problems()
        self.names, self._program = parsed.names, Program(parsed.tree)

    def __call__(self, loop: Any, conjugate: Any, temperature: float, mu: float) -> np.ndarray:
        values = (np.asarray(each, float) for each in (loop, conjugate, temperature, mu))
        with np.errstate(all="ignore"):
            return np.asarray(self._program(dict(zip(_VARIABLES, values)))[0] + 0.0 * loop)

    def starts(self, temperature: float, mu: float, quarks: float) -> tuple[float, ...]:
        """Values of L = Lbar from which to seek the stationary point. `quarks` is the pressure that
        massless ones gain from L = 0 to 1, of which real ones gain an unknown share.

        If the pressure can have two maxima for any share, the gluons have a transition of first
        order. There is then a start on either side, so that the stable branch is among those found.
        """
        glue = np.nan_to_num(self(_LOOPS, _LOOPS, temperature, mu), nan=np.inf, neginf=np.inf)
        if np.isinf(glue).all():
            raise ConfigError("equation.glue is undefined for all L = Lbar from 0 to 3.")
        shares = np.append(_USUAL_SHARE, np.linspace(0, 1, 41))
        pressures = np.outer(shares * quarks, _LOOPS) - glue
        around = np.pad(pressures, [(0, 0), (1, 1)], constant_values=-np.inf)
        is_maximum = (pressures > around[:, :-2]) & (pressures >= around[:, 2:])
        is_maximum[:, -1] = False
        if is_maximum.sum(axis=1).max() > 1:
            return tuple(_LOOPS[is_maximum.any(axis=0)][[0, -1]].tolist())
        found = _LOOPS[is_maximum[0]]
        return (float(found[0]) if len(found) else 0.5,)


glue_of = lru_cache(32)(Glue)
