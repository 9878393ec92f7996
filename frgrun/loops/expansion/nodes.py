"""The nodes of the loop's momentum integral, with the regulator's Taylor series at each."""

from typing import NamedTuple

import numpy as np

from frgrun.errors import ConfigError
from frgrun.loops.continuum import kinks
from frgrun.loops.shell import BESIDE_KINK, regulator_at, shell
from frgrun.numerics import taylor
from frgrun.regulators import Regulator

_NARROW = 1e-30
"""The width in y of the node that stands for a delta function."""
_LONG = 100
"""As a ratio of q^2. For the exponential regulator it is about 50."""
_BY_PARTS, _FOR_CHECK = 1e-4, 48
"""Integration by parts must hold to this part, on so many nodes in each panel."""


class Nodes(NamedTuple):
    """`y`, `measure` and `r_dot` are as in a `Shell`, and `series` is (power, node)."""

    y: np.ndarray
    measure: np.ndarray
    r_dot: np.ndarray
    series: np.ndarray


def nodes(regulator: Regulator, dim: float, per_panel: int, order: int) -> Nodes:
    """With r's derivatives up to the `order`. A loop that diverges is cut off far out.

    At a kink the highest derivative may be a delta function, since every flow is linear in it.
    """
    modes = shell(regulator, dim, per_panel, may_diverge=True, n_derivatives=order)
    if not order:
        return Nodes(modes.y, modes.measure, modes.r_dot, modes.r[None])

    def series_at(y: np.ndarray) -> np.ndarray:
        breaks = np.union1d([0, np.inf], kinks(regulator))
        return taylor.of_function(lambda y: regulator_at(regulator, y)[0], y, breaks, order)

    at_kink = modes.measure == 0
    below = series_at(np.where(at_kink, 1 - BESIDE_KINK, 1) * modes.y)
    series = np.vstack([modes.r, below[1:]])
    if at_kink.any():
        above = series_at((1 + BESIDE_KINK) * modes.y[at_kink])
        series[-1, at_kink] = (above[-2] - below[-2, at_kink]) / order / _NARROW
    return Nodes(
        modes.y, modes.measure + at_kink * _NARROW * modes.kink_weight, modes.r_dot, series
    )


def has_long_tail(regulator: Regulator, dim: float) -> bool:
    """Whether momenta far above the loop's typical one still matter."""
    y, measure, r_dot, (r,) = nodes(regulator, dim, 8, 0)
    return bool(
        y.max() > _LONG * np.exp(np.average(np.log(y), weights=measure * r_dot / (y + r) ** 2))
    )


def check_derivatives(regulator: Regulator, dim: float, order: int) -> None:
    """Refuse a regulator whose derivative of some order below `order` - 1 jumps. The next may jump
    where the loop's dr/dt vanishes, or at a kink that is known. Integration by parts shows both."""
    y, measure, r_dot, series = nodes(regulator, dim, _FOR_CHECK, order)
    inverse, slope = y + series[0], 1 + series[1]
    for k in range(order):
        # The propagator tames a power law at small y.
        test = measure * y ** (k + 3) * np.exp(-y / 4) / inverse**2
        rise = test * ((dim / 2 + k + 2) / y - 1 / 4 - 2 * slope / inverse)
        if k == order - 1:  # The derivative of dr/dt by y is -2 y r''.
            test, rise = test * r_dot, rise * r_dot - 4 * y * series[2] * test
        parts = np.append((k + 1) * test * series[k + 1], rise * series[k])
        if not abs(parts.sum()) < _BY_PARTS * np.abs(parts).sum():
            raise ConfigError(
                f"regulator: order {order} of the derivative expansion needs {order - 2} "
                f"continuous derivatives of it, but its derivative of order {k} jumps or is too "
                "steep. Litim's regulator has such a kink. Use regulator=exponential, or "
                f"regulator=formula with a shape such as exp(-y) or 0.25*max(1-y,0)^{order - 1}. "
                "If it is a class of your own, name each kink in its `jumps`."
            )
