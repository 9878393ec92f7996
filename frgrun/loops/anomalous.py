"""The anomalous dimension eta of the O(N) model with a running Z, in the truncation called LPA'.

eta = -dln Z / dln kappa comes from the p^2 term of the Goldstone modes' two-point function, at one
value of the field. That is a bubble of a radial and a Goldstone mode, with the vertex
phi d^2U/drho^2. It is the derivative expansion's loop of z at z = 1 and y = 0, here with units
and with an optional temperature.
"""

from typing import Any

import numpy as np

from frgrun.loops.continuum import unit_ball
from frgrun.loops.local import beside_momenta
from frgrun.loops.shell import check_smooth, is_scaling, shell, shell_at
from frgrun.regulators import Regulator, is_litim

_ORDER = 12
"""Nodes in each panel of the momentum integral."""
_EXPLICIT = 24
"""Matsubara frequencies that are summed one by one. The rest is an integral."""
_STEP = 0.35
_TAIL = np.exp(np.arange(-19.0, 8.0, _STEP))
"""Nodes of the trapezoidal rule for that integral, which is in the logarithm of the frequency."""


class AnomalousDimension:
    def __init__(self, regulator: Regulator, dim: float, temperature: float | None) -> None:
        self._regulator, self._dim, self._temperature = regulator, dim, temperature
        modes = shell(regulator, dim, _ORDER)
        self._changes_shape = not is_scaling(regulator)
        if not self._changes_shape:
            check_smooth(modes, dim)
        if is_litim(regulator):  # Only its kink adds to the bubble.
            modes = type(modes)(*(part[-1] for part in modes))
        self._modes, self._volume = modes, unit_ball(dim)

    def __call__(self, kappa: float, z: Any, at: Any) -> Any:
        """For the wave-function renormalization `z`, and the potential `at` one field."""
        modes, dim = self._modes, self._dim
        if self._changes_shape:
            modes = shell_at(self._regulator, kappa, modes)
        masses = at.d2U / (z * kappa**2), at.dU_drho / (z * kappa**2)
        radial, goldstone = (modes.y + modes.r + beside_momenta(m, modes.y) for m in masses)
        rise = 1 + modes.slope  # The derivative of 1 / G by q^2.
        # The two lines' propagators to the powers 2 and 2; and 2 and 3, both ways round.
        even, uneven = self._summed_over_frequencies(kappa, radial, goldstone)
        bubble = even * (2 * rise * modes.measure + 4 / dim * modes.bend)
        bubble = bubble - uneven * 4 / dim * modes.y * rise**2 * modes.measure
        factor = self._volume * kappa ** (dim - 6) * (at.phi * at.d2U_drho2) ** 2 / z**3
        # The regulator's derivative is r_dot - eta r, so eta stands on both sides.
        return factor * np.dot(bubble, modes.r_dot) / (1 + factor * np.dot(bubble, modes.r))

    def _summed_over_frequencies(self, kappa: float, a: Any, b: Any) -> tuple[Any, Any]:
        """1 / (A B)^2, and that times 1 / A + 1 / B. With a temperature, A = `a` + w^2 and B = `b`
        + w^2 in units of kappa, and each is T times its sum over the frequencies w."""
        if self._temperature is None:
            first, second = 1 / a, 1 / b
            return (even := (first * second) ** 2), even * (first + second)
        squares, weights = self._frequencies(kappa, np.sqrt(np.abs(a * b).min()))
        if squares.ndim > 1 and a.ndim > 2:  # Several temperatures, and several momenta.
            squares, weights = squares[..., None, :], weights[..., None, :]
        first, second = (1 / (np.asarray(each)[..., None] + squares) for each in (a, b))
        even = (first * second) ** 2 * weights
        return even.sum(axis=-1), (even * (first + second)).sum(axis=-1)

    def _frequencies(self, kappa: float, typical: float) -> tuple[np.ndarray, np.ndarray]:
        """w^2 / kappa^2, and weights that sum over both signs. `typical` is such a square at which
        the summand falls."""
        assert self._temperature is not None
        spacing = 2 * np.pi / kappa * np.asarray(self._temperature)[..., None]
        counts = np.append(1.0, np.full(_EXPLICIT + 1, 2.0))
        # Euler and Maclaurin's correction, for an integral that starts between the last two.
        counts[-2:] = 2 - 1 / 12, 1 / 12
        start = (_EXPLICIT + 0.5) * spacing
        beyond = (start + np.sqrt(typical)) * _TAIL
        w = np.append(spacing * np.arange(len(counts)), start + beyond, axis=-1)
        weights = np.append(spacing * counts, 2 * _STEP * beyond, axis=-1)
        return w * w, kappa / (2 * np.pi) * weights
