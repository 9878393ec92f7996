"""The loops of two-point functions at a complex frequency omega and zero spatial momentum.

They are for Litim's regulator, which gives every mode below kappa the energy sqrt(kappa^2 + M). A
rate is then 2 kappa times the volume of those modes, times a bubble's derivative by kappa^2. A
prime stands for that derivative. The static bubble is subtracted, which cancels the tadpoles. So
the function starts as M - omega^2, with the M of the last scale.

The forms are those of Tripolt, Strodthoff, von Smekal and Wambach, arXiv:1311.0630.
"""

from typing import Any

import numpy as np

from frgrun.loops.continuum import unit_ball
from frgrun.loops.fermions import Statistics

_EMPTY = 300.0
"""No state with an energy above this multiple of the temperature is occupied."""
_DEGENERATE = 1e-5
"""Two squared energies count as one if they differ by less than this part."""
_STEP = 1e-4
"""As a part of the temperature: that of the difference for a Fermi function's curvature."""


class _Boson:
    """Its `energy` and Bose's function `n`, with `dn` = n'. `first` and `second` are the two
    derivatives of its tadpole, (1 + 2 n) / 2E."""

    def __init__(self, squared: np.ndarray, temperature: float) -> None:
        self.squared, self.energy = squared, np.sqrt(squared)
        energy, n, dn, d2n = self.energy, 0.0, 0.0, 0.0
        if temperature:
            n = 1 / np.expm1(np.minimum(energy / temperature, _EMPTY))
            dn = -n * (1 + n) / (2 * energy * temperature)
            d2n = -dn * ((1 + 2 * n) / (2 * energy * temperature) + 1 / (2 * squared))
        self.n, self.dn = n, dn
        self.first = (dn - (1 + 2 * n) / (4 * squared)) / energy
        self.second = (d2n - (dn - 3 * (1 + 2 * n) / (8 * squared)) / squared) / energy


def _bubble(a: _Boson, b: _Boson, omega_squared: np.ndarray) -> np.ndarray:
    """B'(omega) less the static B'. At a temperature that is not its limit at omega = 0."""
    product = a.energy * b.energy
    shrinking = (a.squared + b.squared) / (2 * product * product)

    def channel(x: Any, dx: Any, weight: Any, d_weight: Any) -> Any:
        pole = 1 / (x * x - omega_squared)
        return pole * (x * (d_weight - weight * shrinking) + weight * dx * (1 - 2 * x * x * pole))

    total, apart = a.energy + b.energy, a.energy - b.energy
    found = channel(total, total / (2 * product), 1 + a.n + b.n, a.dn + b.dn)
    if a is b:
        return np.asarray(found / (2 * product) + a.second)
    found = found + channel(apart, -apart / (2 * product), b.n - a.n, b.dn - a.dn)
    difference = a.squared - b.squared
    is_one = np.abs(difference) < _DEGENERATE * a.squared
    static = (b.first - a.first) / np.where(is_one, 1.0, difference)
    return np.asarray(found / (2 * product) - np.where(is_one, -(a.second + b.second) / 2, static))


def starts(omega: np.ndarray, last: Any, n_components: float) -> dict[str, Any]:
    """Of the radial mode and any Goldstone mode. `last` is the minimum at the last scale."""
    found = {"radial": last.d2U - omega * omega}
    return found | ({} if n_components == 1 else {"goldstone": last.dU_drho - omega * omega})


def decays(n_components: float, *further: str) -> dict[str, list[tuple[str, str]]]:
    """By mode, the masses of the pairs that it couples to. Each of the `further` ones is a pair."""
    radial, goldstone, others = "mass_radial", "mass_goldstone", [(each, each) for each in further]
    if n_components == 1:
        return {"radial": [(radial, radial), *others]}
    return {
        "radial": [(goldstone, goldstone), (radial, radial), *others],
        "goldstone": [(radial, goldstone), *others],
    }


def scalar_rates(
    kappa: np.ndarray, omega: np.ndarray, at: Any, n: float, dim: float, temperature: float
) -> dict[str, Any]:
    """From the loops of a field with `n` components."""
    modes, squared = 2 * unit_ball(dim) * kappa ** (dim + 1), omega * omega
    radial = _Boson(kappa * kappa + at.d2U, temperature)
    found = {"radial": -modes * at.d3U**2 * _bubble(radial, radial, squared) / 2}
    if n != 1:
        goldstone = _Boson(kappa * kappa + at.dU_drho, temperature)
        strength = modes * (at.phi * at.d2U_drho2) ** 2
        found["radial"] -= (n - 1) * strength * _bubble(goldstone, goldstone, squared) / 2
        found["goldstone"] = -strength * _bubble(radial, goldstone, squared)
    return found


def fermion_rates(
    kappa: np.ndarray,
    omega: np.ndarray,
    mass: np.ndarray,
    strength: float,
    state: tuple[float, float, Statistics],
) -> dict[str, Any]:
    """In three dimensions. `strength` is the number of states times the Yukawa coupling squared,
    and `state` holds T, mu and the statistics."""
    (temperature, mu, statistics), squared = state, kappa * kappa + mass * mass
    energy, share = np.sqrt(squared), mass * mass / squared
    empty, slope, bend = 1.0, 0.0, 0.0
    if temperature:
        around = energy + _STEP * temperature * np.reshape([0, 1, -1], (3, *[1] * energy.ndim))
        (empty, _, _), (slope, above, below) = statistics.empty(around, mu, temperature, 1.0)
        bend = (above - below) / (2 * _STEP * temperature)
    loop = empty / energy
    pole = 1 / (4 * squared - omega * omega)
    dynamic = omega * omega * pole
    pseudoscalar = dynamic * ((slope - loop) / (2 * squared) - 4 * loop * pole)
    scalar = (1 - share) * pseudoscalar + share / squared * loop * dynamic
    scalar = scalar - share * (bend / (2 * energy) - slope / squared)
    modes = -strength * 2 * unit_ball(3) * kappa**4
    return {"radial": modes * scalar, "goldstone": modes * pseudoscalar}
