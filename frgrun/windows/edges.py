"""The edges of a window of constant fields, and the curvature that the flow holds there.

Holding U'' at an edge amounts to continuing V beyond it as a parabola. That harms nothing inside
if the continuation is convex, and about as stiff as the potential just inside. Otherwise U bends
sharply at the edge, or meets a pole that the theory does not have.
"""

import numpy as np

from frgrun.inputs.potential import Potential

_POINTS = 4000
_DIP = 0.1
"""V may dip this far below its tangent at an edge. Shallower ripples do not bend U."""
_MATCH = 2.0
"""The factor by which the curvature at an edge may differ from the stiffness inside."""


def widened(bare: Potential, low: float, high: float) -> tuple[float, float]:
    """The window, with each edge moved outwards to where V is like a parabola."""
    return _next_edge(bare, high, low), _next_edge(bare, low, high)


def edge_curvature(bare: Potential, inner: float, edge: float) -> float:
    """V'' at the `edge`, or the nearest value that matches the stiffness inside."""
    stiffness, _ = _inside(bare, inner, edge)
    curvature = np.nan_to_num(bare(np.array(edge), 2))
    return float(np.clip(curvature, stiffness / _MATCH, _MATCH * stiffness))


def edge_error(
    bare: Potential, inner: float, edge: float, n_components: int
) -> tuple[float, float]:
    """By what part of itself the true U'' at the `edge` may differ from `edge_curvature`; and how
    far the field fluctuates there.

    The bound is from one loop, (ln V'' + (N - 1) ln(V' / phi)) / 2, with no cancellation of terms.
    """
    held = edge_curvature(bare, inner, edge)
    length = held**-0.5
    phi = edge + length * np.array([-0.1, 0.0, 0.1])
    with np.errstate(all="ignore"):
        masses = np.array([bare(phi, 2), bare(phi, 1) / phi][: 1 + (n_components > 1)])
        first, second = (masses @ np.array([[-5, 100], [0, -200], [5, 100]])).T / masses[:, 1]
        loop = (first**2 + np.abs(second)) @ [1, n_components - 1][: len(masses)] / 2
        return float(np.fmin(loop + abs(masses[0, 1] / held - 1), 1.0)), length


def on_hump(bare: Potential, inner: float, edge: float) -> bool:
    """Whether V's tangent at the `edge` cuts V inside, or V bends down there."""
    return _inside(bare, inner, edge)[1] > _DIP or not bare(np.array(edge), 2) > 0


def _next_edge(bare: Potential, inner: float, edge: float) -> float:
    """The first point from `edge` on that matches; or else the first that is on no hump."""
    fallback = None
    for stretch in np.geomspace(1, 2, 300):
        candidate = float(inner + stretch * (edge - inner)) if stretch > 1 else edge
        stiffness, dip = _inside(bare, inner, candidate)
        if dip < _DIP:
            if 1 / _MATCH < bare(np.array(candidate), 2) / stiffness < _MATCH:
                return candidate
            fallback = fallback or candidate
            if abs(candidate - fallback) > abs(edge - inner) / 4:
                break
    return fallback or edge


def _inside(bare: Potential, inner: float, edge: float) -> tuple[float, float]:
    """The stiffness just inside an edge, and how far V dips below its tangent there.

    The stiffness is the curvature of the half Gaussian with the weight of V above a line through
    the edge: the tangent, or a steeper one if that is needed to stay below V.
    """
    distance = abs(edge - inner) * np.geomspace(1e-6, 1, _POINTS)
    rise = bare(np.array(edge)) - bare(edge - np.sign(edge - inner) * distance)
    slopes = rise / distance
    weight = np.trapezoid(np.exp(rise - slopes.max() * distance), distance)
    return np.pi / 2 / weight**2, float(np.max(rise - slopes[0] * distance))
