"""The loops of the O(N) model at second order, worked out by hand, to check the derived ones.

    Gamma = integral of u + z (grad phi)^2 / 2 + y (grad rho)^2 / 4,    rho = phi^2 / 2

u is the potential, and primes are derivatives by rho. The N - 1 Goldstone modes have the
wave-function renormalization z and the mass squared u'. The radial mode has the wave-function
renormalization k = z + rho y and the mass squared u' + 2 rho u''.

The flows of z and k are the p^2 terms in that of the two-point function. Each consists of tadpoles,
with one four-point vertex, and bubbles, with two three-point vertices. Products of two vertices
keep terms of first order in squared momenta, which is the strict expansion. Note that `shell.y` is
the loop's q^2, and not the function y.
"""

from typing import Any

import numpy as np

from frgrun.loops.shell import Shell


class Loops:
    """The loop terms of the flows at the points `rho`, for `n` components and the anomalous
    dimension `eta`.

    `w`, `z` and `y` hold u', z and y, each with its first two derivatives. Any may be complex. In
    pairs of loop integrals, index 0 is the radial mode and 1 a Goldstone mode.
    """

    def __init__(
        self, shell: Shell, dim: float, n: float, eta: Any, rho: Any, w: Any, z: Any, y: Any
    ) -> None:
        self._shell, self._dim, self._n_goldstones, self._rho = shell, dim, n - 1, rho
        self._w, self._z, self._y = w, z, y
        self._k = z[0] + rho * y[0], z[1] + y[0] + rho * y[1], z[2] + 2 * y[1] + rho * y[2]
        self._cubic = 3 * w[1] + 2 * rho * w[2]
        self._r_dot = shell.r_dot - _column(eta) * shell.r
        self._radial = self._propagator(self._k[0], w[0] + 2 * rho * w[1])
        self._goldstone = self._propagator(z[0], w[0])
        self._inserted = [self._r_dot * each[0] ** 2 for each in (self._radial, self._goldstone)]
        self._tadpoles = [each @ shell.measure / 2 for each in self._inserted]

    def potential(self) -> Any:
        """The loop term in the flow of u'."""
        moments = [each @ (self._shell.measure * self._shell.y) / 2 for each in self._inserted]
        radial = self._cubic * self._tadpoles[0] + self._k[1] * moments[0]
        goldstone = self._w[1] * self._tadpoles[1] + self._z[1] * moments[1]
        return -radial - self._n_goldstones * goldstone

    def radial(self) -> Any:
        """The loop term in the flow of k."""
        (_, k1, k2), z1, y0, rho = self._k, self._z[1], self._y[0], self._rho
        own = self._bubble(0, self._radial, self._cubic, k1, k1, k1)
        own -= self._tadpoles[0] * (k1 + 2 * rho * k2)
        if not self._n_goldstones:
            return own
        others = self._bubble(1, self._goldstone, self._w[1], y0 / 2, z1, z1)
        return own + self._n_goldstones * (others - self._tadpoles[1] * (k1 - y0))

    def transverse(self) -> Any:
        """The loop term in the flow of z."""
        (_, z1, z2), y0, w1 = self._z, self._y[0], self._w[1]
        bubbles = self._bubble(0, self._goldstone, w1, z1, y0 / 2, z1)
        bubbles += self._bubble(1, self._radial, w1, y0 / 2, y0 / 2, y0 - z1)
        tadpoles = self._tadpoles[0] * (z1 + 2 * self._rho * z2)
        return bubbles - tadpoles - self._tadpoles[1] * (self._n_goldstones * z1 + y0)

    def _propagator(self, renormalization: Any, mass: Any) -> tuple[np.ndarray, np.ndarray]:
        """A mode's propagator G, and the derivative of 1 / G by q^2."""
        shell, z = self._shell, _column(renormalization)
        return 1 / (z * shell.y + shell.r + _column(mass)), z + shell.slope

    def _bubble(self, inserted: int, other: tuple[np.ndarray, np.ndarray], *vertex: Any) -> Any:
        """A bubble's p^2 term, for the vertex phi (plain + outer p^2 + inner q^2 + mixed p.q).

        `vertex` holds those four coefficients, and p is the external momentum. One line, the mode
        with the index `inserted`, has the momentum q and the regulator's derivative. The `other`
        has p + q.
        """
        shell, (line, rise) = self._shell, other
        plain, outer, inner, mixed = map(_column, vertex)
        squared, level = line * line, plain + 2 * inner * shell.y
        first = -rise * squared
        second = -4 / self._dim * shell.y * first * rise * line
        smooth = level * (first + second) + 2 * outer * line
        smooth = smooth + 4 / self._dim * mixed * shell.y * first
        terms = smooth * shell.measure - 2 / self._dim * level * squared * shell.bend
        return 2 * self._rho * np.sum(plain * self._inserted[inserted] * terms, axis=-1)


def _column(values: Any) -> np.ndarray:
    return np.asarray(values)[..., None]
