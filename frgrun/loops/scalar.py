"""The loop of an O(N) field in the local potential approximation.

    dU/dkappa = sum over modes of  dr/dkappa [l(U'') + (N - 1) l(U' / phi)] / 2

With E^2 = q^2 + r + M, the threshold function l(M) is 1 / E^2. A temperature T adds a direction of
time that is not regulated, and makes it coth(E / 2T) / 2E.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from frgrun.loops.local import Local, Rates, beside_momenta

_EMPTY = 300.0
"""No state with an energy above this multiple of the temperature is occupied."""
_COLD = 1e-80


class Modes(NamedTuple):
    """The momenta that a loop runs over, as functions of kappa."""

    terms: Callable[[float], tuple[Any, Any]]
    """q^2 + r of each, and its weight dr/dkappa / 2 times its share of all modes. With Litim's
    regulator all modes are alike, and these are two plain numbers."""
    gap: Callable[[float], tuple[float, float]]
    """The least q^2 + r, and its derivative by kappa."""
    regulated: Callable[[float], Any] | None = None
    """In the continuum: the weights with r / kappa in place of dr/dkappa."""

    def regulator_mass(self, kappa: Any) -> Any:
        """The least q^2 + r, at a kappa that may have a complex step."""
        value, rate = self.gap(kappa.real)
        return value + rate * (kappa - kappa.real)


def scalar_loop(
    modes: Modes,
    kappa: float,
    local: Local,
    n_components: float,
    temperature: float | None = None,
    running: tuple[Any, Any] | None = None,
) -> Rates:
    """If the scheme gives a reference energy, the loop at that energy is the constant part.

    `running` are Z and eta = -dln Z / dln kappa, if the gradient term and the regulator are both
    multiplied by Z. Then E^2 = q^2 + r + M / Z, and dr/dkappa loses eta r / kappa.
    """
    kinetic, weights = modes.terms(kappa)
    has_goldstones = isinstance(n_components, np.ndarray) or n_components != 1
    if running is None:
        squared, reference, below = local.energies(kinetic, has_goldstones)
    else:
        assert modes.regulated
        squared, reference, below = local.energies(kinetic, has_goldstones, running[0])
        z, eta = (beside_momenta(each, kinetic) for each in running)
        squared = squared / z
        reference, below = (None, None) if reference is None else (reference / z, below / z)
        weights = weights - eta * modes.regulated(kappa)
    summed = _over_momenta if isinstance(kinetic, np.ndarray) else np.multiply
    if temperature is None:
        varying = 1 / squared if reference is None else below / (squared * reference)
        usual = 0.0 if reference is None else 1 / reference
    else:
        varying, usual = _thermal(squared, reference, below, beside_momenta(temperature, kinetic))
    constant = 0.0 if reference is None else summed(usual, weights)
    loops = summed(varying, weights)
    total = loops[0] + (n_components - 1) * loops[1] if has_goldstones else loops[0]
    return Rates(total, n_components * constant)


def _over_momenta(terms: Any, weights: np.ndarray) -> Any:
    return terms @ weights if weights.ndim == 1 else np.sum(terms * weights, axis=-1)


def warmth(temperature: Any) -> Any:
    """It, or None if it is 0. Among those of several flows, a tiny one stands for 0."""
    return temperature + _COLD if isinstance(temperature, np.ndarray) else temperature or None


def threshold(squared: np.ndarray, temperature: float | None) -> np.ndarray:
    """l, from E^2."""
    return 1 / squared if temperature is None else _thermal(squared, None, None, temperature)[0]


def _thermal(
    squared: np.ndarray, reference: Any, below: Any, temperature: Any
) -> tuple[np.ndarray, Any]:
    """coth(E / 2T) / 2E in two parts, of which the second is 1 / 2E at the `reference`.

    A complex step is applied by hand, since complex roots and exponentials would take twice as
    long. The second part has none.
    """
    energy, heat = np.sqrt(squared.real), warmth(temperature)
    occupied = 0.0 if heat is None else 1 / np.expm1(np.minimum(energy / heat, _EMPTY))
    whole = (0.5 + occupied) / energy
    varying, constant = whole, 0.0
    if reference is not None:
        constant = 0.5 / (usual := np.sqrt(reference.real))
        varying = (constant * below.real / (usual + energy) + occupied) / energy
    if np.iscomplexobj(squared):
        slope = whole if heat is None else whole + occupied * (1 + occupied) / heat
        varying = varying - 0.5j * (squared.imag * slope / squared.real)
    return varying, constant
