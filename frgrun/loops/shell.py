"""The momentum integral of a dimensionless flow, with the derivatives of the regulator that the
derivative expansion needs. Here y = q^2 / kappa^2, and r is in units of kappa^2."""

from typing import NamedTuple

import numpy as np

from frgrun.errors import ConfigError
from frgrun.loops.continuum import check_convergent, kinks, nodes_that_matter, radial_rule
from frgrun.regulators import Regulator, value_and_rate

_PANELS = (0.16, 0.64, 1.5, 3.0, 5.3, 9.0, 16.0, *(36 * 4.0 ** np.arange(40)))
"""Their edges in y. The far ones serve regulators that fall as a power."""
_TRIAL_ORDERS, _IN_A_PANEL, _MOST_HALVINGS = (8, 12), 1e-8, 10
"""A panel is halved, up to so many times, if its share of the loop differs by that part between
these numbers of nodes."""
_BY_PARTS = 1e-3
"""Integration by parts must hold on the nodes to this part."""
_DIFFERENCE = 2e-3
"""The step in ln y for r''."""
BESIDE_KINK = 1e-12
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
    """The derivative by ln kappa at a fixed momentum. For an r of y alone it is 2 r - 2 y r'."""
    slope: np.ndarray
    """r'."""
    bend: np.ndarray
    """The measure times y r''."""
    kink_weight: np.ndarray
    """The measure's density in y, by which a delta function is multiplied."""


def shell(
    regulator: Regulator, dim: float, order: int, may_diverge: bool = False, n_derivatives: int = 2
) -> Shell:
    """With `order` nodes in each panel. A loop that `may_diverge` is cut off far out. Each of the
    regulator's `n_derivatives` beyond the second costs a digit, which narrower panels make good."""
    edges = _resolved_panels(regulator, dim, _IN_A_PANEL / 10 ** max(n_derivatives - 2, 0))
    (y, measure), corners = radial_rule(regulator, dim, edges, order), kinks(regulator)
    step = np.abs(np.log(y[:, None] / corners)).min(axis=1, initial=3 * _DIFFERENCE) / 3
    step = np.maximum(step, 1e-14)  # The nodes of a panel without width lie on the kink itself.
    r, r_dot = regulator_at(regulator, y * np.exp(np.outer([0, -2, -1, 1, 2], step)))
    # The derivative of r_dot by y is -2 y r''.
    bend = measure * (np.array([-1, 8, -8, 1]) @ r_dot[1:]) / (24 * step * y)
    nodes = np.array([y, measure, r[0], r_dot[0], (r[0] - r_dot[0] / 2) / y, bend])
    parts = measure * r_dot[0] / (y + r[0])
    if not may_diverge:
        check_convergent(parts, order, dim)
    nodes = nodes[:, nodes_that_matter(parts)]
    if len(corners):
        r, r_dot = regulator_at(regulator, np.outer([1 - BESIDE_KINK, 1 + BESIDE_KINK], corners))
        bend, zero = dim / 4 * corners ** (dim / 2 - 1) * (r_dot[0] - r_dot[1]), 0 * corners
        nodes = np.hstack([nodes, [corners, zero, r.mean(axis=0), r_dot.mean(axis=0), zero, bend]])
    return Shell._make([*nodes, dim / 2 * nodes[0] ** (dim / 2 - 1)])


def _resolved_panels(regulator: Regulator, dim: float, allowed: float) -> np.ndarray:
    """Their edges, with further ones where the regulator is steep or singular."""
    edges = np.union1d(_PANELS, kinks(regulator))
    for _ in range(_MOST_HALVINGS):
        by_panel = []
        for order in _TRIAL_ORDERS:
            y, measure = radial_rule(regulator, dim, edges, order)
            r, r_dot = regulator_at(regulator, y)
            by_panel.append((measure * r_dot / (y + r) ** 2).reshape(-1, order).sum(axis=1))
        is_coarse = np.abs(by_panel[0] - by_panel[1]) > allowed * np.abs(by_panel[1]).sum()
        if not is_coarse.any():
            break
        edges = np.union1d(edges, np.sqrt(edges * np.append(edges[0] / 16, edges[:-1]))[is_coarse])
    return edges


def shell_at(regulator: Regulator, kappa: float, nodes: Shell) -> Shell:
    """On the `nodes` of a `shell`, for a regulator whose shape in y changes with the scale.

    Here r' and r'' do not follow from r_dot, and are finite differences.
    """
    y, at_kink = nodes.y, nodes.measure == 0
    corners = y[at_kink]
    step = np.abs(np.log(y[:, None] / corners)).min(axis=1, initial=3 * _DIFFERENCE) / 3
    step[at_kink] = _DIFFERENCE / 20
    points = kappa**2 * y * np.exp(np.outer([-2, -1, 0, 1, 2], step))
    r, rate = np.reshape(value_and_rate(regulator, kappa, points.ravel()), (2, *points.shape))
    r, r_dot = r / kappa**2, rate / kappa
    first = np.array([1, -8, 0, 8, -1]) @ r / (12 * step)  # These two are by ln y.
    second = np.array([-1, 16, -30, 16, -1]) @ r / (12 * step**2)
    kink = np.array([-1, 4, -6, 4, -1]) @ r / (2 * step)  # The jump of the first.
    bend = np.where(at_kink, nodes.kink_weight * kink, nodes.measure * (second - first) / y)
    beside = np.array([-0.5, 1, 0, 1, -0.5]) @ r_dot
    return nodes._replace(
        r=r[2], r_dot=np.where(at_kink, beside, r_dot[2]), slope=first / y, bend=bend
    )


def is_scaling(regulator: Regulator) -> bool:
    """Whether r is kappa^2 times a function of y."""
    y = np.geomspace(0.013, 13, 9)
    r = value_and_rate(regulator, 1.0, y)[0]
    return all(
        np.allclose(value_and_rate(regulator, kappa, kappa**2 * y)[0] / kappa**2, r, 1e-9, 1e-30)
        for kappa in (3.0, 0.01)
    )


def check_scaling(regulator: Regulator) -> None:
    if not is_scaling(regulator):
        raise ConfigError(
            "regulator: a fixed point needs r = kappa^2 f(eigenvalue / kappa^2). Use "
            "regulator=litim, or exponential with regulator.alpha=1."
        )


def check_smooth(modes: Shell, dim: float) -> None:
    """Integration by parts fails on the nodes if r has a jump, or a kink that they do not know."""
    y, measure = modes.y, modes.measure
    test = y**4 * np.exp(-y) / (y + modes.r)  # The propagator tames a power law at small y.
    partner = measure * test * ((dim / 2 + 3) / y - 1 - (1 + modes.slope) / (y + modes.r))
    for values, slopes in ((modes.r, measure * modes.slope), (modes.r_dot, -2 * modes.bend)):
        if not abs(test @ slopes + partner @ values) < _BY_PARTS * np.abs(partner * values).sum():
            raise ConfigError(
                "regulator: fixed points and a running Z need its derivatives, and those cannot be "
                "integrated. Make it continuous and less steep. If it is a class of your own, name "
                "each kink in its `jumps`."
            )


def regulator_at(regulator: Regulator, y: np.ndarray) -> np.ndarray:
    """r and r_dot in units of kappa, each in the shape of `y`."""
    return np.reshape(value_and_rate(regulator, 1.0, y.ravel()), (2, *y.shape))
