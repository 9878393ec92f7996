"""Exact derivatives of NumPy formulas, by the complex step: f'(x) = Im f(x + i h) / h.

No two numbers are subtracted, so h can be tiny and the derivative has all its digits. The formula
must take complex arguments: it may branch on real parts only, and may not use `abs`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_SIZE = 1e-60
STEP = 1j * _SIZE
"""Add this to the argument by which the derivative is wanted."""
_NO_COUPLINGS = np.empty(0)


def derivative(stepped: Any) -> Any:
    """From a formula's value after a `STEP`. It is NaN where the value is."""
    return stepped.imag / _SIZE + 0 * stepped.real


class Linearisation(NamedTuple):
    """Rates at some points, with their derivatives by all that they depend on."""

    rates: np.ndarray
    """(point, rate)."""
    by_derivative: np.ndarray
    """(order, point, rate, function)."""
    by_coupling: np.ndarray
    """(coupling, point, rate)."""

    def of_rates(self, chosen: slice) -> "Linearisation":
        return Linearisation(
            self.rates[:, chosen], self.by_derivative[:, :, chosen], self.by_coupling[..., chosen]
        )


def linearise(
    rates: Callable[..., np.ndarray], derivatives: np.ndarray, couplings: np.ndarray = _NO_COUPLINGS
) -> Linearisation:
    """Of `rates(derivatives, *couplings)`, where `derivatives` is (order, point, function).

    A rate sees only the derivatives at its own point, so one step serves all points. All steps are
    taken in one call: `rates` gets (order, step, point, function), and each coupling as (step, 1).
    """
    n_orders, n_points, n_functions = derivatives.shape
    count = n_orders * n_functions
    steps = STEP * np.eye(count + len(couplings))
    in_derivatives = steps[:count].reshape(n_orders, n_functions, -1, 1).transpose(0, 2, 3, 1)
    stepped_couplings = (couplings[:, None] + steps[count:])[..., None]
    found = rates(derivatives[:, None] + in_derivatives, *stepped_couplings)
    found = found.reshape(len(steps), n_points, -1)
    slopes = derivative(found)
    by_derivative = slopes[:count].reshape(n_orders, n_functions, n_points, -1)
    return Linearisation(found[0].real, by_derivative.transpose(0, 2, 3, 1), slopes[count:])
