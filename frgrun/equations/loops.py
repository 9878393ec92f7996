"""The loop of the scalar modes, for flows of the slope."""

from typing import Any, NamedTuple

import numpy as np

from frgrun.equations.slope import Local

_FROZEN = 300.0
"""No state with an energy above this multiple of the temperature is occupied."""


class Terms(NamedTuple):
    """A loop is the sum of `weights` l(`excess` + shift + U''), and the least excess is 0.

    With Litim's regulator all modes are one term, of plain numbers.
    """

    shift: float
    shift_rate: float
    excess: Any
    weights: Any


def terms_of(
    eigenvalues: np.ndarray, shares: np.ndarray, r: np.ndarray, r_dot: np.ndarray
) -> Terms:
    kinetic = eigenvalues + r
    least, weights = kinetic.argmin(), shares * r_dot / 2
    used = weights != 0
    excess = kinetic[used] - kinetic[least]
    return Terms(float(kinetic[least]), float(r_dot[least]), excess, weights[used])


def scalar_loop(
    terms: Terms, local: Local, n_components: float, temperature: float | None
) -> tuple[float, np.ndarray]:
    """With l = 1 / E^2, or coth(E / 2T) / 2E at a temperature; split as `local_rate` asks."""
    softening = local.softening[:1] if n_components == 1 else local.softening
    summed = isinstance(terms.excess, np.ndarray)
    usual = local.mass
    if summed:
        softening, usual = softening[..., None], np.asarray(usual)[..., None]
    mass = usual / (1 + softening)
    own, plain, gap = mass + terms.excess, usual + terms.excess, mass * softening
    if temperature is None:
        constant, rest = 1 / plain, gap / (own * plain)
    else:
        energy, plain = np.sqrt(own), np.sqrt(plain)
        constant, rest = 0.5 / plain, gap / (2 * plain * energy * (plain + energy))
        if temperature:
            rest += occupation(energy, temperature, -1) / energy
    rest = rest @ terms.weights if summed else rest * terms.weights
    constant = constant @ terms.weights if summed else constant * terms.weights
    modes = rest[0] if n_components == 1 else rest[0] + (n_components - 1) * rest[1]
    return n_components * constant, modes


def occupation(energy: np.ndarray, temperature: float, sign: int) -> np.ndarray:
    """1 / (exp(E / T) + `sign`): Fermi's for 1, and Bose's for -1."""
    ratio = energy / temperature
    return 1 / (np.expm1(np.where(ratio.real > _FROZEN, _FROZEN, ratio)) + (1 + sign))
