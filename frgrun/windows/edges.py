"""The boundary condition at the edges of a window of constant fields, and where to put them.

The flow holds U'' fixed at an edge. That amounts to continuing the bare potential V beyond it as a
parabola. It harms nothing inside if the parabola is convex, and about as curved as V is on average
just inside. Otherwise U bends sharply at the edge, or meets a pole that the theory does not have.

In each function `edge` is the edge in question, and `inner` a field inside the window, up to which
V is examined.
"""

import numpy as np

from frgrun.inputs.potential import Potential

_POINTS = 4000
"""The number of points at which V is sampled between `edge` and `inner`."""
_DIP = 0.1
"""V may dip this far below its tangent at an edge. Shallower ripples do not bend U."""
_MATCH = 2.0
"""The factor by which V'' at an edge may differ from the mean curvature just inside."""


def widened(bare: Potential, low: float, high: float) -> tuple[float, float]:
    """The window, with each edge moved outwards to where V is like a parabola."""
    return _next_edge(bare, high, low), _next_edge(bare, low, high)


def edge_curvature(bare: Potential, inner: float, edge: float) -> float:
    """The U'' to hold: V'' at the `edge`, clipped to within `_MATCH` of the mean curvature."""
    mean_curvature, _ = _curvature_and_dip(bare, inner, edge)
    curvature = np.nan_to_num(bare(np.array(edge), 2))
    return float(np.clip(curvature, mean_curvature / _MATCH, _MATCH * mean_curvature))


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
    """Whether the `edge` is on a barrier of V: its tangent there cuts V inside, or V'' <= 0."""
    return _curvature_and_dip(bare, inner, edge)[1] > _DIP or not bare(np.array(edge), 2) > 0


def _next_edge(bare: Potential, inner: float, edge: float) -> float:
    """The first point from `edge` outwards at which V stays above its tangent, and V'' matches the
    mean curvature. Failing that, the first at which V stays above its tangent."""
    fallback = None
    for stretch in np.geomspace(1, 2, 300):
        candidate = float(inner + stretch * (edge - inner)) if stretch > 1 else edge
        mean_curvature, dip = _curvature_and_dip(bare, inner, candidate)
        if dip < _DIP:
            if 1 / _MATCH < bare(np.array(candidate), 2) / mean_curvature < _MATCH:
                return candidate
            fallback = fallback or candidate
            if abs(candidate - fallback) > abs(edge - inner) / 4:
                break
    return fallback or edge


def _curvature_and_dip(bare: Potential, inner: float, edge: float) -> tuple[float, float]:
    """The mean curvature just inside an edge, and how far V dips below its tangent there.

    Take a line through V at the edge: the tangent, or a steeper one if that is needed to stay below
    V. The mean curvature is that of the half Gaussian with the same integral as exp(line - V).
    """
    distance = abs(edge - inner) * np.geomspace(1e-6, 1, _POINTS)
    rise = bare(np.array(edge)) - bare(edge - np.sign(edge - inner) * distance)
    slopes = rise / distance
    weight = np.trapezoid(np.exp(rise - slopes.max() * distance), distance)
    return np.pi / 2 / weight**2, float(np.max(rise - slopes[0] * distance))
