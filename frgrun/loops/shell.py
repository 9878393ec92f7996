"""The momentum integral of a dimensionless flow, with the derivatives of the regulator that the
derivative expansion needs. Here y = q^2 / kappa^2, and r is in units of kappa^2."""

from typing import NamedTuple

import numpy as np

from frgrun.errors import ConfigError
from frgrun.loops.continuum import kinks, nodes_that_matter, radial_rule
from frgrun.regulators import Regulator, value_and_rate

_PANELS = (0.16, 0.64, 1.5, 3.0, 5.3, 9.0, 16.0, *(36 * 4.0 ** np.arange(40)))
"""Their edges in y. The far ones serve regulators that fall as a power."""
_BY_PARTS = 1e-3
"""Integration by parts must hold on the nodes to this part."""
_DIFFERENCE = 2e-3
"""The step in ln y for r''."""
_BESIDE_KINK = 1e-12
"""The distance in ln y from a kink to its two sides."""


class Shell(NamedTuple):
    """Arrays by node.

    At a kink r'' is a delta function. That is a node with only a `bend`, and with the means of r
    and `r_dot` over both sides.
    """

    y: np.ndarray
    measure: np.ndarray
    """The weights, which make Litim's loop 1 / (1 + u')."""
    r: np.ndarray
    r_dot: np.ndarray
    """The derivative by ln kappa, 2 r - 2 y r'."""
    slope: np.ndarray
    """r'."""
    bend: np.ndarray
    """The measure times y r''."""


def shell(regulator: Regulator, dim: float, order: int) -> Shell:
    """With `order` nodes in each panel."""
    (y, measure), corners = radial_rule(regulator, dim, _PANELS, order), kinks(regulator)
    step = np.abs(np.log(y[:, None] / corners)).min(axis=1, initial=3 * _DIFFERENCE) / 3
    r, r_dot = _at(regulator, y * np.exp(np.outer([0, -2, -1, 1, 2], step)))
    # The derivative of r_dot by y is -2 y r''.
    bend = measure * (np.array([-1, 8, -8, 1]) @ r_dot[1:]) / (24 * step * y)
    nodes = np.array([y, measure, r[0], r_dot[0], (r[0] - r_dot[0] / 2) / y, bend])
    nodes = nodes[:, nodes_that_matter(measure * r_dot[0] / (y + r[0]), order, dim)]
    if len(corners):
        r, r_dot = _at(regulator, np.outer([1 - _BESIDE_KINK, 1 + _BESIDE_KINK], corners))
        bend, zero = dim / 4 * corners ** (dim / 2 - 1) * (r_dot[0] - r_dot[1]), 0 * corners
        nodes = np.hstack([nodes, [corners, zero, r.mean(axis=0), r_dot.mean(axis=0), zero, bend]])
    return Shell(*nodes)


def check_scaling(regulator: Regulator) -> None:
    """A fixed point exists only if r is kappa^2 times a function of y."""
    y = np.geomspace(0.013, 13, 9)
    if not np.allclose(
        value_and_rate(regulator, 3.0, 9 * y)[0],
        9 * value_and_rate(regulator, 1.0, y)[0],
        1e-9,
        1e-30,
    ):
        raise ConfigError(
            "regulator: a fixed point needs r = kappa^2 f(eigenvalue / kappa^2). Use "
            "regulator=litim, or exponential with regulator.alpha=1."
        )


def check_smooth(modes: Shell, dim: float) -> None:
    """Integration by parts fails on the nodes if r has a jump, or a kink that they do not know."""
    y, measure = modes.y, modes.measure
    test = y**4 * np.exp(-y)
    partner = measure * test * ((dim / 2 + 3) / y - 1)
    for values, slopes in ((modes.r, measure * modes.slope), (modes.r_dot, -2 * modes.bend)):
        if not abs(test @ slopes + partner @ values) < _BY_PARTS * np.abs(partner * values).sum():
            raise ConfigError(
                "regulator: it jumps, has a kink that its `jumps` does not name, or is too steep. "
                "A fixed point needs a continuous one, and `jumps` for each kink."
            )


def _at(regulator: Regulator, y: np.ndarray) -> np.ndarray:
    return np.reshape(value_and_rate(regulator, 1.0, y.ravel()), (2, *y.shape))
