"""Universal amplitudes and the equation of state, from flows that leave the fixed point.

A flow starts at the fixed point plus a little of its relevant direction, and runs to kappa = 0 with
the `outer` scheme. The sign of that little decides whether it lies above or below the critical
point. With more nodes at the fixed point the flow gets more too, and a smaller start. So two grids
differ by the effect of each.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from frgrun.equations.base.at_rest import Spectrum
from frgrun.errors import FlowError
from frgrun.loops.continuum import unit_ball
from frgrun.results.metrics import Datasets
from frgrun.schemes.outer.collocation import Layout, OuterCollocation
from frgrun.schemes.outer.driver import flown
from frgrun.schemes.outer.profile import Profile
from frgrun.schemes.spectral.collocation import Point
from frgrun.solvers import Lsoda

_FIRST_COUNT = 24
"""For so many nodes at the fixed point, the next three hold. Each goes as a power of that count."""
_NODES, _START, _TOLERANCE = (50, 1.75), (1e-2, -4.5), (2e-8, -7.0)
"""The start is a part of du/drho at the origin."""
_MARGINS = (0.35, 0.7, 0.9)
"""Of the inner edge, as parts of that value's distance from the pole. They are tried in turn."""
_LEAST_MASS, _LEAST_TOLERANCE = 1e-9, 1e-10
"""If nu is large, the start is raised, so that the flow ends with about this mass."""
_DECOUPLED = 2e-3
"""The flow below the critical point ends at this part of the mass above it."""
_SAMPLES, _LARGEST_X = 221, 10.0


def leave(point: Point, modes: Spectrum) -> Datasets:
    """The equation's amplitudes, and its curves. Those below the critical point are NaN if the flow
    there cannot be followed."""
    equation = point.grid.equation
    above = _flown(point, modes, side=1, margin=0.0, last_scale=0.0)
    (v, *by_rho), dim = above.at(0.0)[:, 0, 0], equation.dim
    z = above.at(0.0)[0, 0, 1] if equation.contents.functions else above.couplings[0]
    u4, u6, u8 = np.array([3, 15, 105]) * by_rho
    found = {
        "g4": u4 / z**2 / unit_ball(dim) / (v / z) ** (2 - dim / 2),
        "r6": u6 * v / u4**2,
        "r8": u8 * v**2 / u4**3,
    }
    unit = np.sqrt(v / u4)
    scaled = np.sinh(np.linspace(0, np.arcsinh(np.sqrt(point.extent) / unit), _SAMPLES))
    found |= {"scaled_field": scaled, "scaled_source": above.potential(unit * scaled, 1) / unit / v}
    if "chi_ratio" in equation.amplitude_names:
        found |= _with_below(point, modes, above, _DECOUPLED * np.sqrt(v / z))
    return {name: np.asarray(value) for name, value in found.items()}


def _with_below(point: Point, modes: Spectrum, above: Profile, last_scale: float) -> dict[str, Any]:
    x = np.linspace(-1, _LARGEST_X, _SAMPLES)
    if not (below := _below(point, modes, last_scale)[0]):
        return {"chi_ratio": np.nan, "R_chi": np.nan, "widom_x": x, "widom_f": np.nan * x}
    delta = _delta(point)
    beta = -point.grid.equation.dim / (1 + delta) / modes.values[0].real
    chi_above, (m, chi_below) = 1 / above.at(0.0)[0, 0, 0], below.respond(0.0)
    # Far out both flows are critical, and the first order in the start cancels between them.
    far = np.sqrt([min(3 * point.minimum, (point.minimum + point.extent))])
    critical = np.sqrt(above.potential(far, 1) * below.potential(far, 1))[0] / far[0] ** delta
    phi = m * np.abs(reached := x[np.abs(x) > (m / far[0]) ** (1 / beta)]) ** -beta
    source = np.where(reached > 0, above.potential(phi, 1), below.potential(phi, 1))
    return {
        "chi_ratio": chi_above / chi_below,
        "R_chi": chi_above * critical * m ** (delta - 1),
        "widom_x": x,
        "widom_f": np.interp(x, reached, source / critical / phi**delta),
    }


def edge_errors(point: Point, modes: Spectrum) -> dict[str, float] | None:
    """The relative changes of the amplitudes, if the edge keeps further from the pole."""
    last_scale = _DECOUPLED * _START[0] ** (-1 / modes.values[0].real)
    own, margin = _below(point, modes, last_scale)
    try:
        other = own and _flown(point, modes, -1, min(1.4 * margin, (1 + margin) / 2), last_scale)
    except FlowError:
        return None
    m, chi = (
        np.abs(np.divide(other.respond(0.0), own.respond(0.0)) - 1) if own and other else (0, 0)
    )
    return {"chi_ratio": float(chi), "R_chi": float((_delta(point) - 1) * m)}


def _delta(point: Point) -> float:
    dim, eta = point.grid.equation.dim, point.numbers[0]
    return float((dim + 2 - eta) / (dim - 2 + eta))


def _below(point: Point, modes: Spectrum, last_scale: float) -> tuple[Profile | None, float]:
    """And its margin."""
    for margin in _MARGINS:
        with suppress(FlowError):
            return _flown(point, modes, -1, margin, last_scale), margin
    return None, 0.0


def _flown(point: Point, modes: Spectrum, side: int, margin: float, last_scale: float) -> Profile:
    """Above the critical point for the `side` 1, and below it for -1."""
    grid, origin, finer = point.grid, np.zeros(1), point.grid.series.count / _FIRST_COUNT
    nodes, start, tolerance = (
        first * finer**power for first, power in (_NODES, _START, _TOLERANCE)
    )
    at_rest, relevant = grid.at(point.state, origin)[0, 0], modes.vectors[0].real
    start *= max(1.0, _LEAST_MASS ** -modes.values[0].real / _START[0])
    state = point.state - side * start * at_rest * relevant / grid.at(relevant, origin)[0, 0]
    flow = grid.equation.leaving(at_rest, round(3 + 2 * finer))
    margin *= 1 + at_rest / flow.gap(1.0, np.ones(1))
    layout = Layout(grid.extent, round(nodes), margin, max(tolerance, _LEAST_TOLERANCE))
    system = OuterCollocation(flow, layout, 0.0, 1.0, lambda rho: grid.at(state, rho).T, np.ones(1))
    found = flown(grid.equation, system, Lsoda(), np.array([1.0, last_scale]))
    if found.failure:
        raise FlowError(
            f"The flow from the fixed point into the symmetric phase fails. {found.failure} Set "
            f"equation.amplitudes=false. {grid.equation.breakdown()}"
        )
    return Profile(system, last_scale, found.states[-1])
