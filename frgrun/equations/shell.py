"""The momentum integral of a dimensionless flow, in y = q^2 / kappa^2."""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

from frgrun.errors import ConfigError
from frgrun.regulators import Regulator, value_and_rate

_EDGES = (0.4, 0.8, 1.2, 1.7, 2.3, 3.0, 4.0, *(6 * 2.0 ** np.arange(40)))
"""Of the panels in q. The far ones serve regulators that fall as a power."""
_NEGLIGIBLE = 1e-14
_BY_PARTS = 1e-3
_STEP, _BESIDE = 2e-3, 1e-12
"""In ln y: for differences, and from a kink to its two sides."""


class Shell(NamedTuple):
    """Arrays by node. The `measure` makes Litim's loop 1 / (1 + u').

    `r_dot` is 2 r - 2 y r'. `bend` is the measure times y r''; a kink's delta function is a node
    with only that, and there `r_dot` is the mean of both sides.
    """

    y: np.ndarray
    measure: np.ndarray
    r: np.ndarray
    r_dot: np.ndarray
    slope: np.ndarray
    bend: np.ndarray


def shell(regulator: Regulator, dim: float, order: int) -> Shell:
    """With `order` nodes in each panel."""
    kinks = np.asarray(regulator.jumps(np.ones(1)), float)
    kinks = 1 / kinks[kinks > 0]
    edges = np.union1d(_EDGES, kinks)
    (t, w), (inner, inner_w) = roots_legendre(order), roots_jacobi(order, 0, dim - 1)
    half = np.diff(edges)[:, None] / 2
    q = (edges[:-1, None] + half * (t + 1)).ravel()
    measure = dim * np.append(inner_w * (edges[0] / 2) ** dim, (half * w).ravel() * q ** (dim - 1))
    y = np.append(edges[0] * (inner + 1) / 2, q) ** 2
    step = np.abs(np.log(y[:, None] / kinks**2)).min(axis=1, initial=3 * _STEP) / 3
    r, r_dot = _at(regulator, y * np.exp(np.outer([0, -2, -1, 1, 2], step)))
    parts = np.abs(measure * r_dot[0]) / (y + r[0])
    if not parts[-order:].sum() < _NEGLIGIBLE * parts.sum():
        raise ConfigError(
            f"regulator: its loop diverges in {dim:g} dimensions, or is not finite: dr/dkappa must "
            "fall fast at large momenta. Use regulator=litim or exponential."
        )
    # The derivative of r_dot by y is -2 y r''.
    bend = measure * (np.array([-1, 8, -8, 1]) @ r_dot[1:]) / (24 * step * y)
    nodes = np.array([y, measure, r[0], r_dot[0], (r[0] - r_dot[0] / 2) / y, bend])
    nodes = nodes[:, : np.flatnonzero(parts > _NEGLIGIBLE * parts.sum())[-1] + 1]
    if len(kinks):
        r, r_dot = _at(regulator, np.outer([1 - _BESIDE, 1 + _BESIDE], kinks**2))
        bend = dim / 4 * kinks ** (dim - 2) * (r_dot[0] - r_dot[1])
        at_kinks = [kinks**2, 0 * kinks, r.mean(axis=0), r_dot.mean(axis=0), 0 * kinks, bend]
        nodes = np.hstack([nodes, at_kinks])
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
